//! Two region groups, whose clients know only their own group's URL.
//!
//! That data stays in its group is shown in two ways, and each is also shown to find what is there. A marker that is
//! written to a database must turn up in the files of that cluster, and of no other. And every process must have
//! connections to the ports of its own group and none to the other's, where forwarding does make some.

use std::fs;
use std::io::ErrorKind;
use std::path::Path;

use dunlin_harness::{Client, Result, Role, Topology, wait_for};
use rand::RngExt;
use serde_json::json;

use crate::branch::Database;
use crate::run::{REGIONAL_CLUSTERS, Run, require};
use crate::sockets;
use crate::workloads::Target;

const WRITE: &str = "Marker.create({ value: marker }).value";

pub async fn region_groups(run: &mut Run) -> Result<()> {
    let (mut databases, mut markers) = (Vec::new(), Vec::new());
    for (group, cluster) in REGIONAL_CLUSTERS {
        let database = create_database(run, group, cluster).await?;
        run.open(database.clone(), [Target::Endpoint]).await?;
        markers.push(write_marker(run, &mut database.client()).await?);
        databases.push(database);
    }
    groups_are_not_connected(run)?;
    lose_a_replica_of_each_cluster(run, &databases).await?;

    for (database, marker) in databases.iter().zip(&markers) {
        let stray = the_other_group_refuses(run, database).await?;
        groups_are_not_connected(run)?;
        is_only_in(run, marker, &database.cluster).await?;
        require!(holders(run, &stray)?.is_empty(), "the data of a refused request was stored");
    }
    run.announce("each cluster's marker is in its own files alone, and no group is connected to the other");

    let two_groups = Topology::two_groups();
    let text = two_groups.text();
    let (start, end) = text.find("    cluster-2:").zip(text.rfind("  eu:")).ok_or("the topology has no cluster-2")?;
    run.refuse(&two_groups.clone().replacing(&text[start..end], ""), "still holds databases").await
}

pub async fn forwarding(run: &mut Run) -> Result<()> {
    let database = create_database(run, "eu", "cluster-1").await?;
    let abroad = Database { endpoint: run.cluster.endpoint_of("us")?.to_owned(), ..database };
    run.open(abroad.clone(), [Target::Endpoint]).await?;
    let marker = write_marker(run, &mut abroad.client()).await?;
    is_only_in(run, &marker, &abroad.cluster).await?;
    if sockets::are_visible() {
        require!(!crossings(run)?.is_empty(), "requests were forwarded, yet no connection between groups was found");
    }
    Ok(())
}

async fn create_database(run: &Run, group: &str, cluster: &str) -> Result<Database> {
    let database = run.create_database(group, cluster).await?;
    database.client().query("Collection.create({ name: 'Marker' })", json!({})).await?.success()?;
    Ok(database)
}

/// The leaders' replicas die together, and then three others.
async fn lose_a_replica_of_each_cluster(run: &mut Run, databases: &[Database]) -> Result<()> {
    for _ in 0..2 {
        let mut nodes = Vec::new();
        for database in databases {
            let leader = run.cluster.leader(&database.cluster).await?;
            run.announce(format_args!("killing {}, which leads", run.cluster[leader].replica));
            nodes.extend(run.replica_of(leader));
        }
        run.kill(&nodes).await?;
        run.demand_progress().await?;
        groups_are_not_connected(run)?;
        run.recover(&nodes).await?;
    }
    Ok(())
}

/// Sends a write to the other group's endpoint and to each of its nodes, and returns the marker that was in it.
async fn the_other_group_refuses(run: &mut Run, database: &Database) -> Result<String> {
    let marker = new_marker(run);
    let (home, other) = if database.cluster.starts_with("prod.us.") { ("us", "eu") } else { ("eu", "us") };
    let nodes = run.cluster.select(|node| node.group() == other && node.role != Role::Coordinator);
    for url in nodes.into_iter().map(|node| &*run.cluster[node].url).chain([run.cluster.endpoint_of(other)?]) {
        let reply = Client::with_secret(url, &database.secret).query(WRITE, json!({ "marker": marker })).await?;
        let message = reply.body["error"]["message"].as_str().unwrap_or_default();
        let names_home =
            message.contains(&format!("https://db.{home}.example.com")) || message.contains(&database.endpoint);
        require!(reply.status == 401 && names_home, "{other} should send a secret of {home} home: {reply}");
    }
    let count = database.client().query_linearized("Marker.all().count()", json!({})).await?.data()?;
    require!(count == 1, "a refused write reached its database, which has {count} markers");
    Ok(marker)
}

async fn write_marker(run: &mut Run, client: &mut Client) -> Result<String> {
    let marker = new_marker(run);
    let stored = client.query(WRITE, json!({ "marker": marker })).await?.data()?;
    require!(stored == marker, "the marker {marker} was stored as {stored}");
    Ok(marker)
}

/// Random, so that compression leaves it as it is.
fn new_marker(run: &mut Run) -> String {
    (0..16).map(|_| char::from(run.random.sample(rand::distr::Alphanumeric))).collect()
}

/// The marker is in the files of every data node of `cluster`, and of no other process.
async fn is_only_in(run: &Run, marker: &str, cluster: &str) -> Result<()> {
    let expected = run.cluster.select(|node| node.cluster() == cluster);
    wait_for(&format!("the marker to be in the files of {cluster}"), async || {
        let holders = holders(run, marker)?;
        if let Some(&stranger) = holders.iter().find(|node| !expected.contains(node)) {
            return Err(format!("{} holds data of {cluster}", run.cluster[stranger].name).into());
        }
        Ok((holders == expected).then_some(()))
    })
    .await
}

fn holders(run: &Run, marker: &str) -> Result<Vec<usize>> {
    let mut holders = Vec::new();
    for node in run.cluster.select(|_| true) {
        match contains(&run.cluster[node].data, marker) {
            Ok(true) => holders.push(node),
            Ok(false) => {}
            Err(error) => return Err(format!("cannot search {}: {error}", run.cluster[node].data.display()).into()),
        }
    }
    Ok(holders)
}

fn contains(directory: &Path, marker: &str) -> std::io::Result<bool> {
    for entry in fs::read_dir(directory)? {
        let path = entry?.path();
        let found = if path.is_dir() {
            contains(&path, marker)
        } else {
            fs::read(&path).map(|bytes| memchr::memmem::find(&bytes, marker.as_bytes()).is_some())
        };
        match found {
            // A running engine removes files.
            Err(error) if error.kind() == ErrorKind::NotFound => {}
            Ok(false) => {}
            found => return found,
        }
    }
    Ok(false)
}

fn groups_are_not_connected(run: &Run) -> Result<()> {
    if !sockets::are_visible() {
        run.announce("this system does not show connections, so they are not checked");
        return Ok(());
    }
    let crossings = crossings(run)?;
    require!(crossings.is_empty(), "these are connected to another region group: {crossings:?}");
    Ok(())
}

/// The names of the processes that have a connection to another group than their own.
fn crossings(run: &Run) -> Result<Vec<&str>> {
    let (inside, across): (Vec<_>, Vec<_>) =
        sockets::connections(&run.cluster)?.into_iter().partition(|(node, group)| run.cluster[*node].group() == group);
    for (group, _) in REGIONAL_CLUSTERS {
        require!(inside.iter().any(|(_, found)| found == group), "no connection was found even within {group}");
    }
    Ok(across.into_iter().map(|(node, _)| &*run.cluster[node].name).collect())
}
