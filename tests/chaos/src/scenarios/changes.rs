//! Topology changes under load. `crate::change` has the checks that follow each of them.

use dunlin_harness::{FIRST_CLUSTER, PATIENCE, Result, Topology};

use super::COORDINATORS;
use crate::run::{Run, require};
use crate::workloads::Target;

pub async fn resharding(run: &mut Run) -> Result<()> {
    run.open_everywhere().await?;
    let original = run.cluster.select(|_| true);
    let plan = run.cluster.invoke_topology(run.cluster.endpoint(), "plan", &Topology::sharded())?;
    let plan = plan.succeed(PATIENCE).await?;
    require!(plan.contains("replica-3.q0"), "the plan should name the nodes to add: {plan}");

    run.announce("adding a data node and a query node to each replica");
    run.change(&Topology::sharded(), &[]).await?;
    let added: Vec<_> = run.cluster.select(|_| true).into_iter().filter(|node| !original.contains(node)).collect();
    require!(added.len() == 6, "{} processes were added, not 6", added.len());
    run.wait_until_divided().await?;

    run.announce("removing them again");
    let change = run.begin_change(Target::Endpoint, &Topology::three_replicas(), &added).await?;
    let all_steps = run.wait_for_step(&change, |steps| !steps.is_empty()).await?.steps.len();
    let leader = run.cluster.leader(COORDINATORS).await?;
    let remaining = run.wait_for_step(&change, |steps| steps.len() < all_steps).await?.steps.len();
    run.announce(format_args!("killing the coordinators' leader, with {remaining} of {all_steps} steps to go"));
    run.kill(&[leader]).await?;
    run.finish_change(change).await?;
    run.recover(&[leader]).await?;
    run.wait_until_divided().await
}

pub async fn five_replicas(run: &mut Run) -> Result<()> {
    run.open_everywhere().await?;
    run.announce("adding two replicas");
    run.change(&Topology::three_replicas().with_replica(4).with_replica(5), &[]).await?;
    run.wait_until_divided().await?;

    run.announce("killing two of the old replicas, to need the votes of the new");
    let old = run.cluster.select(|node| ["replica-1", "replica-2"].contains(&node.short_replica()));
    run.kill_and_recover(&old).await?;

    run.announce("removing the two new replicas");
    let new = run.cluster.select(|node| ["replica-4", "replica-5"].contains(&node.short_replica()));
    require!(new.len() == 4, "two replicas should have a node and a coordinator each, not {} processes", new.len());
    run.change(&Topology::three_replicas(), &new).await?;

    let leader = run.cluster.leader(FIRST_CLUSTER).await?;
    run.announce(format_args!("killing {}, as two of three are a quorum again", run.cluster[leader].replica));
    run.kill_and_recover(&run.replica_of(leader)).await?;
    run.wait_until_divided().await
}

/// Each removal follows the one before at once, so none may leave anything behind that blocks the next.
pub async fn removals(run: &mut Run) -> Result<()> {
    run.open_everywhere().await?;
    let topology = a_node_removes_itself(run, Topology::three_replicas()).await?;
    let topology = the_leader_is_removed(run, topology).await?;
    the_leaders_replica_is_removed(run, topology).await?;
    run.announce("waiting for the log to be trimmed, which no removed node may hold back");
    run.wait_for_trimming(FIRST_CLUSTER).await?;
    run.wait_until_divided().await
}

/// The command goes to a voter that does not lead, and removes it.
async fn a_node_removes_itself(run: &mut Run, topology: Topology) -> Result<Topology> {
    let leader = run.cluster.leader(FIRST_CLUSTER).await?;
    let followers: Vec<_> = run.cluster.data_nodes().into_iter().filter(|&node| node != leader).collect();
    let node = run.choose(&followers);
    run.announce(format_args!("asking {}, a voter, to replace itself", run.cluster[node].name));
    let topology = topology.with_nodes(run.cluster[node].short_replica(), &[1]);
    let change = run.begin_change(Target::Node(node), &topology, &[node]).await?;
    run.finish_change(change).await?;
    Ok(topology)
}

