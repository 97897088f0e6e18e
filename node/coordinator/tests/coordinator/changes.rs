//! Changes of topology under load.

use dunlin_coordinator::{Condition, GroupStatus, ProcessStatus, Role};
use tokio::time::timeout;

use crate::client::Client;
use crate::fleet::{CLUSTER, Fleet, PATIENCE, SHARDS, file};

const THREE: &str = "1=0 2=0 3=0";
const SHARDED: &str = "1=0,1,q0 2=0,1,q0 3=0,1,q0";

fn nodes(status: &GroupStatus) -> impl Iterator<Item = &ProcessStatus> {
    status.clusters.iter().flat_map(|cluster| &cluster.replicas).flat_map(|replica| &replica.nodes)
}

fn voters(status: &GroupStatus) -> Vec<&str> {
    nodes(status).filter(|node| node.is_voter).map(|node| node.name.strip_prefix("prod.us.").unwrap()).collect()
}

/// Whether each data node stores its share and no more, so that old owners have freed what they gave up.
fn is_even(status: &GroupStatus) -> bool {
    let cluster = &status.clusters[0];
    cluster.replicas.iter().all(|replica| {
        let data_nodes = || replica.nodes.iter().filter(|node| node.role == Role::Data);
        let share = cluster.bytes / data_nodes().count() as u64;
        share > 0 && data_nodes().all(|node| node.bytes.is_some_and(|bytes| bytes.abs_diff(share) <= share / 8))
    })
}

#[tokio::test]
async fn replicas_grow_even_out_and_shrink() {
    let mut fleet = Fleet::start(THREE).await;
    let client = Client::start(&fleet.nodes).await;
    let is_split = |status: &GroupStatus| status.clusters[0].shards as u64 * SHARDS.max_bytes >= 80_000;
    fleet.until("the shard to split", is_split).await;

    let status = fleet.change(SHARDED).await;
    assert!(
        nodes(&status).all(|node| node.condition == Condition::Up && (node.shards > 0) == (node.role != Role::Query))
    );
    println!("{}", fleet.until("the nodes to be even", is_even).await);

    let status = fleet.change(THREE).await;
    assert_eq!((nodes(&status).count(), fleet.left.len()), (6, 6));

    // They come back with the disks that they left with.
    fleet.change(SHARDED).await;
    fleet.until("the nodes to be even again", is_even).await;
    client.finish().await;
}

#[tokio::test]
async fn the_coordinators_follow_from_three_replicas_to_five_and_back() {
    let mut fleet = Fleet::start(THREE).await;
    let client = Client::start(&fleet.nodes).await;
    let status = fleet.change("1=0 2=0 3=0 4=0 5=0").await;
    assert_eq!(voters(&status).len(), 10);
    assert!(nodes(&status).all(|node| fleet.node(&node.name).status().voter));

    // Both leaders are among those that go.
    let leaders: Vec<_> = status.clusters.iter().map(|cluster| cluster.leader.as_ref().unwrap()).collect();
    let leads = |replica: &u8| leaders.iter().any(|leader| leader.contains(&format!(".r{replica}")));
    let staying: Vec<_> = (1..=5).rev().filter(|replica| !leads(replica)).take(3).collect();
    let shape: Vec<_> = staying.iter().map(|replica| format!("{replica}=0")).collect();
    let status = fleet.change(&shape.join(" ")).await;
    assert_eq!(voters(&status).len(), 6);
    assert!(leaders.iter().all(|leader| fleet.left.contains(leader)));

    let map = fleet.node(&format!("{CLUSTER}.r5.0")).map().unwrap();
    let urls = staying.iter().map(|replica| format!("http://prod.us.coordinators.r{replica}.invalid"));
    assert_eq!(map.directory.as_ref().unwrap().coordinators, Vec::from_iter(urls));

    // They come back with the logs in which they once led.
    let status = fleet.change("1=0 2=0 3=0 4=0 5=0").await;
    assert!(nodes(&status).all(|node| node.condition == Condition::Up) && voters(&status).len() == 10, "{status}");
    client.finish().await;
}

#[tokio::test]
async fn every_node_is_replaced_the_leader_too() {
    let mut fleet = Fleet::start(THREE).await;
    let client = Client::start(&fleet.nodes).await;
    let status = fleet.change("1=1 2=1 3=1").await;
    assert_eq!(voters(&status)[..3], ["cluster-1.r1.1", "cluster-1.r2.1", "cluster-1.r3.1"]);
    assert_eq!(fleet.left.len(), 3);
    client.finish().await;
}

