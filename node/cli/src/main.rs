//! The `dunlin` command.

mod addresses;
mod arguments;
mod auth;
mod certificates;
mod client;
mod cluster;
mod coordinator;
mod databases;
mod deploy;
mod directory;
mod membership;
mod monitoring;
mod node;
mod problem;
mod process;
mod recover;
mod security;
mod server;
mod settings;
mod topology;
mod tunnel;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;
use dunlin_model::CountingAllocator;

use crate::arguments::{ClusterCommand, Command, DatabaseCommand, SchemaCommand, TopologyCommand};
use crate::problem::{Problem, Result};

#[global_allocator]
static ALLOCATOR: CountingAllocator<mimalloc::MiMalloc> = CountingAllocator(mimalloc::MiMalloc);

fn main() -> ExitCode {
    dunlin_tls::install_provider();
    let outcome = match Command::parse() {
        Command::Start(options) => node::start(&options),
        Command::Node(options) => node::join(&options),
        Command::Coordinator(options) => coordinator::run(&options),
        Command::Recover(options) => recover::run(&options),
        Command::Certificates(options) => certificates::run(&options),
        Command::Cluster(ClusterCommand::Up(options)) => cluster::up(&options),
        Command::Topology(TopologyCommand::Check { file }) => topology::check(&file),
        Command::Topology(TopologyCommand::Plan(options)) => client::plan(&options),
        Command::Topology(TopologyCommand::Apply(options)) => client::apply(&options),
        Command::Topology(TopologyCommand::Status(options)) => client::status(&options),
        Command::Deploy(command) => deploy::run(command),
        Command::Database(DatabaseCommand::Create(options)) => client::create_database(&options),
        Command::Schema(SchemaCommand::Types(options)) => client::schema_types(&options),
        Command::Backup(options) => client::backup(&options),
        Command::Restore(options) => client::restore(&options),
        Command::Import(options) => client::import(&options),
        Command::Export(options) => client::export(&options),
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
