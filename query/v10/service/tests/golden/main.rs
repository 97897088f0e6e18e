//! Runs the scripts under `tests/scripts`, and compares what they give with what is recorded in them.
//!
//! A script is a list of cases with blank lines between them, run in order against one fresh database. People write
//! what comes before `---`, and the runner records what follows it, up to the next blank line.
//!
//! ```text
//! # A comment.
//! % bind cursor /data/after
//! Set.sequence(0, 3).paginate(2)
//! ---
//! { "data": [0, 1], "after": "<cursor>" }
//!
//! Set.paginate("${cursor}")
//! ---
//! { "data": [2] }
//! ```
//!
//! | Directive | Holds for | Meaning |
//! |---|---|---|
//! | `% secret TEXT` | the rest | The secret. The root's is `root`. |
//! | `% format simple\|tagged\|decorated` | the rest | The format; `simple` at first. |
//! | `% typecheck on\|off\|default` | the rest | Type checking; `off` at first. When on, the type is recorded. |
//! | `% summary on\|off` | the rest | Whether an error shows its whole summary; `off` at first. |
//! | `% hints on\|off` | the rest | Performance hints. |
//! | `% advance SECONDS` | | Lets time pass. |
//! | `% timeout MILLISECONDS` | the case | The time limit. |
//! | `% arguments JSON` | the case | The request's `arguments`. |
//! | `% body` | the case | The text is the whole body of the request, and not only the query. |
//! | `% bind NAME [POINTER]` | the case | Later `${NAME}` is this part of the reply (`/data` if not given). A bound string is recorded as `<NAME>`. |
//! | `% show POINTER...` | the case | Records these parts of the reply too, such as `/stats/read_ops`. |
//! | `% quiet` | the case | Records only `ok` for a success. |
//!
//! `SCRIPTS=text` runs only the scripts whose path contains that text. `UPDATE_SCRIPTS=1` rewrites them with what they
//! give; read the difference before committing it.

mod access;
mod cursors;
mod events;
mod long_texts;
mod record;
mod reference;
mod round_trips;
mod session;
mod tour;

use std::path::Path;

use session::Session;

#[tokio::test]
async fn scripts_give_their_recorded_results() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts");
    dunlin_golden::check_directory(&root, Session::new).await;
}

impl dunlin_golden::Session for Session {
    async fn run(&mut self, lines: &[&str]) -> String {
        Self::run(self, lines).await
    }
}
