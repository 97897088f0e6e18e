//! The command line. The doc comments here are its help text.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

/// A distributed document database that runs Fauna applications
#[derive(Parser)]
#[command(name = "dunlin", version)]
pub enum Command {
    /// Run a whole database in one process
    Start(ServerOptions),
    /// Run several nodes on this machine
    #[command(subcommand)]
    Cluster(ClusterCommand),
    /// Run one node of a cluster
    Node(NodeOptions),
    /// Work with topology files
    #[command(subcommand)]
    Topology(TopologyCommand),
    /// Run one FQL query and print its result
    Query(QueryOptions),
    /// Run FQL queries as you type them
    Shell(ClientOptions),
}

#[derive(Subcommand)]
pub enum ClusterCommand {
    /// Run a topology as local processes behind one endpoint, until Ctrl-C or SIGTERM
    Up(ClusterOptions),
}

#[derive(Subcommand)]
pub enum TopologyCommand {
    /// Report every problem in a topology file, or show what it describes
    Check {
        /// The topology file
        file: PathBuf,
    },
}

#[derive(Args)]
pub struct SettingsOptions {
    /// A settings file: TOML, or YAML if its name ends in .yaml or .yml
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// The data directory [default: dunlin-data]
    #[arg(long, value_name = "DIR")]
    pub data: Option<PathBuf>,
}

#[derive(Args)]
pub struct ServerOptions {
    #[command(flatten)]
    pub settings: SettingsOptions,
    /// Where to serve HTTP; port 0 picks a free one [default: 127.0.0.1:8443]
    #[arg(long, value_name = "HOST:PORT")]
    pub listen: Option<String>,
}

#[derive(Args)]
pub struct NodeOptions {
    #[command(flatten)]
    pub server: ServerOptions,
    /// Stop when standard input closes, which is how the nodes of `cluster up` learn of its death
    #[arg(long, hide = true)]
    pub supervised: bool,
}

#[derive(Args)]
pub struct ClusterOptions {
    /// A topology file [default: three replicas]
    pub topology: Option<PathBuf>,
    #[command(flatten)]
    pub settings: SettingsOptions,
    /// The endpoint's port; 0 picks a free one [default: 8443]
    #[arg(long, value_name = "N")]
    pub port: Option<u16>,
}

#[derive(Args)]
pub struct QueryOptions {
    /// The query, or - to read it from standard input
    #[arg(allow_negative_numbers = true)]
    pub fql: String,
    #[command(flatten)]
    pub client: ClientOptions,
}

#[derive(Args)]
pub struct ClientOptions {
    /// The server's URL [default: the local server]
    #[arg(long, env = "FAUNA_ENDPOINT", value_name = "URL")]
    pub endpoint: Option<String>,
    /// The secret to use [default: the local server's root secret]
    #[arg(long, env = "FAUNA_SECRET", hide_env_values = true)]
    pub secret: Option<String>,
    /// The local server's data directory [default: dunlin-data]
    #[arg(long, env = "DUNLIN_DATA", value_name = "DIR")]
    pub data: Option<PathBuf>,
    /// How to print results; simple and tagged are JSON
    #[arg(long, default_value = "decorated", value_parser = ["decorated", "simple", "tagged"])]
    pub format: String,
    /// Whether to check types before running [default: as the database says]
    #[arg(long, value_name = "BOOL")]
    pub typecheck: Option<bool>,
    /// How long a query may run [default: 120000]
    #[arg(long, value_name = "MILLISECONDS")]
    pub timeout: Option<u64>,
}
