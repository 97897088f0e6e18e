//! A nested GraphQL read through a node that holds no data.

use dunlin_harness::Result;
use serde_json::json;

use crate::run::{Run, require};

const SCHEMA: &str = "
    type Quay { size: Int  barges: [Barge] @relation }
    type Barge { quay: Quay  ports: [Port] @relation }
    type Port { name: String }
    type Query { quaysBySize(size: Int): [Quay] }";

const FILL: &str = "Set.sequence(0, size).forEach(_ => {
    let quay = Quay.create({ size: size })
    Set.sequence(0, size).forEach(_ => {
        barge_ports.create({ bargeID: Barge.create({ quay: quay }), portID: Port.create({ name: 'Leith' }) })
    })
})";

const QUERY: &str =
    "query ($size: Int) { quaysBySize(size: $size) { data { barges { data { ports { data { name } } } } } } }";

/// Each of the three levels takes one for its index pages, two more if a page lies in three shards, and one for its
/// documents.
const MAX_ROUND_TRIPS: u64 = 12;

/// `node` has no other client.
pub async fn round_trips_do_not_grow_with_rows(run: &Run, node: usize) -> Result<()> {
    let (sizes, mut client) = ([2, 12], run.cluster[node].client());
    client.post("/import", SCHEMA.into()).await?.success()?;
    for size in sizes {
        client.query(FILL, json!({ "size": size })).await?.success()?;
    }
    run.wait_until_divided().await?;
    client.post("/graphql", json!({ "query": "{ __typename }" }).to_string()).await?.success()?;

    for size in sizes {
        let before = run.status(node).await?.remote_reads;
        let reply =
            client.post("/graphql", json!({ "query": QUERY, "variables": { "size": size } }).to_string()).await?;
        let trips = run.status(node).await?.remote_reads - before;
        let barges = vec![json!({ "ports": { "data": [{ "name": "Leith" }] } }); size];
        let quays = vec![json!({ "barges": { "data": barges } }); size];
        require!(reply.body == json!({ "data": { "quaysBySize": { "data": quays } } }), "GraphQL gave {reply}");
        require!((1..=MAX_ROUND_TRIPS).contains(&trips), "{size} by {size} rows cost {trips} round trips");
        run.announce(format_args!("three levels of GraphQL, {size} by {size} rows, cost {trips} round trips"));
    }
    Ok(())
}
