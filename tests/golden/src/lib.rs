//! Runs scripts of queries, and compares what they give with what is recorded in them.
//!
//! A script is a list of cases with blank lines between them, run in order against one fresh database. People write
//! what comes before `---`, and the runner records what follows it, up to the next blank line. What a case means is up
//! to a language's [`Session`].
//!
//! `SCRIPTS=text` runs only the scripts whose path contains that text. `UPDATE_SCRIPTS=1` rewrites them with what they
//! give; read the difference before committing it.

mod bindings;
mod counted;
mod host;

use std::path::{Path, PathBuf};
use std::{env, fs};

pub use bindings::Bindings;
pub use counted::CountedStorage;
pub use host::{RepeatableHost, START};

/// One script's database.
pub trait Session {
    /// Runs the lines of a case, and gives the text to record.
    fn run(&mut self, lines: &[&str]) -> impl Future<Output = String>;
}

/// Runs every script under `root`, each in a session of its own.
///
/// # Panics
/// If a result is not the recorded one.
pub async fn check_directory<S: Session>(root: &Path, new_session: impl Fn() -> S) {
    let filter = env::var("SCRIPTS").unwrap_or_default();
    let mut paths = scripts_under(root);
    paths.retain(|path| path.strip_prefix(root).is_ok_and(|name| name.to_string_lossy().contains(&filter)));
    assert!(!paths.is_empty(), "no script matches `{filter}`");

    let mut differences = Vec::new();
    for path in paths {
        let (updated, changes) =
            run_script(&fs::read_to_string(&path).expect("a readable script"), new_session()).await;
        if env::var_os("UPDATE_SCRIPTS").is_none() {
            differences.extend(changes.iter().map(|change| format!("{}: {change}", path.display())));
        } else if !changes.is_empty() {
            fs::write(&path, updated).expect("a writable script");
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}

/// The files under `directory`, at any depth, in order.
pub fn scripts_under(directory: &Path) -> Vec<PathBuf> {
    let entries = fs::read_dir(directory).expect("a readable directory").map(|entry| entry.expect("an entry").path());
    let mut paths: Vec<_> =
        entries.flat_map(|path| if path.is_dir() { scripts_under(&path) } else { vec![path] }).collect();
    paths.sort();
    paths
}

/// The script with the results that it gives, and a description of each that is not the recorded one.
pub async fn run_script(script: &str, mut session: impl Session) -> (String, Vec<String>) {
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
