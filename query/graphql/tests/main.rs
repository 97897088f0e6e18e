//! Runs the scripts under `tests/scripts`, as `dunlin_golden` describes. A case is a GraphQL request unless a directive
//! says otherwise.
//!
//! | Directive | Meaning |
//! |---|---|
//! | `% import [MODE]` | The text is a schema to import. |
//! | `% v4`, `% v10` | The text is in that FQL. |
//! | `% describe` | The text names served types, whose fields are recorded. |
//! | `% body` | The text is the whole body of the request. |
//! | `% variables JSON`, `% operation NAME` | The other parts of the request. |
//! | `% secret TEXT` | The secret, from this case on. The root's is `root`. |
//! | `% bind NAME [POINTER]` | Later `${NAME}` is this part of the result, which is recorded as `<NAME>`. |
//! | `% quiet` | Records only `ok` for a success. |

mod bad_input;
mod round_trips;
mod session;

use std::fs;
use std::path::Path;

use session::Session;

#[tokio::test]
async fn scripts_give_their_recorded_results() {
    dunlin_golden::check_directory(&Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts"), Session::new).await;
}

/// A page's `graphql` blocks are schemas to merge or requests, and a `json` block is the reply to the one before.
#[tokio::test]
async fn the_examples_in_the_manual_run() {
    for page in ["graphql.md", "additions.md"] {
        let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join("../../docs").join(page)).unwrap();
        let (session, mut last_reply, mut compared) = (Session::new(), None, 0);
        for block in text.split("```").skip(1).step_by(2) {
            match (block.split_once('\n').unwrap(), last_reply.take()) {
                (("graphql", schema), _) if schema.starts_with("type") => {
                    assert_eq!(session.import(schema.as_bytes(), "merge").await, "ok", "{schema}");
                }
                (("graphql", query), _) => {
                    let reply = session.ask(query).await;
                    assert!(reply.get("errors").is_none(), "{query}{reply}");
                    last_reply = Some(reply);
                }
                (("json", expected), Some(reply)) => {
                    assert_eq!(reply, serde_json::from_str::<serde_json::Value>(expected).unwrap(), "in {page}");
                    compared += 1;
                }
                _ => {}
            }
        }
        assert!(compared > 0, "{page} shows no reply");
    }
}
