//! `dunlin recover`: lets a stopped node or coordinator carry on after its cluster has lost its quorum for good.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::Args;
use dunlin_cluster::{ClusterAdmin, LostReplicas, Survivor, Takeover, TcpTransport};
use dunlin_coordinator::Role;
use dunlin_host::{Host, SystemHost};
use dunlin_proto::map::NodeHealth;
use dunlin_store::{DiskSettings, LocalDisk};

use crate::arguments::NodeOptions;
use crate::directory::{Directory, failure};
use crate::membership::Membership;
use crate::problem::{Problem, Result, refuse};
use crate::settings::Settings;
use crate::{print, process, security, server};

#[derive(Args)]
pub struct RecoverOptions {
    #[command(flatten)]
    node: NodeOptions,
    /// Follow the voter of this node's replica, which wrote this file when it was recovered
    #[arg(long, value_name = "FILE")]
    ticket: Option<PathBuf>,
    /// Do it. Without this, the command only says what it would do
    #[arg(long)]
    accept_data_loss: bool,
}

const NOT_DONE: &str = "Nothing has changed. To go ahead, run this again with --accept-data-loss.";

pub fn run(options: &RecoverOptions) -> Result<()> {
    let settings = process::load_settings(&options.node)?;
    let membership = Membership::from_settings(&settings)?;
    let directory = Directory(settings.data.clone());
    // Opening the disk would make it.
    if !directory.path("format").exists() {
        refuse!("there is no data in {}; name the surviving data directory with --data", directory.0.display());
    }
    let is_coordinator = membership.fleet.as_ref().is_some_and(|fleet| fleet.role == Role::Coordinator);
    let engine = if is_coordinator { settings.coordinator_engine } else { settings.storage.engine };
    let disk = LocalDisk::open(&directory.0, DiskSettings { engine, ..settings.storage }).map_err(Problem::new)?;
    let survivor = Survivor::open(&membership.cluster, &membership.name, &SystemHost, Arc::new(disk));
    let survivor = survivor.map_err(Problem::new)?;
    if let Some(ticket) = &options.ticket {
        return follow(survivor, ticket, options.accept_data_loss);
    }

    let lost = if membership.fleet.is_some() { LostReplicas::Dropped } else { LostReplicas::Awaited };
    let takeover = survivor.plan(&lost).map_err(Problem::new)?;
    check_others(&ask_others(&survivor, &membership, &settings)?, &takeover)?;
    describe(&membership, &takeover)?;
    if !options.accept_data_loss {
        return print(NOT_DONE);
    }
    let (ticket, companions) =
        (format!("recovery-{:016x}.ticket", takeover.cluster_id()), takeover.companions.join(", "));
    directory.write_bytes(&ticket, &takeover.ticket())?;
    survivor.take_over(takeover).map_err(Problem::new)?;
    if !companions.is_empty() {
        let ticket = directory.path(&ticket);
        print(format_args!("Now stop {companions}, and recover each with --ticket {}", ticket.display()))?;
    }
    print(format_args!("Recovered. Start {} as usual.", membership.name))
}

fn follow(survivor: Survivor, ticket: &Path, is_accepted: bool) -> Result<()> {
    let ticket = std::fs::read(ticket).map_err(|error| failure("read", ticket, &error))?;
    let founding = survivor.check_ticket(&ticket).map_err(Problem::new)?;
    print("All that this node has applied is in the voter's log, so it can carry on with its data.")?;
    if !is_accepted {
        return print(NOT_DONE);
    }
    survivor.follow(founding).map_err(Problem::new)?;
    print("Recovered. Start it as usual.")
}

fn ask_others(survivor: &Survivor, membership: &Membership, settings: &Settings) -> Result<Vec<NodeHealth>> {
    let Some(secret) = &settings.cluster.secret else { return Ok(Vec::new()) };
    // As for a running node, an address in the settings wins over the map's.
    let mut nodes = survivor.nodes();
    nodes.extend(membership.members.iter().map(|member| (member.name.clone(), member.address.clone())));
    nodes.retain(|(name, _)| *name != membership.name);
    let transport = security::transport(TcpTransport::none(), settings, security::load_tls(settings, true)?.as_ref());
    Ok(server::runtime("client", 1)?.block_on(async {
        ClusterAdmin::new(&membership.cluster, secret, Arc::new(SystemHost), transport).health(&nodes).await
    }))
}

/// Silence proves nothing, but an answer can show that recovering here would throw away data for no reason.
fn check_others(others: &[NodeHealth], takeover: &Takeover) -> Result<()> {
    if let Some(NodeHealth { name, .. }) = others.iter().find(|other| other.is_current) {
        refuse!("the node {name} has been in touch with a quorum in the last 5 seconds; start this node as usual");
    }
    if let Some(NodeHealth { name, .. }) = others.iter().find(|other| other.applied_entries > takeover.entries) {
        refuse!("the node {name} has more of the log than this one; recover its replica, or stop it to lose that much");
    }
    Ok(())
}

fn describe(Membership { name, cluster, .. }: &Membership, takeover: &Takeover) -> Result<()> {
    let Takeover { entries, time, unconfirmed, fenced, .. } = takeover;
    let (time, now) = (time.micros(), SystemHost.wall_clock_micros());
    let fenced = if fenced.is_empty() { "none".to_owned() } else { fenced.join(", ") };
    print(format_args!(
        "{name} becomes the only voter of {cluster}.\n\
         Kept: {entries} log entries, up to txn_ts {time}, which was {} seconds ago.\n\
         Lost: every write that the other replicas committed after that, even if it was acknowledged.\n\
         Unconfirmed transactions that will take effect, though their clients may have seen an error: {unconfirmed}.\n\
         Fenced out, and able to return only with empty data directories: {fenced}.",
        now.saturating_sub(time) / 1_000_000
    ))
}
