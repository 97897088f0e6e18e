//! The examples in `docs/fql.md`.

use crate::session::Session;

const TOUR: &str = include_str!("../../../../../docs/fql.md");

/// They run in order in one database, with types checked. A last line `// => ...` is the result, or the error.
#[tokio::test]
async fn every_example_gives_what_it_says() {
    let mut session = Session::new();
    let examples: Vec<_> = TOUR.split("```fql\n").skip(1).filter_map(|rest| rest.split("\n```").next()).collect();
    assert!(!examples.is_empty());
    for example in examples {
        let (query, expected) = example.split_once("\n// => ").unwrap_or((example, "ok"));
        let directives = ["% typecheck on", if expected == "ok" { "% quiet" } else { "" }];
        let result = session.run(&directives.into_iter().chain(query.lines()).collect::<Vec<_>>()).await;
        assert_eq!(result.lines().next(), Some(expected), "{query}\n{result}");
    }
}
