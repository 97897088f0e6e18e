//! Tests of the notation. `dunlin_golden` explains the layout of `tests/scripts`, and how to update them.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::path::Path;

use dunlin_golden::{Session, check_directory};
use dunlin_v4_notation::{Translator, is_incomplete, is_plainly_v4, print, print_errors, print_line, translate};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::{Value as Json, json};

fn wire(text: &str) -> Json {
    translate(text).unwrap_or_else(|error| panic!("{}", error.explain(text))).remove(0).wire
}

fn refusal(text: &str) -> String {
    translate(text).err().unwrap().message
}

/// A case is a text to translate, or the JSON of a result after `% print`.
struct Notation;

impl Session for Notation {
    async fn run(&mut self, lines: &[&str]) -> String {
        let text = lines.join("\n");
        match text.trim().strip_prefix("% print") {
            Some(result) => printed(result),
            None => translated(text.trim()),
        }
    }
}

fn translated(text: &str) -> String {
    let statements = match translate(text) {
        Ok(statements) => statements,
        Err(error) => return error.explain(text),
    };
    for statement in &statements {
        let printed = print(&json!({ "@query": { "lambda": "_", "expr": statement.wire } }));
        assert_eq!(print(&json!({ "@query": wire(&printed)["query"] })), printed);
    }
    statements.iter().map(|statement| statement.wire.to_string()).collect::<Vec<_>>().join("\n")
}

fn printed(result: &str) -> String {
    let printed = print(&serde_json::from_str(result).unwrap());
    assert_eq!(translate(&printed).unwrap().len(), 1);
    printed
}

#[tokio::test]
async fn scripts_give_their_recorded_results() {
    check_directory(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts"), || Notation).await;
}

#[test]
fn an_error_is_shown_at_the_text_that_its_position_names() {
    let text = "1\nMap([1], n => ({ sum: Add(n, 'two') }))";
    let statement = &translate(text).unwrap()[1];
    let located = |position: Json| &text[statement.locate(position.as_array().unwrap())];
    assert_eq!(located(json!(["map", "expr", "object", "sum", "add", 1])), "'two'");
    assert_eq!(located(json!(["collection", 7, "beyond"])), "[1]");

    let failure = json!({ "field": ["data", 0], "code": "invalid type", "description": "No." });
    let cause =
        json!({ "position": ["expr"], "code": "validation failed", "description": "Bad.", "failures": [failure] });
    let errors = json!([{ "position": ["collection"], "code": "call error", "description": "Oh.", "cause": [cause] }]);
    let details = "  validation failed at /expr: Bad.\n    invalid type in data.0: No.";
    assert_eq!(print_errors(&errors), format!("call error at /collection: Oh.\n{details}"));
    assert!(
        statement.explain(text, &errors).starts_with(&format!("error: call error: Oh.\n{details}\nat *query*:2:5"))
    );
}

#[test]
fn constants_outlast_their_text_but_their_places_do_not() {
    let mut translator = Translator::default();
    assert!(translator.translate("const half = n => Divide(n, 2); const bad = _ => Nope()").unwrap().is_empty());
    let statement = translator.translate("[0, half('x')]").unwrap().remove(0);
    assert_eq!(statement.wire, json!([0, { "divide": ["x", 2] }]));
    assert_eq!(statement.locate(&[json!(1), json!("divide"), json!(1)]), 0..14);
    assert_eq!(translator.translate("const lost = 1; bad(1)").err().unwrap().span, 16..22);
    assert!(translator.translate("lost").is_err());
}

#[test]
fn a_shell_waits_only_for_what_more_lines_could_finish() {
    for text in ["Add(1,", "[", "{ a:", "x =>", "(a, b)", "(a,", "`open", "/* open", "const a =", "q.", "x => {"] {
        assert!(is_incomplete(text), "{text}");
    }
    for text in ["", "Add(1)", "Add(1))", "'open", "1 // note", "Nope(1)", "Add(1 2"] {
        assert!(!is_incomplete(text), "{text}");
    }
}

#[test]
fn only_what_v10_lacks_is_plainly_v4() {
    for text in ["Get(", "q.Time('now')", "// note\n[{ a: Now() }]", "const a = 1", "Add(1 + 2)", "Map([], x => x)"] {
        assert!(is_plainly_v4(text), "{text}");
    }
    for text in ["1", "Time('now')", "Collection('a')", "Bird.all().map(x => Add(x))", "'Get(1)'", "greet(1)", "q.a(1)"]
    {
        assert!(!is_plainly_v4(text), "{text}");
    }
}

#[test]
fn depth_size_and_work_are_bounded() {
    for opening in ["[", "Not(", "x => ", "(", "{ a: ", "(["] {
        assert_eq!(refusal(&opening.repeat(20_000)), "The query is nested too deeply", "{opening}");
    }
    assert_eq!(refusal("const loop = f => f(f); loop(loop)"), "The query is nested too deeply");
    assert_eq!(refusal("const grow = f => x => f(f); grow(grow)"), "The query is nested too deeply");
    assert_eq!(refusal(&format!("const a = 1; {}", "const a = [a, a];".repeat(60))), "The query is too large");
    let long = format!("const f = _ => '{}';", "x".repeat(1 << 16));
    let doubling = "const f = x => { const a = f(x); return f(x) };".repeat(60);
    assert_eq!(refusal(&format!("{long}{doubling}f(1)")), "The query is too large");
    assert_eq!(refusal(&"const a = 1;".repeat(1001)), "More than 1000 names are in use");
    assert!(print(&wire(&format!("{}{}", "[".repeat(500), "]".repeat(500)))).ends_with("  ]\n]"));
}

fn data() -> impl Strategy<Value = Json> {
    let leaf = prop_oneof![
        any::<i64>().prop_map(Json::from),
        any::<f64>().prop_map(Json::from),
        any::<Option<bool>>().prop_map(Json::from),
        prop::collection::vec(any::<char>(), 0..8).prop_map(|text| String::from_iter(text).into()),
    ];
    leaf.prop_recursive(4, 32, 4, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..4).prop_map(Json::from),
            prop::collection::vec(("[a1 $é]{0,3}", inner), 0..4).prop_map(Json::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn printed_data_reads_back(data in data()) {
        prop_assert_eq!(&wire(&format!("Raw({})", print(&data))), &data);
        prop_assert_eq!(&wire(&format!("Raw({})", print_line(&data))), &data);
    }

    #[test]
    fn any_text_is_translated_or_refused_at_a_place_inside_it(
        text in r#"(Let|Map|Raw|q\.|x|const |return |=>|[-0-9e.,:;=(){}\[\]'"`\\é/* \n]){0,24}"#,
    ) {
        if let Err(error) = translate(&text) {
            prop_assert!(text.get(error.span.clone()).is_some(), "{error:?}");
        }
    }
}
