//! Dunlin against PostgreSQL: the same documents, queries, clients and checks, on three synced copies of each.
//!
//! The systems run one after the other, so that neither's background work falls on the other. Each tries every number
//! of clients, and every arrangement that might suit it, and is judged by its best.

mod chart;
mod dunlin;
mod peer;
mod report;
mod servers;

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};
use dunlin_harness::{Result, Settings};

use crate::documents::Documents;
use crate::ledger::Operation;
use crate::load::{self, Figures};

#[derive(Args)]
pub struct Options {
    /// Measures one system alone.
    #[arg(long)]
    only: Option<System>,
    /// What to measure, in this order.
    #[arg(long, value_delimiter = ',', default_value = "read,index,latency,create,update,increment")]
    workloads: Vec<Workload>,
    /// The numbers of clients to try.
    #[arg(long, value_delimiter = ',', default_value = "8,64", value_parser = value_parser!(u16).range(1..=512))]
    clients: Vec<u16>,
    /// How long each try is measured for, after half a second of warming up.
    #[arg(long, default_value = "3", value_parser = load::seconds)]
    seconds: Duration,
    /// How many documents each system starts with.
    #[arg(long, default_value_t = 100_000, value_parser = value_parser!(u32).range(16..=100_000_000))]
    documents: u32,
    /// Runs one node of Dunlin and one server of PostgreSQL, instead of three of each.
    #[arg(long)]
    one_node: bool,
    /// Writes the comparison to this file as an SVG chart.
    #[arg(long, value_name = "PATH", conflicts_with = "only")]
    chart: Option<PathBuf>,
    /// The directory of PostgreSQL's programs. By default it is the newest under /usr/lib/postgresql.
    #[arg(long, value_name = "DIRECTORY")]
    postgres: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum System {
    Dunlin,
    Postgres,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Workload {
    /// Read by id.
    Read,
    /// Read 16 documents by an index.
    Index,
    /// One client's create.
    Latency,
    /// Create a document.
    Create,
    /// Update two random documents.
    Update,
    /// Increment one document.
    Increment,
}

/// One try at a workload.
struct Trial {
    system: System,
    workload: Workload,
    /// Where the clients connect, and how.
    arrangement: &'static str,
    clients: usize,
    figures: Figures,
}

/// The trials so far.
#[derive(Default)]
struct Trials(Vec<Trial>);

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    // A missing PostgreSQL is reported before any time is spent.
    let wants_peer = options.only != Some(System::Dunlin);
    let programs = wants_peer.then(|| servers::find_programs(options.postgres.as_deref())).transpose()?;
    let cores = std::thread::available_parallelism()?;
    println!(
        "{} documents; {cores} cores shared by the servers and the load; {:?} a row.\n",
        options.documents, options.seconds
    );
    report::print_heading();
    let mut trials = Trials::default();
    if options.only != Some(System::Postgres) {
        dunlin::measure(dunlin, options, settings, &mut trials).await?;
    }
    if let Some(programs) = programs {
        peer::measure(&programs, options, &mut trials).await?;
    }
    let comparisons = report::compare(&trials.0, &options.workloads);
    report::print_comparisons(&comparisons);
    if let Some(path) = &options.chart {
        let written = std::fs::write(path, chart::draw(&comparisons));
        written.map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    }
    Ok(())
}

impl Options {
    fn documents(&self) -> Documents {
        Documents::indexed(self.documents)
    }

    fn client_counts(&self, workload: Workload) -> Vec<usize> {
        match workload {
            Workload::Latency => vec![1],
            _ => self.clients.iter().copied().map(usize::from).collect(),
        }
    }
}

impl System {
    fn name(self) -> &'static str {
        match self {
            Self::Dunlin => "Dunlin",
            Self::Postgres => "PostgreSQL",
        }
    }
}

impl Workload {
    fn operation(self) -> Operation {
        match self {
            Self::Read => Operation::Read,
            Self::Index => Operation::ReadGroup,
            Self::Latency | Self::Create => Operation::Create,
            Self::Update => Operation::UpdateTwo,
            Self::Increment => Operation::Increment,
        }
    }

    fn name(self) -> &'static str {
        if self == Self::Latency { "One client's create" } else { self.operation().name() }
    }
}

impl Trials {
    fn record(&mut self, trial: Trial) {
        report::print_trial(&trial);
        self.0.push(trial);
    }
}
