//! Tests of the grammar, the printer and diagnostics.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod golden;
mod limits;
mod outline;
mod properties;

use dunlin_syntax::{
    Diagnostic, DiagnosticKind, HOLE, Source, Span, is_identifier, is_incomplete, parse_lambda, parse_printed_lambda,
    parse_query,
};

#[test]
fn a_printed_lambda_keeps_the_names_of_its_holes() {
    let query = parse_query(&Source::query(format!("{HOLE}; x => x + {HOLE} + {HOLE}"))).unwrap();
    assert_eq!(query.holes.iter().map(|hole| &*hole.text).collect::<Vec<_>>(), ["$0", "$1", "$2"]);

    let dunlin_syntax::ExprKind::Block(block) = &query.body.kind else { panic!("a query is a block") };
    let printed = Source::query(block.result.to_string());
    assert_eq!(parse_printed_lambda(&printed).unwrap().free_variables(), ["$1".into(), "$2".into()]);
    assert_eq!(parse_lambda(&printed).unwrap_err().message, "Expected expression");
}

#[test]
fn the_shell_waits_only_for_what_more_lines_could_finish() {
    let unfinished = [
        "[1,",
        "f(",
        "{ a: 1",
        "1 +",
        "x =>",
        "if (a)",
        "if (a) b else",
        "let a = 1",
        "let a",
        "'open",
        "\"#{1",
        "a.",
        "1 /* open",
        "<<-END\nline",
        "<<-END",
        "a { b",
        "let a: {",
    ];
    for text in unfinished {
        assert!(is_incomplete(text), "{text}");
    }
    for text in ["", "  \n", "1", "1 // note", "[1]]", "1 2", "a b {", "'\\q", "1e", "0x", "'\\", "<<-END\nEND"] {
        assert!(!is_incomplete(text), "{text}");
    }
}

#[test]
fn identifiers_are_ascii_words_that_are_not_keywords() {
    assert!(["a", "_", "Boat_2", "iffy", "FQL"].into_iter().all(is_identifier));
    assert!(!["", "2a", "a-b", "a'", "é", "if", "null", "of", "$0"].into_iter().any(is_identifier));
}

#[test]
fn a_note_repeats_the_place_only_when_it_differs() {
    let (query, function) = (Source::query("half(0)"), Source::new("*udf:half*", "n => 1 / n"));
    let error = Diagnostic::error("Division by zero", &function, Span::new(9, 10))
        .with_note(Diagnostic::hint("Drop this", &function, Span::new(5, 9)).with_suggestion(""))
        .with_note(Diagnostic::new(DiagnosticKind::Frame, "", &query, Span::new(4, 7)));
    let log = Diagnostic::new(DiagnosticKind::Log, "hello", &query, Span::new(0, 4));
    let expected = "\
info at *query*:1: hello

error: Division by zero
at *udf:half*:1:10
  |
1 | n => 1 / n
  |          ^
  |
hint: Drop this
  |
1 | n => 1 / n
  |      ----
  |
at *query*:1:5
  |
1 | half(0)
  |     ^^^
  |";
    assert_eq!(Diagnostic::render_all(&[log, error]), expected);
}
