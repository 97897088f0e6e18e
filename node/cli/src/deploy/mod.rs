//! `dunlin deploy`. The doc comments of its options are its help text.

mod output;
mod secrets;

use std::path::PathBuf;

use clap::{Args, Subcommand};
use dunlin_manifests::{DEFAULT_CLUSTER_DOMAIN, DEFAULT_IMAGE, Options};

use crate::print;
use crate::problem::{Problem, Result};
use crate::topology::Source;

#[derive(Subcommand)]
pub enum DeployCommand {
    /// Write the Kubernetes manifests of a topology, as kustomize directories
    Render(RenderOptions),
    /// Make the secrets and renew the certificates that rendered manifests refer to; their job runs this
    Secrets(SecretsOptions),
}

#[derive(Args)]
pub struct RenderOptions {
    /// The topology file
    file: PathBuf,
    /// Where to write. Files of an earlier run are replaced or removed, and no others are touched
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// The container image
    #[arg(long, default_value = DEFAULT_IMAGE)]
    image: String,
    /// The suffix of DNS names inside the Kubernetes cluster
    #[arg(long, value_name = "DOMAIN", default_value = DEFAULT_CLUSTER_DOMAIN)]
    cluster_domain: String,
    /// Let a pod run anywhere if no machine has its zone and type, as on a test cluster
    #[arg(long)]
    loose_placement: bool,
    /// Leave out the job that makes secrets and certificates, because you make them
    #[arg(long)]
    external_secrets: bool,
}

#[derive(Args)]
pub struct SecretsOptions {
    /// The topology.yaml that `deploy render` wrote
    #[arg(long, value_name = "FILE")]
    topology: PathBuf,
    /// The URL of the Kubernetes API
    #[arg(long, value_name = "URL")]
    api: String,
    /// A directory with the `token` and the `ca.crt` for that API
    #[arg(long, value_name = "DIR")]
    credentials: PathBuf,
    /// The suffix of DNS names inside the Kubernetes cluster
    #[arg(long, value_name = "DOMAIN", default_value = DEFAULT_CLUSTER_DOMAIN)]
    cluster_domain: String,
}

pub fn run(command: DeployCommand) -> Result<()> {
    match command {
        DeployCommand::Render(options) => render(options),
        DeployCommand::Secrets(options) => secrets::provide(&options),
    }
}

fn render(options: RenderOptions) -> Result<()> {
    let RenderOptions { file, out, image, cluster_domain, loose_placement, external_secrets } = options;
    let source = Source::load(&file)?;
    source.show_warnings();
    let options =
        Options { image, cluster_domain, is_placement_loose: loose_placement, has_external_secrets: external_secrets };
    output::write(&out, &dunlin_manifests::render(&source.topology, &options).map_err(Problem::new)?)?;
    print(format_args!("Wrote the manifests. Bring them up with: kubectl apply -k {}", out.display()))
}
