//! The memory and CPU of servers that have answered a few queries and now have nothing to do.

use std::path::Path;
use std::time::Instant;

use dunlin_harness::{Result, Settings, resident_bytes};
use tokio::time::sleep;

use super::Options;
use crate::documents::{Documents, GROUP_SIZE};
use crate::items::Items;
use crate::samples::megabytes;
use crate::servers::Servers;
use crate::usage::Processes;

/// CPU time is counted in hundredths of a second, so a share of 1% takes a while to show.
const WATCH_FACTOR: u32 = 5;

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    println!("| Servers | Idle process | Resident, MB | Share of a core |\n|---|---|--:|--:|");
    print_rows(&Servers::one(dunlin, settings).await?, options).await?;
    print_rows(&Servers::three(dunlin, settings).await?, options).await
}

async fn print_rows(servers: &Servers, options: &Options) -> Result<()> {
    Items::create(&servers.urls().await?, Documents::indexed(GROUP_SIZE)).await?;
    let nodes: Vec<_> = servers.nodes().await?.into_iter().map(|node| node.pid).collect();
    let coordinators = servers.pids().into_iter().filter(|pid| !nodes.contains(pid));
    let pids: Vec<_> = nodes.iter().copied().chain(coordinators).collect();
    let cpu = |pid| Processes::families(&[pid]).map(|process| process.cpu());

    sleep(options.seconds).await;
    let (start, before) = (Instant::now(), pids.iter().map(|&pid| cpu(pid)).collect::<Result<Vec<_>>>()?);
    sleep(options.seconds * WATCH_FACTOR).await;
    for (place, (&pid, before)) in pids.iter().zip(before).enumerate() {
        let role = match place {
            0 => "The leader",
            _ if place < nodes.len() => "A follower",
            _ => "A coordinator",
        };
        let share = 100.0 * cpu(pid)?.saturating_sub(before).div_duration_f64(start.elapsed());
        println!("| {} | {role} | {} | {share:.1}% |", servers.name(), megabytes(resident_bytes(pid)?));
    }
    Ok(())
}
