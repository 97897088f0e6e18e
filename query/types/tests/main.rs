//! Tests of the checker on a library and a schema of their own.
//!
//! A script in `tests/scripts` is cases with a blank line between them; a case is a query, a line
//! of `---`, and its type or its errors. `UPDATE_GOLDEN=1` records the results.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod harbour;

use std::collections::HashMap;
use std::{env, fs};

use dunlin_syntax::{Diagnostic, Literal, Source, parse_query};
use dunlin_types::{Checked, Type};

fn check(text: &str) -> Result<Checked, Vec<Diagnostic>> {
    let variables = HashMap::from([("given".into(), Type::given(0, Literal::String("ketch".into())))]);
    let query = parse_query(&Source::query(text)).unwrap();
    dunlin_types::check(&query, variables, &harbour::library(), &mut harbour::Harbour)
}

fn outcome(text: &str) -> String {
    match check(text) {
        Ok(checked) => {
            checked.warnings.iter().map(|warning| format!("{warning}\n")).chain([checked.static_type]).collect()
        }
        Err(errors) => errors.iter().map(Diagnostic::to_string).collect::<Vec<_>>().join("\n"),
    }
}

#[test]
fn scripts() {
    for entry in fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/scripts")).unwrap() {
        let path = entry.unwrap().path();
        let recorded = fs::read_to_string(&path).unwrap();
        let cases = recorded.trim_end().split("\n\n");
        let actual = cases.clone().map(|case| match case.split("\n---").next().unwrap() {
            comment if comment.starts_with("# ") => comment.to_string(),
            query => format!("{query}\n---\n{}", outcome(query)),
        });
        if env::var_os("UPDATE_GOLDEN").is_some() {
            fs::write(&path, actual.collect::<Vec<_>>().join("\n\n") + "\n").unwrap();
            continue;
        }
        for (actual, recorded) in actual.zip(cases) {
            assert!(actual == recorded, "{} has\n{recorded}\nbut the result is\n{actual}", path.display());
        }
    }
}

#[test]
fn an_outcome_says_whether_other_values_could_change_it() {
    for (query, depends) in [
        ("given.length", false),
        ("Boat.byId(given)!.update({ name: given })", false),
        ("Boat.byId('1')!.update({ rig: given })", true),
        ("{ a: given }", true),
        ("() => given", true),
    ] {
        assert_eq!(check(query).unwrap().depends_on_values, depends, "{query}");
    }
}

#[test]
fn what_would_take_too_much_work_is_any() {
    let doubling_type = format!("let a = 1; {} a", "let a = [a, a]; ".repeat(14));
    let doubling_calls = format!("let f = x => x; {} f(1)", "let f = x => f(f(x)); ".repeat(100));
    let deep_calls = format!("let f = x => x; {} f(1)", "let f = x => f(x); ".repeat(20_000));
    let nested_folds = format!("{}1{}", "[1].fold(0, (a, b) => [a, ".repeat(60), "])".repeat(60));
    let wide_union = format!("[{}][0 + 0]", (0..5000).map(|number| number.to_string()).collect::<Vec<_>>().join(", "));
    let long_text = format!("'{}'", "a".repeat(100_000));
    let test = move || {
        for query in [doubling_calls, deep_calls, nested_folds, wide_union, long_text] {
            assert_eq!(outcome(&query), "Any", "{}", &query[..60]);
        }
        assert_eq!(outcome(&doubling_type), "[Any, Any]");
        assert!(check(&format!("let a = 1; {} a", "let a = [a]; ".repeat(50_000))).is_ok());
        assert!(check(&format!("let a = 1; {} a", "let a = () => a; ".repeat(50_000))).is_ok());
        assert_eq!(outcome(&format!("1{}", " + 1".repeat(20_000))), "Number");
        assert_eq!(check(&"missing; ".repeat(50_000)).unwrap_err().len(), 20);
    };
    std::thread::Builder::new().stack_size(512 * 1024).spawn(test).unwrap().join().unwrap();
}
