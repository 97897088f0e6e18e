//! Queries that are damaged at random, or built to be deep or large, get an error and do no harm.
//!
//! `FUZZ_CASES` sets how many damaged queries are tried, and `FUZZ_SEED` which.

use std::path::Path;

use dunlin_v4::Status;
use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::{Value, json};

use crate::session::Session;

/// Every query of the scripts that fits on a line.
fn corpus() -> Vec<Value> {
    let scripts = dunlin_golden::scripts_under(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts"));
    let text: String = scripts.iter().map(|path| std::fs::read_to_string(path).expect("a script")).collect();
    let statements = text.lines().filter_map(|line| dunlin_v4_notation::translate(line).ok()).flatten();
    statements.map(|statement| statement.wire).filter(Value::is_object).collect()
}

fn below(random: &mut TestRng, limit: usize) -> usize {
    random.next_u64() as usize % limit.max(1)
}

/// Some part of `json`.
fn part<'a>(json: &'a mut Value, random: &mut TestRng) -> &'a mut Value {
    let children = json.as_array().map(Vec::len).or(json.as_object().map(serde_json::Map::len)).unwrap_or(0);
    if children == 0 || below(random, 4) == 0 {
        return json;
    }
    let index = below(random, children);
    let child = match json {
        Value::Object(fields) => fields.values_mut().nth(index).expect("a field"),
        array => &mut array[index],
    };
    part(child, random)
}

fn damage(query: &mut Value, corpus: &[Value], random: &mut TestRng) {
    let donor = part(&mut corpus[below(random, corpus.len())].clone(), random).take();
    let oddities =
        [json!(null), json!([]), json!({}), json!(""), json!(-1), json!(i64::MAX), json!(i64::MIN), json!(1e308)];
    let wrappers = ["@ref", "@set", "@query", "@obj", "quote", "object"];
    let (choice, target) = (below(random, 6), part(query, random));
    match (choice, target) {
        (0, target) => *target = oddities[below(random, oddities.len())].clone(),
        (1, target) => *target = json!({ wrappers[below(random, wrappers.len())]: target.take() }),
        (2, Value::Object(fields)) => fields.retain(|_, _| below(random, 3) > 0),
        (_, target) => *target = donor,
    }
}

#[tokio::test]
async fn damaged_queries_are_answered() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse::<u64>().unwrap());
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &setting("FUZZ_SEED", 1).to_be_bytes().repeat(4));
    let (corpus, session) = (corpus(), Session::new());
    // Passwords are slow to hash by design.
    let corpus: Vec<_> = corpus.into_iter().filter(|query| !query.to_string().contains("password")).collect();
    for query in corpus.iter().filter(|query| query.get("create_collection").or(query.get("create_index")).is_some()) {
        session.send(query.to_string()).await;
    }
    for _ in 0..setting("FUZZ_CASES", 1500) {
        let mut query = corpus[below(&mut random, corpus.len())].clone();
        (0..=below(&mut random, 2)).for_each(|_| damage(&mut query, &corpus, &mut random));
        let reply = session.send(query.to_string()).await;
        let text = String::from_utf8(reply.body).unwrap();
        assert_ne!(reply.status, Status::Internal, "{query} gave {text}");
        assert!(dunlin_v4::parse_json(text.as_bytes()).is_ok() || text.len() > 2000, "{query} gave {text}");
    }
}

#[tokio::test]
async fn deep_queries_do_not_overflow_the_stack() {
    let session = Session::new();
    let nested =
        |open: &str, core: &str, close: &str, depth| [&open.repeat(depth), core, &close.repeat(depth)].concat();
    let cases = [
        (nested("[", "1", "]", 990), None),
        (nested(r#"{"abs":"#, "1", "}", 990), None),
        (nested(r#"{"object":{"a":"#, r#"{"now":null}"#, "}}", 490), None),
        (nested(r#"{"@query":{"lambda":"_","expr":"#, "1", "}}", 490), None),
        (format!(r#"{{"count":{}}}"#, nested(r#"{"distinct":"#, r#"{"collections":null}"#, "}", 990)), None),
        (nested(r#"{"@ref":"#, r#"{"id":"keys"}"#, "}", 990), None),
        (nested("[", "1", "]", 100_000), Some("invalid expression")),
        (nested(r#"{"collection":[1],"map":{"lambda":"x","expr":"#, "1", "}}", 201), Some("stack overflow")),
    ];
    for (query, code) in cases {
        assert_eq!(session.send(query.clone()).await.error_code, code, "{}", &query[..40]);
    }
}

#[tokio::test]
async fn values_that_grow_in_a_loop_are_bounded() {
    let session = Session::new();
    let steps = [
        ("[]", "[all]"),
        ("[]", "[all, all]"),
        ("Collections()", "Union(all, all)"),
        ("Collections()", "Reverse(all)"),
        ("Collections()", "Filter(Collections(), _ => IsEmpty(all))"),
        ("null", "Map(Paginate(Collections()), _ => all)"),
        ("null", "Paginate(Collections(), { after: [all, all] })"),
        ("Space(1000000)", "Let({ twin: all }, Query(_ => [all, Var('twin')]))"),
    ];
    session.ask("CreateCollection({ name: 'Item' })").await;
    for (initial, step) in steps {
        let query = format!("Reduce((all, _) => {step}, {initial}, {:?})", [0; 1100]);
        let reply = session.send(dunlin_v4_notation::translate(&query).unwrap()[0].wire.to_string()).await;
        assert!(String::from_utf8(reply.body).unwrap().contains("Value too large"), "{step}");
    }
}
