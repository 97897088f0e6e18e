//! FQL v4, as JSON and in the shell's notation.

use dunlin_v4::ApiVersion;
use dunlin_v4_notation::{Statement, print, translate};
use serde_json::{Value, json};

use crate::database::SAMPLE;
use crate::sources::{cases, inputs, sample};
use crate::{Input, Part};

pub const PARTS: &[Part] = &[
    Part { name: "v4-json", check: body, examples: bodies },
    Part { name: "v4-notation", check: notation, examples: texts },
];

fn body(input: &[u8]) {
    SAMPLE.database.v4(input, ApiVersion::V4);
    if dunlin_v4::parse_json(input).is_ok() {
        SAMPLE.database.v4(input, ApiVersion::V2_1);
    }
}

fn bodies() -> Vec<Input> {
    let (texts, sample) = (texts(), sample("catalog.v4"));
    let texts = texts.iter().filter_map(|text| str::from_utf8(text).ok()).chain([sample.as_str()]);
    let wires = texts.filter_map(|text| translate(text).ok()).flatten().map(|statement| statement.wire.to_string());
    let written = cases("query/v4/service/tests/scripts").into_iter().filter(|case| case.starts_with("{\""));
    inputs(wires.chain(written.flat_map(|case| Vec::from_iter(case.lines().map(String::from)))))
}

/// Text is refused at a place inside it. Otherwise its queries and their results print as text that reads back.
fn notation(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    _ = (dunlin_v4_notation::is_incomplete(text), dunlin_v4_notation::is_plainly_v4(text));
    match translate(text) {
        Ok(statements) => statements.iter().for_each(|statement| run(statement, text)),
        Err(error) => assert!(text.get(error.span.clone()).is_some(), "{}", error.explain(text)),
    }
}

fn run(statement: &Statement, text: &str) {
    let reply = SAMPLE.database.v4(statement.wire.to_string().as_bytes(), ApiVersion::V4);
    // serde_json refuses what is over 128 levels deep, which keeps the rest clear of the notation's own bounds.
    let Ok(reply) = serde_json::from_slice::<Value>(&reply.body) else { return };
    if let Some(errors) = reply.get("errors") {
        statement.explain(text, errors);
        return;
    }
    read_back(&print(&reply["resource"]));
    if serde_json::from_str::<Value>(&statement.wire.to_string()).is_ok() {
        let printed = print(&json!({ "@query": { "lambda": "_", "expr": statement.wire } }));
        assert_eq!(print(&json!({ "@query": read_back(&printed)["query"] })), printed);
    }
}

fn read_back(printed: &str) -> Value {
    match translate(printed) {
        Ok(mut statements) if statements.len() == 1 => statements.remove(0).wire,
        Ok(_) => panic!("what was printed is not one query: {printed}"),
        Err(error) => panic!("what was printed does not read back: {}", error.explain(printed)),
    }
}

/// A case of one query to a line gives each line, as short inputs are quicker to run and to vary.
fn texts() -> Vec<Input> {
    let cases = ["query/v4/service/tests/scripts", "query/v4/notation/tests/scripts"].into_iter().flat_map(cases);
    inputs(cases.flat_map(|case| match case.lines().all(|line| translate(line).is_ok()) {
        true => case.lines().map(String::from).collect(),
        false => vec![case],
    }))
}
