//! Inputs that are too large or too odd to write in a script.

use serde_json::{Value, json};

use crate::session::Session;

const SCHEMA: &str = "\"Un phare, à terre\"\ntype Light {\n  name: String\n  next: Light\n  chain: [Light]\n}\n";

fn message(reply: &Value) -> &str {
    reply["errors"][0]["message"].as_str().unwrap_or_else(|| panic!("no error in {:.200}", reply.to_string()))
}

async fn serving() -> Session {
    let session = Session::new();
    assert_eq!(session.import(SCHEMA.as_bytes(), "merge").await, "ok");
    session
}

#[tokio::test]
async fn a_file_imports_alike_however_it_was_saved() {
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
    let (marked, crlf) = (format!("\u{feff}{SCHEMA}"), SCHEMA.replace('\n', "\r\n"));
    let files = [
        utf16(&marked, u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&crlf, u16::to_le_bytes),
        marked.into_bytes(),
        crlf.into_bytes(),
    ];
    for file in files {
        let session = Session::new();
        assert_eq!(session.import(&file, "merge").await, "ok");
        let reply = session.ask(r#"{ __type(name: "Light") { description } }"#).await;
        assert_eq!(reply["data"]["__type"]["description"], "Un phare, à terre");
    }
    let refusal = Session::new().import(b"type A { a: Int }\n\"\xE0 terre\" type B { b: Int }", "merge").await;
    assert_eq!(refusal, "The schema is not UTF-8 or UTF-16 text (line 2). Save it as UTF-8.");
}

#[tokio::test]
async fn nesting_is_limited_everywhere() {
    let session = serving().await;
    let nested =
        |open: &str, inner: &str, close: &str, depth| format!("{}{inner}{}", open.repeat(depth), close.repeat(depth));
    let find = |selection: String| format!("{{ findLightByID(id: 1) {{ {selection} }} }}");
    assert_eq!(session.v10("Light.create({ id: 1, name: 'Bell', next: Light.byId(1) }).id").await["data"], "1");
    let deepest = session.ask(&find(nested("next { ", "name", " }", 62))).await;
    assert_eq!(deepest.pointer(&format!("/data/findLightByID{}/name", "/next".repeat(62))), Some(&json!("Bell")));

    let chain: String = (0..2000).map(|n| format!("fragment F{n} on Light {{ next {{ ...F{} }} }}\n", n + 1)).collect();
    for query in [
        find(nested("next { ", "name", " }", 10_000)),
        find(nested("... { ", "name", " }", 10_000)),
        find("...F0".into()) + &chain,
        format!("{{ findLightByID(id: {}) {{ name }} }}", nested("[", "1", "]", 10_000)),
        format!("mutation {{ createLight(data: {}) {{ name }} }}", nested("{ next: { create: ", "{}", " } }", 10_000)),
        format!("query ($id: {}) {{ __typename }}", nested("[", "ID", "]", 10_000)),
    ] {
        let reply = session.ask(&query).await;
        assert!(message(&reply).starts_with("Nesting is deeper than the limit of 64 levels."), "{reply}");
    }
    let unused = session.ask(&format!("{{ __typename }} {chain}")).await;
    assert!(message(&unused).contains("is never used"), "{unused}");

    let create = |depth| {
        let data = nested(r#"{"next":{"create":"#, "{}", "}}", depth);
        format!(
            r#"{{"query":"mutation ($it: LightInput!) {{ createLight(data: $it) {{ name }} }}","variables":{{"it":{data}}}}}"#
        )
    };
    assert_eq!(session.send(create(60)).await, json!({ "data": { "createLight": { "name": null } } }));
    assert!(message(&session.send(create(10_000)).await).contains("recursion limit exceeded"));

    let schema = format!("type Deep {{ a: {} }}", nested("[", "Int", "]", 10_000));
    assert!(session.import(schema.as_bytes(), "merge").await.starts_with("Nesting is deeper"));
}

#[tokio::test]
async fn a_short_request_cannot_ask_for_unbounded_work() {
    let session = serving().await;
    let doubling =
        (0..25).map(|n| format!("fragment F{n} on Light {{ a: next {{ ...F{0} }} b: next {{ ...F{0} }} }}", n + 1));
    let query = format!(
        "{{ findLightByID(id: 1) {{ ...F0 }} }} {} fragment F25 on Light {{ name }}",
        String::from_iter(doubling)
    );
    assert!(message(&session.ask(&query).await).contains("more than 50000 selections"));

    let aliases = |count, field: &str| String::from_iter((0..count).map(|n| format!("a{n}: {field} ")));
    let query = format!(
        "{{ __schema {{ types {{ {} }} }} }} fragment F on __Field {{ type {{ {} }} }} fragment G on __Field {{ {} }}",
        aliases(30, "fields { ...F }"),
        aliases(30, "fields { ...G }"),
        aliases(40, "name"),
    );
    assert_eq!(message(&session.ask(&query).await), "The introspection query asks for too much.");

    // A document that lists itself a hundred times gives a hundred million values at the fourth level.
    let fields = format!("name: '{}', chain: Array.sequence(0, 100).map(_ => Light.byId(1))", "x".repeat(64_000));
    assert_eq!(session.v10(&format!("Light.create({{ id: 1, {fields} }}).id")).await["data"], "1");
    let reply =
        session.ask("{ findLightByID(id: 1) { chain { name chain { name chain { name chain { name } } } } } }").await;
    assert!(message(&reply).starts_with("The reply would hold more than"), "{reply}");

    assert!(
        message(&session.ask(&format!("{{ __typename {} }}", " ".repeat(1 << 20))).await).contains("is longer than")
    );
}
