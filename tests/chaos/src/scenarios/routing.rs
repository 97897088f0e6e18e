//! Reaching shards from a node that has none, and with no coordinator to ask.

use dunlin_harness::{Result, Role};
use serde_json::{Value, json};

use super::replica_loss::lose_replicas;
use crate::run::{Run, require};
use crate::workloads::Target;

const PAGE_SIZE: usize = 100;

/// The page's own documents lie in a few shards, which are read in turn. What they refer to is read all at once.
const MAX_ROUND_TRIPS: u64 = 10;

pub async fn round_trips(run: &Run) -> Result<()> {
    let nodes = run.cluster.select(|node| node.role == Role::Query);
    a_page_of_references_costs_few_round_trips(run, &nodes).await?;
    super::nesting::round_trips_do_not_grow_with_rows(run, nodes[0]).await?;
    query_nodes_hold_nothing(run, &nodes).await
}

pub async fn query_nodes(run: &mut Run) -> Result<()> {
    let nodes = run.cluster.select(|node| node.role == Role::Query);
    run.open(run.root_database(), nodes.iter().copied().map(Target::Node)).await?;
    lose_replicas(run).await?;
    run.wait_until_divided().await?;
    query_nodes_hold_nothing(run, &nodes).await
}

async fn query_nodes_hold_nothing(run: &Run, nodes: &[usize]) -> Result<()> {
    let division = run.operator().division().await?;
    for &node in nodes {
        let share = division.share(&run.cluster[node].name)?;
        require!(share.shards == 0 && share.bytes == Some(0), "a query node holds data: {share:?}");
    }
    Ok(())
}

/// Each way of asking goes to a node of its own, which has nothing cached and no other client.
async fn a_page_of_references_costs_few_round_trips(run: &Run, nodes: &[usize]) -> Result<()> {
    let schema = r#"["Author", "Book"].forEach(name => Collection.create({ name: name }))"#;
    let books = "Set.sequence(0, count).forEach(n => Book.create({
        id: ID(n + 1), author: Author.create({ number: n, life: life })
    }))";
    let mut operator = run.operator();
    operator.query(schema, json!({})).await?.success()?;
    operator.query(books, json!({ "count": PAGE_SIZE, "life": "long ".repeat(100) })).await?.success()?;
    run.wait_until_divided().await?;

    let ways = [
        ("Book.all().pageSize(count) { author { number } }", "/author/number"),
        ("Book.all().map(.author).pageSize(count)", "/number"),
        ("Book.all().map(book => book.author.number).pageSize(count)", ""),
    ];
    for (&node, (query, path)) in nodes.iter().zip(ways) {
        let mut client = run.cluster[node].client();
        client.query_linearized("[Author, Book].length", json!({})).await?.success()?;
        let before = run.status(node).await?.remote_reads;
        let page = client.query(query, json!({ "count": PAGE_SIZE })).await?.data()?;
        let trips = run.status(node).await?.remote_reads - before;
        let numbers = page["data"].as_array().into_iter().flatten().map(|item| item.pointer(path).cloned());
        require!(numbers.eq((0..PAGE_SIZE).map(|number| Some(Value::from(number)))), "`{query}` gave {page}");
        require!((1..=MAX_ROUND_TRIPS).contains(&trips), "`{query}` cost {trips} round trips");
        run.announce(format_args!("{PAGE_SIZE} references cost {trips} round trips: {query}"));
    }
    Ok(())
}

pub async fn coordinator_outage(run: &mut Run) -> Result<()> {
    run.open_everywhere().await?;
    run.wait_until_divided().await?;
    run.announce("killing every coordinator");
    let coordinators = run.cluster.select(|node| node.role == Role::Coordinator);
    run.kill(&coordinators).await?;
    run.demand_progress().await?;

    let node = run.choose(&run.cluster.data_nodes());
    run.announce(format_args!("killing the nodes of {}", run.cluster[node].replica));
    let replica: Vec<_> = run.replica_of(node).into_iter().filter(|node| !coordinators.contains(node)).collect();
    run.kill_and_recover(&replica).await?;

    run.announce("killing every node, to restart from the maps that they saved");
    let nodes = run.cluster.select(|node| node.role != Role::Coordinator);
    run.kill(&nodes).await?;
    run.recover(&nodes).await?;

    run.announce("restarting the coordinators");
    run.recover(&coordinators).await?;
    run.wait_until_divided().await
}
