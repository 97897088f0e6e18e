//! The `dunlin` command.

mod arguments;
mod client;
mod cluster;
mod directory;
mod node;
mod problem;
mod server;
mod settings;

use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

use clap::Parser;
use dunlin_topology::Topology;

use crate::arguments::{ClusterCommand, Command, TopologyCommand};
use crate::problem::{Problem, Result};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Start(options) => node::start(&options),
        Command::Node(options) => node::join(&options),
        Command::Cluster(ClusterCommand::Up(options)) => cluster::up(&options),
        Command::Topology(TopologyCommand::Check { file }) => check_topology(&file),
        Command::Query(options) => client::query(&options),
        Command::Shell(options) => client::shell(&options),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(problem) => {
            problem.report();
            ExitCode::FAILURE
        }
    }
}

fn check_topology(file: &Path) -> Result<()> {
    let topology = Topology::load(file).map_err(Problem::verbatim)?;
    show_warnings(&topology);
    print(topology.to_string().trim_end())
}

fn show_warnings(topology: &Topology) {
    topology.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
}

/// Writes a line of a command's result to standard output.
fn print(line: impl std::fmt::Display) -> Result<()> {
    writeln!(std::io::stdout(), "{line}").map_err(|error| match error.kind() {
        std::io::ErrorKind::BrokenPipe => Problem::Reported,
        _ => Problem::new(format_args!("cannot write the output: {error}")),
    })
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic when nobody is listening.
fn tell(line: impl std::fmt::Display) {
    let _ = writeln!(std::io::stderr(), "{line}");
}
