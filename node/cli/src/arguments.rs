//! The command line. The doc comments here are its help text.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum};

/// A distributed document database that runs Fauna applications
#[derive(Parser)]
#[command(name = "dunlin", version)]
pub enum Command {
    /// Run a whole database in one process
    Start(ServerOptions),
    /// Run several nodes on this machine
    #[command(subcommand)]
    Cluster(ClusterCommand),
    /// Run one data or query node of a cluster
    Node(NodeOptions),
    /// Run one of a region group's coordinators
    Coordinator(NodeOptions),
    /// Let a stopped node or coordinator carry on after its cluster has lost its quorum for good
    Recover(crate::recover::RecoverOptions),
    /// Make a certificate authority for development, and certificates that it signs
    Certificates(crate::certificates::CertificatesOptions),
    /// Check, change and show the topology
    #[command(subcommand)]
    Topology(TopologyCommand),
    /// Deploy a topology on Kubernetes
    #[command(subcommand)]
    Deploy(crate::deploy::DeployCommand),
    /// Work with top-level databases
    #[command(subcommand)]
    Database(DatabaseCommand),
    /// Work with a database's schema
    #[command(subcommand)]
    Schema(SchemaCommand),
    /// Save one consistent snapshot of a running cluster, or of one database
    Backup(crate::client::BackupOptions),
    /// Load a backup into a running cluster
    Restore(crate::client::RestoreOptions),
    /// Load Fauna's exports, JSON or CSV into a database
    Import(crate::client::ImportOptions),
    /// Write one snapshot of a database, with its schema, as JSON Lines or CSV
    Export(crate::client::ExportOptions),
    /// Run one FQL query and print its result
    Query(QueryOptions),
    /// Run FQL queries as you type them
    Shell(ClientOptions),
}

#[derive(Subcommand)]
pub enum ClusterCommand {
    /// Run a topology as local processes with an endpoint for each region group, until Ctrl-C or SIGTERM
    Up(ClusterOptions),
}

#[derive(Subcommand)]
pub enum TopologyCommand {
    /// Report every problem in a topology file, or show what it describes
    Check {
        /// The topology file
        file: PathBuf,
    },
    /// Show the steps from the running topology to the one in a file
    Plan(ChangeOptions),
    /// Change the running topology to the one in a file, and wait until that is complete
    Apply(ChangeOptions),
    /// Show every cluster, replica and node, with leader, lag, shards and bytes
    Status(StatusOptions),
}

#[derive(Subcommand)]
pub enum DatabaseCommand {
    /// Create a top-level database, and print the secret of an admin key for it
    Create(DatabaseOptions),
}

#[derive(Subcommand)]
pub enum SchemaCommand {
    /// Print TypeScript types for the collections and functions of the secret's database
    Types(TargetOptions),
}

#[derive(Args)]
pub struct ChangeOptions {
    /// The topology file
    pub file: PathBuf,
    #[command(flatten)]
    pub fleet: FleetOptions,
}

#[derive(Args)]
pub struct StatusOptions {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
    #[command(flatten)]
    pub fleet: FleetOptions,
}

#[derive(Args)]
pub struct FleetOptions {
    /// Leave out every region group but this one
    #[arg(long, value_name = "NAME")]
    pub group: Option<String>,
    #[command(flatten)]
    pub target: TargetOptions,
}

#[derive(Args)]
pub struct DatabaseOptions {
    /// The database's name
    pub name: String,
    /// The cluster to put it on, such as cluster-2 [default: the emptiest]
    #[arg(long, value_name = "NAME")]
    pub cluster: Option<String>,
    #[command(flatten)]
    pub target: TargetOptions,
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
    /// A topology file, whose `host` patterns give every address
    #[arg(long, value_name = "FILE")]
    pub topology: Option<PathBuf>,
    /// This process's full name, such as prod.us.cluster-1.replica-1.0 or prod.us.coordinators.replica-1
    #[arg(long)]
    pub name: Option<String>,
    /// Stop when standard input closes, which is how the nodes of `cluster up` learn of its death
    #[arg(long, hide = true)]
    pub supervised: bool,
}

#[derive(Args)]
pub struct ClusterOptions {
    /// A topology file for a new data directory [default: three replicas]
    pub topology: Option<PathBuf>,
    #[command(flatten)]
    pub settings: SettingsOptions,
    /// The first region group's port, with the others after it; 0 picks free ones [default: 8443]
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
pub struct TargetOptions {
    /// The server's URL [default: the local server]
    #[arg(long, env = "FAUNA_ENDPOINT", value_name = "URL")]
    pub endpoint: Option<String>,
    /// The secret to use [default: the local server's root secret]
    #[arg(long, env = "FAUNA_SECRET", hide_env_values = true)]
    pub secret: Option<String>,
    /// The authority that signed an https endpoint's certificate, as a PEM file [default: the system's]
    #[arg(long, env = "FAUNA_CA", value_name = "FILE")]
    pub ca: Option<PathBuf>,
    /// The local server's data directory [default: dunlin-data]
    #[arg(long, env = "DUNLIN_DATA", value_name = "DIR")]
    pub data: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Language {
    #[value(alias = "10")]
    V10,
    #[value(alias = "4")]
    V4,
}

#[derive(Args)]
pub struct ClientOptions {
    #[command(flatten)]
    pub target: TargetOptions,
    /// The version of FQL [default: v4 for what is plainly v4, and otherwise v10]
    #[arg(long, value_enum)]
    pub language: Option<Language>,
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
