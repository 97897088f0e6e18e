//! Input that is very deep or very long gets a tree or an error, on a small stack.

use dunlin_syntax::{MAX_DEPTH, Source, parse_lambda, parse_query, parse_type};

/// Each opens a level and later closes it.
const NESTINGS: &[(&str, &str)] = &[
    ("(", ")"),
    ("[", "]"),
    ("{ ", " }"),
    ("{ a: ", " }"),
    ("{ \"#{", "}\" }"),
    ("f(", ")"),
    ("x => ", ""),
    ("!", ""),
    ("2 ** ", ""),
    ("if (a) 1 else ", ""),
    ("at (t) ", ""),
    ("a { b: ", " }"),
    ("{ let a = ", "; a }"),
    ("f(.a.b(", ").c + 1 { d })"),
    ("a ?? b || c && d == e < f isa g | h ^ i & j + k * (", ")"),
];

fn nested((open, close): (&str, &str), levels: usize) -> String {
    format!("{}x{}", open.repeat(levels), close.repeat(levels))
}

fn on_a_small_stack(test: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(512 * 1024).spawn(test).unwrap().join().unwrap();
}

#[test]
fn the_deepest_tree_can_be_cloned_printed_walked_and_dropped() {
    on_a_small_stack(|| {
        for &nesting in NESTINGS {
            let parse = |levels| parse_lambda(&Source::query(format!("() => {}", nested(nesting, levels))));
            let deepest = (0..=MAX_DEPTH).collect::<Vec<_>>().partition_point(|&levels| parse(levels).is_ok()) - 1;
            assert!((MAX_DEPTH / 12..MAX_DEPTH).contains(&deepest), "{nesting:?} nests {deepest} deep");

            let lambda = parse(deepest).unwrap();
            let printed = lambda.to_string();
            assert_eq!(parse_lambda(&Source::query(&*printed)).unwrap().to_string(), printed);
            assert_eq!(format!("{:?}", lambda.body.clone()), format!("{:?}", lambda.body));
            assert_eq!(lambda.free_variables().contains(&"x".into()), nesting.0 != "x => ");
        }
    });
}

#[test]
fn deeper_nesting_is_refused_with_a_short_message() {
    on_a_small_stack(|| {
        let queries = NESTINGS.iter().map(|&nesting| parse_query(&Source::query(nested(nesting, 50_000))).map(drop));
        let projection = parse_query(&Source::query(nested(("a { ", " }"), 50_000))).map(drop);
        let types = [("Array<", ">"), ("(", ")"), ("{ a: ", " }"), ("A => ", ""), ("[A | ", "]")]
            .map(|nesting| parse_type(&Source::query(nested(nesting, 50_000))).map(drop));
        for outcome in queries.chain([projection]).chain(types) {
            let error = outcome.unwrap_err();
            assert_eq!(error.message, "Nesting exceeds the limit of 500 levels");
            assert!(error.to_string().len() < 5000);
        }
    });
}

#[test]
fn long_runs_are_not_nesting() {
    on_a_small_stack(|| {
        for step in [" + 1", " || a == 1", ".b(1)", "?.c[0]!", "; let a = 1; a"] {
            let text = format!("{{ a{} }}", step.repeat(50_000));
            assert_eq!(parse_query(&Source::query(&*text)).unwrap().body.to_string(), format!("{{ {text} }}"));
        }
        let comments = format!("{}{} 1", "/*".repeat(50_000), " */".repeat(50_000));
        assert_eq!(parse_query(&Source::query(comments)).unwrap().body.to_string(), "{ 1 }");
        assert_eq!(parse_type(&Source::query(format!("A{}", "?".repeat(50_000)))).unwrap().to_string(), "A?");
    });
}

#[test]
fn a_span_of_many_lines_shows_its_ends() {
    let text = format!("[\n{}]", "1,\n".repeat(5000));
    let shown = parse_lambda(&Source::query(text)).unwrap_err().to_string();
    assert!(shown.lines().count() < 250 && shown.contains("| ...") && shown.contains("5002 | | ]"), "{shown}");
}
