//! Losing whole replicas: every process in one, its coordinator too. A replica is given as any node in it.

use dunlin_harness::{FIRST_CLUSTER, Result, Role, Status};

use crate::run::{Run, require};

pub async fn plain(run: &mut Run) -> Result<()> {
    run.open_everywhere().await?;
    lose_replicas(run).await
}

pub async fn sharded(run: &mut Run) -> Result<()> {
    run.open_everywhere().await?;
    run.wait_until_divided().await?;
    lose_replicas(run).await?;
    run.wait_until_divided().await
}

pub async fn lose_replicas(run: &mut Run) -> Result<()> {
    kill_each_in_turn(run).await?;
    kill_all(run).await?;
    leave_one_behind_the_log(run).await?;
    wipe_one(run).await
}

/// The leader's goes first, and again whenever the new leader's has not had its turn.
async fn kill_each_in_turn(run: &mut Run) -> Result<()> {
    let mut remaining = run.cluster.data_nodes();
    while !remaining.is_empty() {
        let leader = run.cluster.leader(FIRST_CLUSTER).await?;
        let node = if remaining.contains(&leader) { leader } else { run.choose(&remaining) };
        let replica = run.replica_of(node);
        remaining.retain(|other| !replica.contains(other));
        let role = if node == leader { "leads" } else { "follows" };
        run.announce(format_args!("killing {}, which {role}", run.cluster[node].replica));
        run.kill_and_recover(&replica).await?;
    }
    Ok(())
}

async fn kill_all(run: &mut Run) -> Result<()> {
    run.announce("killing every replica at once");
    let nodes = run.cluster.select(|_| true);
    run.kill(&nodes).await?;
    run.recover(&nodes).await
}

async fn leave_one_behind_the_log(run: &mut Run) -> Result<()> {
    let node = run.choose(&run.cluster.data_nodes());
    run.announce(format_args!("killing {} until the log is trimmed past it", run.cluster[node].replica));
    let (replica, before) = (run.replica_of(node), data_statuses(run, node).await?);
    run.kill(&replica).await?;
    // These transfers are committed without the dead nodes, so they lack an entry that is then trimmed.
    run.demand_progress().await?;
    run.wait_for_trimming(FIRST_CLUSTER).await?;
    run.recover(&replica).await?;
    for (before, after) in before.iter().zip(data_statuses(run, node).await?) {
        let is_right = after.copies > 0 && after.raft_id == before.raft_id;
        require!(is_right, "a node behind the log should copy its shards and keep its id: {before:?}, {after:?}");
    }
    prove_vote(run, node).await
}

/// The log has been trimmed by now, so the data can come back only as a copy.
async fn wipe_one(run: &mut Run) -> Result<()> {
    let node = run.choose(&run.cluster.data_nodes());
    run.announce(format_args!("killing {} and removing its data directories", run.cluster[node].replica));
    let (replica, before) = (run.replica_of(node), data_statuses(run, node).await?);
    run.kill(&replica).await?;
    replica.iter().try_for_each(|&node| run.cluster.wipe(node))?;
    run.recover(&replica).await?;
    for (before, after) in before.iter().zip(data_statuses(run, node).await?) {
        let is_right = after.copies > 0 && after.raft_id != before.raft_id;
        require!(is_right, "a wiped node should copy its shards and take a new id: {before:?}, {after:?}");
    }
    prove_vote(run, node).await
}

/// With one of the other two dead, nothing commits unless the replica really counts towards the quorum.
async fn prove_vote(run: &mut Run, node: usize) -> Result<()> {
    let replica = run.replica_of(node);
    let others: Vec<_> = run.cluster.data_nodes().into_iter().filter(|other| !replica.contains(other)).collect();
    let leader = run.cluster.leader(FIRST_CLUSTER).await?;
    let other = if replica.contains(&leader) { run.choose(&others) } else { leader };
    run.announce(format_args!("it has copied its shards; killing {} to need its vote", run.cluster[other].replica));
    run.kill_and_recover(&run.replica_of(other)).await
}

async fn data_statuses(run: &Run, node: usize) -> Result<Vec<Status>> {
    let mut statuses = Vec::new();
    for node in run.replica_of(node).into_iter().filter(|&node| run.cluster[node].role == Role::Data) {
        statuses.push(run.status(node).await?);
    }
    Ok(statuses)
}