async fn the_leader_is_removed(run: &mut Run, topology: Topology) -> Result<Topology> {
    let leader = run.cluster.leader(FIRST_CLUSTER).await?;
    run.announce(format_args!("asking {}, the leader, to replace itself", run.cluster[leader].name));
    let topology = topology.with_nodes(run.cluster[leader].short_replica(), &[2]);
    let change = run.begin_change(Target::Node(leader), &topology, &[leader]).await?;
    run.finish_change(change).await?;
    Ok(topology)
}

/// The leader of the coordinators has to carry out its own removal.
async fn the_leaders_replica_is_removed(run: &mut Run, topology: Topology) -> Result<()> {
    let leader = run.cluster.leader(COORDINATORS).await?;
    run.announce(format_args!("replacing {}, where the coordinators' leader is", run.cluster[leader].replica));
    let topology = topology.with_replica(4).without_replica(run.cluster[leader].short_replica());
    run.change(&topology, &run.replica_of(leader)).await
}

pub async fn interrupted(run: &mut Run) -> Result<()> {
    run.open_everywhere().await?;
    let topology = nodes_restart_in_mid_change(run, Topology::three_replicas()).await?;
    let topology = a_voter_dies_as_it_is_removed(run, topology).await?;

    let dead = data_node(run, "replica-3.0")?;
    run.announce("killing replica-3.0 for good");
    run.kill(&[dead]).await?;
    run.cluster.wipe(dead)?;
    run.demand_progress().await?;
    unsafe_plans_change_nothing(run, &topology).await?;
    run.announce("replacing it");
    run.change(&topology.with_nodes("replica-3", &[1]), &[dead]).await?;

    run.announce("killing replica-1, to need the votes of both replacements");
    run.kill_and_recover(&run.replica_of(data_node(run, "replica-1.1")?)).await?;
    run.wait_until_divided().await
}

/// Both the node that gives up its shards and the one that takes them.
async fn nodes_restart_in_mid_change(run: &mut Run, topology: Topology) -> Result<Topology> {
    run.announce("replacing replica-1.0");
    let (old, topology) = (data_node(run, "replica-1.0")?, topology.with_nodes("replica-1", &[1]));
    let change = run.begin_change(Target::Endpoint, &topology, &[old]).await?;
    let is_added = |steps: &[String]| steps.first().is_some_and(|step| !step.starts_with("Add"));
    let progress = run.wait_for_step(&change, is_added).await?;
    run.cluster.refresh()?;
    let new = data_node(run, "replica-1.1")?;
    run.announce(format_args!("restarting it and its successor at the step {:?}", progress.steps[0]));
    run.kill(&[old, new]).await?;
    for node in [old, new] {
        run.cluster.restart(node)?;
    }
    run.finish_change(change).await?;
    run.end_outage(&[old, new]);
    Ok(topology)
}

/// It is gone before its shards and its vote have moved.
async fn a_voter_dies_as_it_is_removed(run: &mut Run, topology: Topology) -> Result<Topology> {
    run.announce("replacing replica-2.0");
    let (old, topology) = (data_node(run, "replica-2.0")?, topology.with_nodes("replica-2", &[1]));
    let change = run.begin_change(Target::Endpoint, &topology, &[old]).await?;
    let progress = run.wait_for_step(&change, |steps| !steps.is_empty()).await?;
    run.announce(format_args!("killing it for good at the step {:?}", progress.steps[0]));
    run.kill(&[old]).await?;
    run.finish_change(change).await?;
    Ok(topology)
}

/// The node of replica-3 is dead.
async fn unsafe_plans_change_nothing(run: &mut Run, topology: &Topology) -> Result<()> {
    run.refuse(&topology.clone().without_replica("replica-1"), "would lose its quorum").await?;
    run.refuse(&topology.clone().replacing("cluster-1:", "cluster-2:"), "cannot be removed").await?;
    run.refuse(&topology.clone().replacing("zone:", "zoen:"), "did you mean `zone`").await
}

fn data_node(run: &Run, name: &str) -> Result<usize> {
    run.cluster.find(&format!("{FIRST_CLUSTER}.{name}"))
}
