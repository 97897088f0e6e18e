//! What clients send besides FQL: bodies, cursors, secrets and GraphQL.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD};
use dunlin_model::{DatabaseId, Origin};
use dunlin_v10::{Format, Request};
use serde_json::{Value, json};

use crate::database::{CURSOR_KEY, Database, ROOT, SAMPLE, request};
use crate::sources::{cases, inputs, sample};
use crate::{Input, Part};

pub const PARTS: &[Part] = &[
    Part { name: "body", check: body, examples: bodies },
    Part { name: "cursor", check: cursor, examples: cursors },
    Part { name: "feed", check: feed, examples: feeds },
    Part { name: "secret", check: secret, examples: secrets },
    Part { name: "jwt", check: jwt, examples: jwts },
    Part { name: "graphql", check: graphql, examples: graphql_requests },
    Part { name: "graphql-cursor", check: graphql_cursor, examples: graphql_cursors },
    Part { name: "graphql-schema", check: graphql_schema, examples: graphql_schemas },
];

fn body(input: &[u8]) {
    for format in [Format::Tagged, Format::Simple, Format::Decorated] {
        if SAMPLE.database.send(Request { format, typecheck: Some(true), ..request(input) }).txn_time.is_none() {
            return;
        }
    }
}

fn bodies() -> Vec<Input> {
    let values = ["Boat.all().toArray()", "[Boat, Math, Collection.byName('Crew'), Crew.byId(9), 1e300, { '@a': 1 }]"];
    let values = values.map(|query| SAMPLE.database.attempt(query, json!({}), Format::Tagged).expect("values"));
    let bodies = values.iter().flat_map(|all| all.as_array().expect("an array")).flat_map(|value| {
        let template =
            json!({ "fql": ["[", { "value": value }, ", ", { "object": { "a": { "array": ["1"] } } }, "]"] });
        [json!({ "query": template }), json!({ "query": "x", "arguments": { "x": value } })]
    });
    let written = cases("query/v10/service/tests/scripts").into_iter().filter(|case| case.starts_with("{\""));
    inputs(bodies.map(|body| body.to_string()).chain(written))
}

/// The input is what a cursor or the token of an event source holds before its signature.
fn cursor(input: &[u8]) {
    let key = blake3::keyed_hash(&CURSOR_KEY, &DatabaseId::ROOT.0.to_be_bytes());
    let text = URL_SAFE_NO_PAD.encode([input, blake3::keyed_hash(key.as_bytes(), input).as_bytes()].concat());
    _ = SAMPLE.database.attempt("Set.paginate(cursor)", json!({ "cursor": text }), Format::Tagged);
    SAMPLE.database.feed(json!({ "token": text, "start_ts": dunlin_golden::START.micros() }).to_string().as_bytes());
}

fn cursors() -> Vec<Input> {
    let captured = "[1, 2.5, 9000000000, 'a', Time.now(), Date.today(), ID(1), Bytes('AA=='), { a: null }, Math, Boat, \
                    Boat.byId(1), Role.byName('deckhand'), total, 'a'.at, Boat.all(), Boat.all().paginate(1).after]";
    let sets = [
        "Boat.all().where(.name != 'x').map(.name).drop(1).take(5).reverse()",
        "Boat.byTag('a', { from: 99 }).order(desc(.name)).distinct().pageSize(2)",
        "Set.sequence(0, 9).concat([1, 2].toSet()).flatMap(n => Set.single(n))",
        &format!("let all = {captured}; Set.sequence(0, 20).map(n => all.at(n))"),
    ];
    let sources = ["Boat.all().map(.name).eventSource()", "Boat.byTag('a').eventsOn(.name)"].map(String::from);
    let unsigned = |query: String| {
        let text = SAMPLE.database.ask(&query);
        let mut bytes = URL_SAFE_NO_PAD.decode(text.as_str().expect("a cursor")).expect("base64");
        bytes.truncate(bytes.len() - blake3::OUT_LEN);
        bytes
    };
    sets.map(|set| format!("{set}.paginate(1).after")).into_iter().chain(sources).map(unsigned).collect()
}

fn feed(input: &[u8]) {
    SAMPLE.database.feed(input);
}