#[tokio::test]
async fn a_node_that_is_dead_for_good_is_replaced() {
    let mut fleet = Fleet::start("1=0,1 2=0 3=0").await;
    let client = Client::start(&fleet.nodes).await;
    fleet.until("the nodes to be even", is_even).await;

    fleet.kill(&format!("{CLUSTER}.r1.0")).await;
    let status = fleet.until("the vote to pass on", |status| voters(status)[0] == "cluster-1.r1.1").await;
    assert!(status.to_string().contains("      0: down for "), "{status}");
    let refusal = fleet.coordinator().apply("test", &file("1=0,1 2=0")).await.unwrap_err().to_string();
    assert!(refusal.contains("First start or replace prod.us.cluster-1.r1.0."), "{refusal}");

    let status = fleet.change("1=1,2 2=0 3=0").await;
    assert!(nodes(&status).all(|node| node.condition == Condition::Up && node.shards > 0), "{status}");
    client.finish().await;
}

#[tokio::test]
async fn a_replica_that_is_dead_for_good_is_replaced_with_its_coordinator() {
    let mut fleet = Fleet::start(THREE).await;
    let client = Client::start(&fleet.nodes).await;
    fleet.kill(&format!("{CLUSTER}.r1.0")).await;
    fleet.kill("prod.us.coordinators.r1").await;
    let status = fleet.change("2=0 3=0 4=0").await;
    assert_eq!(voters(&status), fleet.names());

    // It turns up after all, with maps in which it still votes.
    fleet.coordinator().apply("test", &file("1=0 2=0 3=0")).await.unwrap();
    fleet.until("it to be awaited", |status| status.progress.waiting_for.is_some()).await;
    fleet.revive(&format!("{CLUSTER}.r1.0")).await;
    fleet.revive("prod.us.coordinators.r1").await;
    assert_eq!(voters(&fleet.complete().await), fleet.names());
    client.finish().await;
}

#[tokio::test]
async fn a_change_outlives_the_coordinators_that_began_it() {
    let mut fleet = Fleet::start(THREE).await;
    let client = Client::start(&fleet.nodes).await;
    let revision = fleet.coordinator().apply("test", &file("1=1,2 2=0,1 3=1")).await.unwrap();
    let has_begun = |status: &GroupStatus| status.clusters[0].replicas[0].nodes[0].condition == Condition::Up;
    let status = fleet.until("the first node to be added", has_begun).await;
    assert!(!status.progress.is_complete);

    let leader = fleet.coordinators().pop().unwrap().node().status().name;
    fleet.kill(&leader).await;
    fleet.wipe(&leader);
    let remaining = status.progress.steps.len();
    fleet.until("another to carry on", |status| status.progress.steps.len() + 2 < remaining).await;
    fleet.revive(&leader).await;
    let node = fleet.node(&leader).clone();
    fleet.until("the wiped one to vote again", move |_| node.status().voter).await;

    // With all of them down, the cluster serves, and its nodes restart from the map they saved.
    let all = ["r1", "r2", "r3"].map(|replica| format!("prod.us.coordinators.{replica}"));
    for name in &all {
        fleet.kill(name).await;
    }
    let restarted = format!("{CLUSTER}.r2.0");
    fleet.kill(&restarted).await;
    fleet.revive(&restarted).await;
    timeout(PATIENCE, fleet.node(&restarted).ready()).await.unwrap();
    for name in &all {
        fleet.revive(name).await;
    }

    let status = fleet.complete().await;
    assert_eq!((status.progress.revision, nodes(&status).count()), (revision, 8));
    client.finish().await;
}

#[tokio::test]
async fn a_move_to_a_node_that_dies_is_given_up() {
    let mut fleet = Fleet::start(THREE).await;
    let client = Client::start(&fleet.nodes).await;
    let full_speed = std::mem::replace(&mut fleet.log.copy_bytes_per_second, 1024);
    fleet.coordinator().apply("test", &file("1=1 2=0 3=0")).await.unwrap();
    let is_copying = |status: &GroupStatus| nodes(status).any(|node| node.incoming_shards > 0);
    fleet.until("the copy to start", is_copying).await;

    fleet.kill(&format!("{CLUSTER}.r1.1")).await;
    let status = fleet.until("the move to be given up", |status| !is_copying(status)).await;
    assert_eq!((status.progress.is_complete, voters(&status)[0]), (false, "cluster-1.r1.0"));

    fleet.log.copy_bytes_per_second = full_speed;
    assert_eq!(voters(&fleet.change("1=2 2=0 3=0").await)[0], "cluster-1.r1.2");
    client.finish().await;
}

#[tokio::test]
async fn the_map_follows_a_node_to_its_new_address() {
    let mut fleet = Fleet::start("1=0,q0").await;
    let name = format!("{CLUSTER}.r1.q0");
    fleet.kill(&name).await;
    let address = fleet.move_port(&name);
    fleet.revive(&name).await;
    let leader = fleet.node(&format!("{CLUSTER}.r1.0")).clone();
    fleet.until("the map to change", |_| leader.map().unwrap().nodes[1].address == address).await;
}
