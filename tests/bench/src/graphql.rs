//! A nested read through GraphQL, against the same read in both FQLs.

use std::path::Path;
use std::time::{Duration, Instant};

use dunlin_harness::{Client, Result, Server, Settings};
use serde_json::{Value, json};

use crate::samples::{Samples, milliseconds};

/// The languages take turns of this length, so that a change in the machine's speed falls on all alike.
const TURN: Duration = Duration::from_millis(100);

const SCHEMA: &str = "
    type Pier { name: String!  boats: [Boat] @relation }
    type Boat { name: String!  pier: Pier  skipper: Skipper }
    type Skipper { name: String! }
    type Query { allPiers: [Pier] }";

/// FQL v10 cannot read the indexes that an import makes.
const V10_INDEX: &str = r#"Boat.definition.update({ indexes: { byPier: { terms: [{ field: ".pier" }] } } })"#;

const FILL: &str = "let pier = Pier.create({ name: 'pier' })
    Set.sequence(0, width).forEach(_ => Boat.create({ name: 'boat', pier: pier, skipper: Skipper.create({ name: 'skipper' }) }))";

const GRAPHQL: &str = "{ allPiers { data { name boats { data { name skipper { name } } } } } }";

const V10: &str = "{ allPiers: { data: Pier.all().take(50).toArray().map(pier => {
    name: pier.name, boats: { data: Boat.byPier(pier).take(50).toArray() { name, skipper { name } } }
}) } }";

#[derive(clap::Args)]
pub struct Options {
    /// How many piers there are, and how many boats each has.
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u8).range(1..=50))]
    width: u8,
    /// How many turns of 100 ms each language gets.
    #[arg(long, default_value_t = 30, value_parser = clap::value_parser!(u16).range(1..=6000))]
    turns: u16,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let server = Server::start(dunlin, settings).await?;
    let (mut client, width) = (Client::new(server.url()), usize::from(options.width));
    client.post("/import", SCHEMA.into()).await?.success()?;
    client.query(V10_INDEX, json!({})).await?.success()?;
    for _ in 0..width {
        client.query(FILL, json!({ "width": width })).await?.success()?;
    }
    let boats = vec![json!({ "name": "boat", "skipper": { "name": "skipper" } }); width];
    let expected =
        json!({ "allPiers": { "data": vec![json!({ "name": "pier", "boats": { "data": boats } }); width] } });

    let mut languages = [
        ("GraphQL", "/graphql", json!({ "query": GRAPHQL }), "data"),
        ("FQL v10", "/query/1", json!({ "query": V10 }), "data"),
        ("FQL v4", "/", v4_query(), "resource"),
    ]
    .map(|(name, path, body, field)| (name, path, body.to_string(), field, Vec::new()));
    // The first turn fills caches, and is not measured.
    for turn in 0..=options.turns {
        for (name, path, body, field, latencies) in &mut languages {
            let end = Instant::now() + TURN;
            while Instant::now() < end {
                let start = Instant::now();
                let reply = client.post(path, body.clone()).await?;
                latencies.extend((turn > 0).then(|| start.elapsed()));
                if reply.body[*field] != expected {
                    return Err(format!("{name} gave {reply}").into());
                }
            }
        }
    }

    println!("{width} piers with {width} boats each, and each boat's skipper; one node, one connection.\n");
    println!("| Language | Reads | p50, ms | p99, ms | GraphQL's p50 over this |\n|---|--:|--:|--:|--:|");
    let mut graphql = None;
    for (name, .., latencies) in languages {
        let latencies = Samples::new(latencies)?;
        let ratio = graphql.get_or_insert(latencies.percentile(50)).div_duration_f64(latencies.percentile(50));
        let [median, tail] = [50, 99].map(|percent| milliseconds(latencies.percentile(percent)));
        println!("| {name} | {} | {median} | {tail} | {ratio:.2} |", latencies.count());
    }
    Ok(())
}

fn v4_query() -> Value {
    let get = |reference: Value| json!({ "get": reference });
    let field = |name: &str, document: &str| json!({ "select": ["data", name], "from": { "var": document } });
    let page = |set: Value, document: &str, fields: Value| {
        let body = json!({ "let": [{ document: get(json!({ "var": "ref" })) }], "in": { "object": fields } });
        json!({ "map": { "lambda": "ref", "expr": body }, "collection": { "paginate": set, "size": 50 } })
    };
    let skipper = json!({ "select": ["data", "name"], "from": get(field("skipper", "boat")) });
    let boats = page(
        json!({ "match": { "index": "boat_pier_by_pier" }, "terms": { "var": "ref" } }),
        "boat",
        json!({ "name": field("name", "boat"), "skipper": { "object": { "name": skipper } } }),
    );
    let piers = json!({ "match": { "index": "allPiers" } });
    json!({ "object": { "allPiers": page(piers, "pier", json!({ "name": field("name", "pier"), "boats": boats })) } })
}
