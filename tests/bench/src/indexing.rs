//! One node builds an index in the background, alone and while its documents are being read and updated.

use std::path::Path;
use std::time::{Duration, Instant};

use dunlin_harness::{Client, Result, Server, Settings};
use serde_json::json;
use tokio::time::sleep;

use crate::documents::Documents;
use crate::items::Items;
use crate::ledger::Operation;
use crate::samples::{Samples, milliseconds};
use crate::upkeep::Options;

const POLL_INTERVAL: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_secs(1800);

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let (server, documents) = (Server::start(dunlin, settings).await?, options.documents);
    let items = Items::create(&[server.url()], Documents::plain(documents)).await?;
    println!("{documents} documents.\n");
    println!("| Meanwhile, on one connection | Seconds | Documents a second | Queries | p50, ms | p99, ms |");
    println!("|---|--:|--:|--:|--:|--:|");
    let mut client = Client::new(server.url());
    for operation in [None, Some(Operation::Read), Some(Operation::Update)] {
        let define = "Item.definition.update({ indexes: { byNumber: {
            terms: [{ field: '.number' }], values: [{ field: '.updates' }]
        } } })";
        let start = Instant::now();
        client.query(define, json!({})).await?.success()?;
        let latencies = until_complete(server.url(), &items, operation).await?;
        let seconds = start.elapsed().as_secs_f64();
        let [median, tail] = [50, 99].map(|percent| milliseconds(latencies.percentile(percent)));
        let (name, rate) =
            (operation.map_or("Only asking for its status", Operation::name), f64::from(documents) / seconds);
        println!("| {name} | {seconds:.1} | {rate:.0} | {} | {median} | {tail} |", latencies.count());
        verify(&mut client, documents).await?;
        client.query("Item.definition.update({ indexes: null })", json!({})).await?.success()?;
    }
    Ok(())
}

/// Repeats `operation` until the index is complete, and returns how long each took.
async fn until_complete(url: &str, items: &Items, operation: Option<Operation>) -> Result<Samples> {
    let (mut client, mut session) = (items.client(url), items.session(url).await?);
    let (start, mut latencies) = (Instant::now(), Vec::new());
    while start.elapsed() < PATIENCE {
        let pause = Instant::now();
        match operation {
            Some(operation) => {
                while pause.elapsed() < POLL_INTERVAL {
                    let sent = Instant::now();
                    items.ledger.run(&mut session, operation).await?;
                    latencies.push(sent.elapsed());
                }
            }
            None => sleep(POLL_INTERVAL).await,
        }
        let sent = Instant::now();
        let status = client.query("Item.definition.indexes.byNumber?.status", json!({})).await?.data()?;
        latencies.extend(operation.is_none().then(|| sent.elapsed()));
        match status.as_str() {
            Some("complete") => return Samples::new(latencies),
            Some("building") => {}
            other => return Err(format!("the status of the index is {other:?}").into()),
        }
    }
    Err("the index was not built in time".into())
}

/// Checks that each document has one entry, which holds its present value.
async fn verify(client: &mut Client, documents: u32) -> Result<()> {
    let query = "Set.sequence(first, end).where(n =>
        Item.byNumber(n).count() != 1 || Item.byNumber(n, { from: Item.byId(n)!.updates, to: Item.byId(n)!.updates }).isEmpty()
    ).count()";
    for first in (1..=documents).step_by(10_000) {
        let end = (first + 10_000).min(documents + 1);
        let wrong = client.query(query, json!({ "first": first, "end": end })).await?.data()?;
        if wrong != 0 {
            return Err(format!("{wrong} documents from number {first} have wrong entries").into());
        }
    }
    Ok(())
}
