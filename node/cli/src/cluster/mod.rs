//! `dunlin cluster up`: a cluster as local processes behind one endpoint.
//!
//! The nodes are ordinary `dunlin node` processes, and this one is no part of the cluster: it starts them, asks each
//! for its status, and proxies to those that are ready. It restarts nothing, so that a failure can be watched.

mod child;
mod layout;
mod watch;

use std::sync::Arc;

use dunlin_api::Proxy;
use dunlin_host::SystemHost;
use dunlin_topology::Topology;
use futures_util::FutureExt;
use tokio::net::TcpListener;

use self::child::Children;
use self::layout::Layout;
use self::watch::{MANIFEST, Watcher};
use crate::arguments::ClusterOptions;
use crate::directory::ENDPOINT;
use crate::problem::{Problem, Result};
use crate::server;
use crate::settings::Settings;

pub fn up(options: &ClusterOptions) -> Result<()> {
    let settings = Settings::load(&options.settings)?;
    settings.refuse_membership("cluster up")?;
    server::start_logging(&settings.log_level)?;
    let mut address = server::resolve(&settings.listen)?;
    address.set_port(options.port.unwrap_or(address.port()));
    let topology = match &options.topology {
        Some(file) => Topology::load(file).map_err(Problem::verbatim)?,
        None => Topology::three_replicas(),
    };
    let plan = layout::Plan::new(&topology)?;

    server::runtime("endpoint", usize::MAX)?.block_on(async {
        let stop = server::stop_signal()?;
        let listener = server::listen(address, "--port")?;
        let layout = Layout::open(plan, &settings)?;
        let forget = || [MANIFEST, ENDPOINT].into_iter().try_for_each(|name| layout.directory.remove(name));
        forget()?;
        let mut children = Children::default();
        let outcome = run(&topology, &layout, &mut children, listener, stop).await;
        children.stop().await;
        outcome.and(forget())
    })
}

async fn run(
    topology: &Topology,
    layout: &Layout,
    children: &mut Children,
    listener: TcpListener,
    stop: impl Future<Output = ()>,
) -> Result<()> {
    let stop = stop.shared();
    let url = server::url(&listener)?;
    let proxy = Proxy::new(layout.nodes.iter().map(|node| node.ports.http_address())).map_err(Problem::new)?;
    let pids = layout.nodes.iter().map(|node| children.spawn(node)).collect::<Result<_>>()?;
    let watcher = Watcher::new(layout, proxy.clone(), &url, pids)?;

    // Ctrl-C reaches the nodes too. The signal comes first in each race, so that their exits are not taken for faults.
    tokio::select! {
        biased;
        () = stop.clone() => return Ok(()),
        exit = children.next_exit() => return Err(exit.into_problem()),
        () = watcher.all_ready() => {}
    }
    crate::show_warnings(topology);
    watcher.write_manifest()?;
    server::announce(&layout.directory, &url)?;

    let report_exits = async {
        tokio::select! {
            biased;
            () = stop.clone() => {}
            () = children.report_exits() => {}
        }
        std::future::pending().await
    };
    tokio::select! {
        () = proxy.serve(listener, Arc::new(SystemHost), stop.clone()) => Ok(()),
        () = watcher.follow() => Ok(()),
        () = report_exits => Ok(()),
    }
}
