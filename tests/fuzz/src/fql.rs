//! The texts of FQL v10 and FSL.

use std::fmt::Debug;

use dunlin_fsl::{Answer, DiffFormat, Operation, Options, SchemaError};
use dunlin_syntax::{Diagnostic, ExprKind, Source, parse_query, parse_schema, parse_type};
use dunlin_v10::{Format, Request};
use serde_json::{Value, json};

use crate::database::{Database, SAMPLE, main_file, request};
use crate::sources::{cases, inputs, sample};
use crate::{Input, Part};

pub const PARTS: &[Part] = &[
    Part { name: "query", check: query, examples: queries },
    Part { name: "schema", check: schema, examples: schemas },
];

fn queries() -> Vec<Input> {
    let folders = ["query/syntax/tests/scripts", "query/types/tests/scripts", "query/v10/service/tests/scripts"];
    inputs(folders.into_iter().flat_map(cases))
}

fn schemas() -> Vec<Input> {
    let cases = ["query/fsl/tests/scripts", "query/syntax/tests/scripts"].into_iter().flat_map(cases);
    let is_schema =
        |case: &String| ["collection ", "function ", "role ", "provider "].iter().any(|it| case.contains(it));
    inputs(cases.filter(is_schema).chain([sample("main.fsl")]))
}

/// Text is refused at a place inside it, or prints back to its tree. A query is then checked and run.
fn query(input: &[u8]) {
    let Ok(text) = str::from_utf8(input) else { return };
    let source = Source::query(text);
    shown(dunlin_syntax::parse_path(&source));
    shown(dunlin_syntax::parse_field_type(&source));
    if let Some(parsed) = shown(parse_type(&source)) {
        assert_eq!(without_spans(&reparse(parse_type, parsed.to_string())), without_spans(&parsed));
    }
    let Some(parsed) = shown(parse_query(&source)).filter(|parsed| parsed.holes.is_empty()) else {
        dunlin_syntax::is_incomplete(text);
        return;
    };
    let ExprKind::Block(block) = &parsed.body.kind else { panic!("a query is a block") };
    assert_eq!(without_spans(&reparse(parse_query, block.to_string()).body), without_spans(&parsed.body));

    let plain = request(json!({ "query": text }).to_string().as_bytes());
    let checked = Request { typecheck: Some(true), format: Format::Tagged, performance_hints: true, ..plain.clone() };
    if SAMPLE.database.send(checked).error_code == Some("invalid_query") {
        SAMPLE.database.send(plain);
    }
}

/// What was parsed. A refusal has to be fit to show.
fn shown<T>(parsed: Result<T, Diagnostic>) -> Option<T> {
    parsed.inspect_err(|error| assert!(error.to_string().starts_with("error: "), "{error}")).ok()
}

fn reparse<T>(parse: fn(&Source) -> Result<T, Diagnostic>, printed: String) -> T {
    parse(&Source::query(printed)).unwrap_or_else(|error| panic!("what was printed does not parse: {error}"))
}

fn without_spans(tree: &impl Debug) -> String {
    let text = format!("{tree:?}");
    text.split("Span { start: ")
        .map(|rest| rest.trim_start_matches(|it: char| "0123456789, end:".contains(it)))
        .collect()
}

fn schema(input: &[u8]) {
    if shown(parse_schema(&Source::new("main.fsl", dunlin_text::decode(input)))).is_some() {
        describe_change(&SAMPLE.database, input);
        schema_round_trip(input);
    }
}

/// The definitions that a file makes print as a file that makes the same ones. Says whether it got that far.
pub fn schema_round_trip(file: &[u8]) -> bool {
    const KINDS: [&str; 4] = ["Collection", "Function", "Role", "AccessProvider"];
    let (original, copy) = (Database::empty(), Database::empty());
    if original.push(file).is_err() {
        return false;
    }
    let mut definitions = json!({});
    for kind in KINDS {
        let Ok(mut all) = original.attempt(&format!("{kind}.all().toArray()"), json!({}), Format::Simple) else {
            return false;
        };
        all.as_array_mut().into_iter().flatten().for_each(remove_derived_fields);
        definitions[kind] = all;
    }
    // The indexes that a file gives to a built-in collection are in no definition.
    let items = parse_schema(&Source::new("main.fsl", dunlin_text::decode(file))).unwrap_or_default();
    if items.len() != KINDS.iter().filter_map(|kind| definitions[kind].as_array()).map(Vec::len).sum::<usize>() {
        return false;
    }
    let create = KINDS.map(|kind| format!("all.{kind}.forEach(definition => {kind}.create(definition))")).join("\n");
    if copy.attempt(&create, json!({ "all": definitions }), Format::Simple).is_err() {
        return false;
    }
    let Ok(printed) = copy.pull() else { return false };
    let Some(change) = describe_change(&original, printed.as_bytes()) else { return false };
    assert_eq!(change, "", "it was printed as\n{printed}");
    true
}

/// What pushing `file` would do, or why it would be refused, unless finding that out passes a limit.
fn describe_change(database: &Database, file: &[u8]) -> Option<String> {
    match database
        .schema(Operation::Diff(main_file(file)), Options { format: Some(DiffFormat::Semantic), ..Options::default() })
    {
        Ok(Answer::Diff(change)) => Some(change),
        Ok(other) => panic!("{other:?} is not a difference"),
        Err(SchemaError::Stopped(_)) => None,
        Err(refusal) => Some(refusal.to_string()),
    }
}

fn remove_derived_fields(definition: &mut Value) {
    let remove = |object: &mut Value, names: &[&str]| {
        object.as_object_mut().into_iter().for_each(|fields| fields.retain(|name, _| !names.contains(&name.as_str())));
    };
    remove(definition, &["coll", "ts", "audience"]);
    for part in definition.as_object_mut().into_iter().flat_map(|fields| fields.iter_mut()) {
        match (part.0.as_str(), part.1) {
            ("indexes", Value::Object(all)) => all.values_mut().for_each(|index| remove(index, &["status"])),
            ("constraints", Value::Array(all)) => all.iter_mut().for_each(|one| remove(one, &["status"])),
            _ => {}
        }
    }
}
