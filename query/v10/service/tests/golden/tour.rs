//! The examples in `docs/fql.md` and `docs/additions.md`.

use crate::session::Session;

#[tokio::test]
async fn every_example_gives_what_it_says() {
    run_examples(include_str!("../../../../../docs/fql.md")).await;
    run_examples(include_str!("../../../../../docs/additions.md")).await;
}

/// They run in order in one database, with types checked. A last line `// => ...` is the result, or the error.
async fn run_examples(page: &str) {
    let mut session = Session::new();
    let examples: Vec<_> = page.split("```fql\n").skip(1).filter_map(|rest| rest.split("\n```").next()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        let (query, expected) = example.split_once("\n// => ").unwrap_or((example, "ok"));
        let directives = ["% typecheck on", if expected == "ok" { "% quiet" } else { "" }];
        let result = session.run(&directives.into_iter().chain(query.lines()).collect::<Vec<_>>()).await;
        assert_eq!(result.lines().next(), Some(expected), "{query}\n{result}");
    }
}
