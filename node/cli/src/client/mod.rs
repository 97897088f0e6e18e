//! The commands that talk to a server.

mod session;
mod shell;

pub use shell::shell;

use self::session::Session;
use crate::arguments::QueryOptions;
use crate::problem::{Problem, Result};

/// Runs one query.
pub fn query(options: &QueryOptions) -> Result<()> {
    let mut session = Session::open(&options.client)?;
    match options.fql.as_str() {
        "-" => session.run(&std::io::read_to_string(std::io::stdin()).map_err(unreadable_input)?),
        fql => session.run(fql),
    }
}

fn unreadable_input(error: impl std::fmt::Display) -> Problem {
    Problem::new(format_args!("cannot read the input: {error}"))
}
