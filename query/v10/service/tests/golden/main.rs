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
mod record;
mod reference;
mod round_trips;
mod session;
mod tour;

use std::path::{Path, PathBuf};
use std::{env, fs};

use session::Session;

#[tokio::test]
async fn scripts_give_their_recorded_results() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/scripts");
    let filter = env::var("SCRIPTS").unwrap_or_default();
    let mut paths = scripts_under(&root);
    paths.retain(|path| path.strip_prefix(&root).unwrap().to_string_lossy().contains(&filter));
    assert!(!paths.is_empty(), "no script matches `{filter}`");

    let mut differences = Vec::new();
    for path in paths {
        let (updated, changes) = run_script(&fs::read_to_string(&path).unwrap()).await;
        if env::var_os("UPDATE_SCRIPTS").is_none() {
            differences.extend(changes.iter().map(|change| format!("{}: {change}", path.display())));
        } else if !changes.is_empty() {
            fs::write(&path, updated).unwrap();
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}

fn scripts_under(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).expect("a readable directory").map(|entry| entry.expect("an entry").path());
    let mut paths: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { scripts_under(&path) } else { vec![path] }).collect();
    paths.sort();
    paths
}

/// The script with the results that it gives, and a description of each that is not the recorded one.
async fn run_script(script: &str) -> (String, Vec<String>) {
    let mut session = Session::new();
    let (mut lines, mut updated, mut changes) = (script.lines(), String::new(), Vec::new());
    let mut case = Vec::new();
    while let Some(line) = lines.next() {
        updated.extend([line, "\n"]);
        if line != "---" {
            case.push(line);
            continue;
        }
        let recorded = lines.by_ref().take_while(|line| !line.is_empty()).collect::<Vec<_>>().join("\n");
        let result = session.run(&case).await;
        if result != recorded {
            changes.push(format!("\n{}\n--- recorded\n{recorded}\n--- given\n{result}", case.join("\n").trim()));
        }
        updated.extend([&result, "\n\n"]);
        case.clear();
    }
    assert!(case.iter().all(|line| line.is_empty() || line.starts_with('#')), "a query has no `---`: {case:?}");
    (format!("{}\n", updated.trim_end()), changes)
}
