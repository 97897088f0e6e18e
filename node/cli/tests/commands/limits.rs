//! The `limits` settings, on one server that has them all low.

use dunlin_api::Client;
use serde_json::json;

use crate::support::{Place, START, assert_refuses};

const SETTINGS: &str = "root_secret = 'root'
[limits]
request_bytes = 65536
header_bytes = 1024
query_tags = 2
query_tags_bytes = 20
default_timeout_ms = 60000
max_timeout_ms = 90000
memory_bytes = 8388608
compute_ops = 2000
document_bytes = 4096
index_entry_bytes = 256
transaction_bytes = 16384
set_elements = 100
string_length = 100000
stack_frames = 20
roles_per_collection = 1
index_build_documents = 2
index_builds = 1";

/// `text(n)` is a new string of 2ⁿ bytes.
const PRELUDE: &str = "let text = n => Set.sequence(0, n).fold('a', (all, _) => all + all)\n";

/// A query within a limit, one past it, and a part of the message that this gets.
const CASES: &[(&str, &str, &str)] = &[
    // The closures hide their strings from the bounds on a single value.
    (
        "Set.sequence(0, 400).forEach(_ => text(16).length)",
        "Set.sequence(0, 400).fold(null, (inner, _) => { let held = text(16); () => [inner, held] })",
        "Query memory exceeds the limit of 8388608 bytes",
    ),
    ("Set.sequence(0, 9_000).count()", "Set.sequence(0, 200_000).count()", "too much compute: got 2001, limit: 2000"),
    ("Note.create({ a: text(11) })", "Note.create({ a: text(12) })", "Document size exceeds the limit of 4096"),
    ("Note.create({ key: text(7) })", "Note.create({ key: text(9) })", "exceed the limit of 256 bytes"),
    (
        "Set.sequence(0, 7).forEach(_ => Note.create({ a: text(11) }))",
        "Set.sequence(0, 8).forEach(_ => Note.create({ a: text(11) }))",
        "Transaction size exceeds the limit of 16384",
    ),
    ("Set.sequence(0, 100).toArray()", "Set.sequence(0, 101).toArray()", "(limit=100)"),
    ("Note.all().pageSize(100)", "Note.all().pageSize(101)", "between 1 and 100"),
    ("Array.sequence(0, 100)", "Array.sequence(0, 101)", "exceeds limit 100"),
    ("text(16).length", "text(17).length", "exceeds limit 100000"),
    (
        "let down = (f, n) => if (n > 0) f(f, n - 1); down(down, 20)",
        "let down = (f, n) => if (n > 0) f(f, n - 1); down(down, 21)",
        "exceeded limit of 20",
    ),
    (
        "Role.create({ name: 'one', membership: { resource: 'Note' } })",
        "Role.create({ name: 'two', membership: { resource: 'Note' } })",
        "roles per resource (1)",
    ),
];

#[tokio::test]
async fn each_limit_admits_what_is_within_it_and_refuses_the_rest() {
    let place = Place::new();
    place.write("limits.toml", SETTINGS);
    let _server = place.serve(&[START, &["--config", "limits.toml"]].concat());
    let client = Client::new(&place.read("dunlin-data/endpoint"), "root").unwrap();
    let ask = async |query: &str, header: (&str, &str)| {
        let headers = [("x-typecheck", "false".to_owned()), (header.0, header.1.to_owned())];
        let answer = client.query(&format!("{PRELUDE}{query}"), &headers).await.unwrap();
        (answer.status, answer.body["error"].to_string())
    };
    let (plain, accepted) = (("x-format", "simple"), (200, json!(null).to_string()));

    let setup = "Collection.create({ name: 'Note', indexes: { byKey: { terms: [{ field: '.key' }] } } })";
    assert_eq!(ask(setup, plain).await, accepted);
    for (within, past, phrase) in CASES {
        assert_eq!(ask(within, plain).await, accepted, "{within}");
        let (status, error) = ask(&format!("Note.create({{ lost: true }}); {past}"), plain).await;
        assert!(status == 400 && error.contains(phrase), "{past} gave {status} {error}");
    }
    assert_eq!(ask("if (Note.all().any(.lost)) abort(0)", plain).await, accepted);

    let add = |indexes: &str| format!("Note.definition.update({{ indexes: {{ {indexes} }} }})");
    let (one, two) = ("a: { terms: [{ field: '.x' }] }", "b: { terms: [{ field: '.y' }] }");
    assert_eq!(ask(&add(&format!("{one}, {two}")), plain).await.0, 429);
    assert_eq!(ask(&add(one), plain).await, accepted);

    for (name, within, past) in [
        ("x-query-timeout-ms", "90000", "90001"),
        ("x-query-tags", "a=1,b=2", "a=1,b=2,c=3"),
        ("x-query-tags", "a=123456789012345678", "a=1234567890123456789"),
        ("x-padding", &"p".repeat(500), &"p".repeat(1024)),
    ] {
        assert_eq!((ask("1", (name, within)).await.0, ask("1", (name, past)).await.0), (200, 400), "{name}");
    }
    assert_eq!((ask(&"1;".repeat(30_000), plain).await.0, ask(&"1;".repeat(33_000), plain).await.0), (200, 413));
}

#[test]
fn a_limit_that_cannot_hold_is_refused_at_the_start() {
    for (name, value, phrase) in [
        ("DUNLIN_LIMITS__DOCUMENT_BYTES", "9000000", "`limits.document_bytes` must be from 1024 to 8388608"),
        ("DUNLIN_LIMITS__MAX_TIMEOUT_MS", "1000", "must be at most `limits.max_timeout_ms`"),
    ] {
        assert_refuses(Place::new().dunlin(START).env(name, value), &[phrase]);
    }
}