fn feeds() -> Vec<Input> {
    let token = SAMPLE.database.ask("Boat.all().eventSource()");
    let start = dunlin_golden::START.micros();
    let cursor = URL_SAFE_NO_PAD.encode([&[1][..], &start.to_be_bytes(), &[0; 12]].concat());
    let bodies =
        [json!({ "token": token, "start_ts": start, "page_size": 2 }), json!({ "token": token, "cursor": cursor })];
    inputs(bodies.map(|body| body.to_string()))
}

fn secret(input: &[u8]) {
    let Ok(secret) = str::from_utf8(input) else { return };
    _ = (Origin::of(secret), dunlin_jwt::origin(secret));
    let body = br#"{"query": "[Query.identity(), Query.token(), Boat.byId(1)]"}"#;
    SAMPLE.database.send(Request { secret: secret.to_owned(), ..request(body) });
}

fn secrets() -> Vec<Input> {
    let scopes = ["admin", "north:server", "north/:server-readonly", "@role/deckhand", "@doc/Crew/1", "classes/Crew/1"];
    inputs(scopes.map(|scope| format!("{ROOT}:{scope}")).into_iter().chain(SAMPLE.secrets.clone()))
}

/// The input is a header and claims, a line each, before they are put in base64.
fn jwt(input: &[u8]) {
    let parts = input.splitn(2, |byte| *byte == b'\n').chain([&b"signature"[..]]);
    secret(Vec::from_iter(parts.map(|part| URL_SAFE_NO_PAD.encode(part))).join(".").as_bytes());
}

fn jwts() -> Vec<Input> {
    let audience = SAMPLE.database.ask("AccessProvider.byName('Port')!.audience");
    let claims = json!({
        "iss": "https://port.example", "aud": [audience, "other"], "sub": "a", "nbf": 1, "exp": 2e9,
        "scope": "@role/deckhand", "more": { "a": [null, true] },
    });
    let with_document = json!({ "iss": "https://port.example", "aud": audience, "sub": "a", "scope": "@doc/Crew/1" });
    inputs([claims, with_document].map(|claims| format!("{}\n{claims}", json!({ "alg": "RS256", "kid": "1" }))))
}

fn graphql(input: &[u8]) {
    SAMPLE.database.graphql(input);
}

fn graphql_requests() -> Vec<Input> {
    let create =
        "mutation M($p: PierInput!) { createPier(data: $p) { ...F } } fragment F on Pier { _id _ts tide built }";
    let pier = json!({
        "name": "a", "tide": "LOW", "built": "2001-02-03", "seen": "2001-02-03T04:05:06Z", "place": { "x": 1.5, "y": 2 },
        "races": { "create": [{ "title": "b" }], "connect": ["1"] },
    });
    let queries = [
        "{ allPiers(_size: 1) { data { name races { data { pier { _id } } } } after } halve(n: 4) @skip(if: false) }",
        "mutation { partialUpdatePier(id: 1, data: { place: { y: 3 } }) { __typename } deletePier(id: \\\"2\\\") { name } }",
        "{ __type(name: \\\"Pier\\\") { fields { name type { kind } } } }",
    ];
    let with_variables = json!({ "query": create, "variables": { "p": pier }, "operationName": "M" }).to_string();
    inputs(queries.map(|query| format!(r#"{{"query": "{query}"}}"#)).into_iter().chain([with_variables]))
}

fn graphql_cursor(input: &[u8]) {
    piers(STANDARD.encode(input).into());
}

fn graphql_cursors() -> Vec<Input> {
    let reply: Value = serde_json::from_slice(&piers(Value::Null)).expect("JSON");
    vec![STANDARD.decode(reply["data"]["allPiers"]["after"].as_str().expect("a cursor")).expect("base64")]
}

fn piers(cursor: Value) -> Vec<u8> {
    let query = "query($c: String) { allPiers(_size: 1, _cursor: $c) { data { _id } before after } }";
    SAMPLE.database.graphql(json!({ "query": query, "variables": { "c": cursor } }).to_string().as_bytes())
}

fn graphql_schema(input: &[u8]) {
    let database = Database::empty();
    if database.import(input).is_ok() {
        let reply = database.graphql(br#"{"query": "{ __typename }"}"#);
        assert!(reply.starts_with(br#"{"data":{"#), "it is not served: {}", String::from_utf8_lossy(&reply));
    }
}

fn graphql_schemas() -> Vec<Input> {
    let cases = cases("query/graphql/tests/scripts").into_iter().filter(|case| case.starts_with("type "));
    inputs(cases.chain([sample("schema.graphql")]))
}
