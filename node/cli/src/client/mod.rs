//! The commands that talk to a server.

mod backup;
mod database;
mod export;
mod group;
mod import;
mod remote;
mod retry;
mod schema_types;
mod session;
mod shell;
mod target;
mod topology;
mod typescript;

pub use backup::{BackupOptions, RestoreOptions, backup, restore};
pub use database::create_database;
pub use export::{ExportOptions, export};
pub use import::{ImportOptions, import};
pub use schema_types::schema_types;
pub use shell::shell;
pub use topology::{apply, plan, status};

use self::session::Session;
use crate::arguments::QueryOptions;
use crate::problem::{Problem, Result};

/// Runs one query.
pub fn query(options: &QueryOptions) -> Result<()> {
    let mut session = Session::open(&options.client)?;
    let text = match options.fql.as_str() {
        "-" => &std::io::read_to_string(std::io::stdin()).map_err(unreadable_input)?,
        fql => fql,
    };
    crate::server::runtime("client", 1)?.block_on(session.run(text))
}

fn unreadable_input(error: impl std::fmt::Display) -> Problem {
    Problem::new(format_args!("cannot read the input: {error}"))
}
