//! `dunlin shell`. A query runs as soon as its lines make a whole one.

use std::io::IsTerminal;

use rustyline::completion::Completer;
use rustyline::error::ReadlineError;
use rustyline::highlight::Highlighter;
use rustyline::hint::Hinter;
use rustyline::history::FileHistory;
use rustyline::validate::{ValidationContext, ValidationResult, Validator};
use rustyline::{Config, Editor, Helper};

use super::session::{Session, is_incomplete};
use super::unreadable_input;
use crate::arguments::{ClientOptions, Language};
use crate::problem::{Problem, Result};
use crate::{server, tell};

/// In the home directory.
const HISTORY_FILE: &str = ".dunlin_history";
const MAX_HISTORY_ENTRIES: usize = 1000;

pub fn shell(options: &ClientOptions) -> Result<()> {
    let mut session = Session::open(options)?;
    let runtime = server::runtime("client", 1)?;
    if std::io::stdin().is_terminal() {
        runtime.block_on(converse(&mut session, options.language))
    } else {
        runtime.block_on(run_script(&mut session, options.language))
    }
}

/// Stops at the first failure, since later queries may depend on the one that failed.
async fn run_script(session: &mut Session<'_>, language: Option<Language>) -> Result<()> {
    let mut query = String::new();
    for line in std::io::stdin().lines() {
        query += &line.map_err(unreadable_input)?;
        if is_blank(&query) {
            query.clear();
        } else if is_incomplete(language, &query) {
            query.push('\n');
        } else {
            session.run(&std::mem::take(&mut query)).await?;
        }
    }
    if query.is_empty() { Ok(()) } else { session.run(&query).await }
}

fn is_blank(text: &str) -> bool {
    text.lines().map(str::trim).all(|line| line.is_empty() || line.starts_with("//"))
}

async fn converse(session: &mut Session<'_>, language: Option<Language>) -> Result<()> {
    let config = Config::builder().max_history_size(MAX_HISTORY_ENTRIES).map_err(unreadable_input)?;
    let mut editor: Editor<Fql, FileHistory> =
        Editor::with_config(config.auto_add_history(true).build()).map_err(unreadable_input)?;
    editor.set_helper(Some(Fql(language)));
    // The shell works without its history, so a file that cannot be read or written is passed over.
    let history = std::env::home_dir().map(|home| home.join(HISTORY_FILE));
    let _ = history.as_ref().map(|path| editor.load_history(path));

    tell("Type FQL, v10 or v4. Ctrl-C drops the query, and Ctrl-D leaves.");
    loop {
        let query = match editor.readline("> ") {
            Ok(query) if is_blank(&query) => continue,
            Ok(query) => query,
            Err(ReadlineError::Interrupted) => continue,
            Err(ReadlineError::Eof) => return Ok(()),
            Err(error) => return Err(unreadable_input(error)),
        };
        let _ = history.as_ref().map(|path| editor.append_history(path));
        let outcome = tokio::select! {
            outcome = session.run(&query) => outcome,
            _ = tokio::signal::ctrl_c() => Err(Problem::new("interrupted; the query may still take effect")),
        };
        outcome.unwrap_or_else(|problem| problem.report());
    }
}

/// Makes Enter start another line while the query is unfinished.
struct Fql(Option<Language>);

impl Validator for Fql {
    fn validate(&self, context: &mut ValidationContext) -> rustyline::Result<ValidationResult> {
        let is_unfinished = !is_blank(context.input()) && is_incomplete(self.0, context.input());
        Ok(if is_unfinished { ValidationResult::Incomplete } else { ValidationResult::Valid(None) })
    }
}

impl Completer for Fql {
    type Candidate = String;
}

impl Hinter for Fql {
    type Hint = String;
}

impl Highlighter for Fql {}

impl Helper for Fql {}
