//! Runs the scripts under `tests/scripts`. `dunlin_golden` explains their layout, and how to update them.
//!
//! A case is one or more queries in the shell's notation. Each is a request of its own, and records one result.
//!
//! ```text
//! Add(1, 2)
//! Abort("fog")
//! ---
//! 3
//! 400 transaction aborted: fog
//! ```
//!
//! | Directive | Holds for | Meaning |
//! |---|---|---|
//! | `% secret TEXT` | the rest | The secret. The root's is `root`. |
//! | `% version NAME` | the rest | The API version; `4` at first. |
//! | `% advance SECONDS` | | Lets time pass. |
//! | `% v10` | the case | Each line is a query in FQL v10. |
//! | `% body` | the case | Each line is the JSON of a request. |
//! | `% json` | the case | Records results as JSON. |
//! | `% quiet` | the case | Records only `ok` for a success. |
//! | `% costs` | the case | Records the status, and the reads and writes. |
//! | `% timeout MILLISECONDS` | the case | The time limit. |
//! | `% bind NAME [POINTER]` | the case | Later `${NAME}` is this part of the last result (all of it if not given). A bound string is recorded as `<NAME>`. |

mod bad_input;
mod session;
mod sets;
mod streams;

use std::path::Path;

#[tokio::test]
async fn scripts_give_their_recorded_results() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts");
    dunlin_golden::check_directory(&root, session::Session::new).await;
}
