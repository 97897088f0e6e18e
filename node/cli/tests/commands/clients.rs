//! `dunlin query` and `dunlin shell`.

use std::process::Command;

use serde_json::{Value, json};

use crate::support::{Place, Process, START, assert_refuses, output};

/// Whether the command succeeded, and what it wrote to each stream.
pub fn feed(command: &mut Command, input: &str) -> (bool, String, String) {
    let mut process = Process::with_input(command, input);
    (process.wait().success(), process.stdout(), process.stderr())
}

#[test]
fn query_prints_its_result_apart_from_everything_else() {
    let place = Place::new();
    let _server = place.serve(START);
    assert_eq!(output(&mut place.dunlin(&["query", "Date('2031-05-06')"])), r#"Date("2031-05-06")"#);
    assert_eq!(output(&mut place.dunlin(&["query", "-1"])), "-1");
    let tagged = output(&mut place.dunlin(&["query", "--format", "tagged", "{ n: 1 }"]));
    assert_eq!(serde_json::from_str::<Value>(&tagged).unwrap(), json!({ "n": { "@int": "1" } }));

    let (succeeded, result, log) = feed(&mut place.dunlin(&["query", "-"]), "log('wading')\n2");
    assert!(succeeded && result == "2\n" && log.contains("wading"), "{result}{log}");

    let (succeeded, result, error) = feed(&mut place.dunlin(&["query", "abort(6 * 7)"]), "");
    assert!(!succeeded && result.is_empty() && error.contains("^^") && error.contains("abort: 42"), "{error}");
}

#[test]
fn a_client_finds_its_server_by_flag_variable_or_directory() {
    let (server, elsewhere) = (Place::new(), Place::new());
    let process = server.serve(START);
    let (endpoint, secret) = (server.read("dunlin-data/endpoint"), server.read("dunlin-data/root-secret"));
    let query = || elsewhere.dunlin(&["query", "1"]);

    assert_eq!(output(query().arg("--data").arg(server.path("dunlin-data"))), "1");
    assert_eq!(output(query().env("FAUNA_ENDPOINT", &endpoint).env("FAUNA_SECRET", &secret)), "1");
    assert_eq!(output(query().args(["--endpoint", &endpoint, "--secret", &secret]).env("FAUNA_SECRET", "no")), "1");

    assert_refuses(query().args(["--endpoint", &endpoint]), &["no root secret", "--secret"]);
    assert_refuses(query().args(["--endpoint", &endpoint, "--secret", "no"]), &["does not accept this secret"]);
    assert_refuses(query().args(["--endpoint", &endpoint.replace("http", "ftp")]), &["cannot be used"]);
    assert_refuses(query().args(["--data", "absent"]), &["No server is running on absent"]);
    assert_refuses(&mut server.dunlin(&["query", "1", "--timeout", "0"]), &["greater than 0 (invalid_request)"]);
    drop(process);
    assert_refuses(&mut server.dunlin(&["query", "1"]), &["Nothing answers", &endpoint]);
}

#[test]
fn the_shell_runs_each_query_once_it_is_whole_and_stops_at_a_failure() {
    let place = Place::new();
    let _server = place.serve(START);
    let script = "// A comment.\n\nCollection.create({\n  name: 'Bird'\n}).name\nlet two = 2\ntwo *\n  3\n";
    assert_eq!(feed(&mut place.dunlin(&["shell"]), script), (true, "\"Bird\"\n6\n".into(), String::new()));

    for script in ["1\n1 / 0\nBird.create({})\n", "1\nBird.create({\n"] {
        let (succeeded, results, error) = feed(&mut place.dunlin(&["shell"]), script);
        assert!(!succeeded && results == "1\n" && error.contains("at *query*:"), "{results}{error}");
    }
    assert_eq!(place.query("Bird.all().count()"), "0");
}
