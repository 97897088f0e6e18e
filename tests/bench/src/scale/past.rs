//! Reads in a database with a long past, against the same reads in a fresh one with the same present, on one node.

use std::path::Path;
use std::time::Instant;

use dunlin_harness::{ROOT_SECRET, Result, Server, Settings};
use serde_json::json;

use super::Options;
use crate::documents::{self, Documents, GROUP_SIZE};
use crate::fql::FqlSession;
use crate::items::{self, FILLING_CONNECTIONS, Items};
use crate::ledger::{COUNTER, Operation};
use crate::load::{self, Rounds};
use crate::samples::milliseconds;

/// So that nothing is collected before it has been read past.
const WHOLE_HISTORY: (&str, &str) = ("DUNLIN_LIMITS__HISTORY_GRACE_MS", "86400000");

/// A transaction leaves one version of a document at most, so it takes many clients to make versions quickly.
const INCREMENTING_CLIENTS: usize = 128;

const DELETES_PER_TRANSACTION: u32 = 1000;

/// The databases take this many turns each, so that a change in the machine's speed falls on both.
const TURNS: u32 = 5;

/// Numbers from 1 are in both databases, and are the ones that every read here returns.
const LIVE: Documents = Documents::indexed(GROUP_SIZE);

pub async fn versions(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let server = Server::start(dunlin, &[settings, &[WHOLE_HISTORY]].concat()).await?;
    let (url, start) = (server.url(), Instant::now());
    let (fresh, aged) = (create(url, "fresh").await?, create(url, "aged").await?);
    let mut sessions = aged.connect(&[url], INCREMENTING_CLIENTS).await?;
    load::share(&mut sessions, 0..options.versions, async |it, _| aged.ledger.run(it, Operation::Increment).await)
        .await?;
    aged.verify(url).await?;
    println!("One of 16 documents has {} old versions, written in {:.0?}.\n", options.versions, start.elapsed());

    let (by_id, all) = (format!("Item.byId('{COUNTER}')"), LIVE.members(0));
    let reads = [(by_id.as_str(), &[COUNTER][..]), ("Item.byGroup(0)", &all), ("Item.all()", &all)];
    compare(url, [&fresh, &aged], &reads, options).await
}

pub async fn deletes(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let server = Server::start(dunlin, &[settings, &[WHOLE_HISTORY]].concat()).await?;
    let (url, start) = (server.url(), Instant::now());
    let (fresh, aged) = (create(url, "fresh").await?, create(url, "aged").await?);
    for items in [&fresh, &aged] {
        let define = "Item.definition.update({ indexes: { byNumber: { values: [{ field: '.number' }] } } })";
        items.client(url).query(define, json!({})).await?.success()?;
    }
    // They come before the live documents in `byNumber`, like the finished jobs of a queue, and after them by id.
    let mut sessions = aged.connect(&[url], FILLING_CONNECTIONS).await?;
    for action in ["Item.create({ id: ID(n), number: -n })", "Item.byId(ID(n))!.delete()"] {
        let end = LIVE.count + 1 + options.deletes;
        let firsts = (LIVE.count + 1..end).step_by(DELETES_PER_TRANSACTION as usize);
        load::share(&mut sessions, firsts, async |session, first| {
            let end = end.min(first + DELETES_PER_TRANSACTION);
            session.evaluate(&format!("Set.sequence({first}, {end}).forEach(n => {action})")).await.map(drop)
        })
        .await?;
    }
    println!("Beside 16 documents, {} were created and deleted in {:.0?}.\n", options.deletes, start.elapsed());

    let all = LIVE.members(0);
    compare(url, [&fresh, &aged], &[("Item.byNumber()", &all), ("Item.all()", &all)], options).await
}

async fn create(url: &str, name: &str) -> Result<Items> {
    let mut session = FqlSession::open(url, ROOT_SECRET).await?;
    Items::create_in(&[url], &items::create_database(&mut session, name).await?, LIVE).await
}

/// Each of `reads` is a query and the documents that it returns.
async fn compare(url: &str, [fresh, aged]: [&Items; 2], reads: &[(&str, &[u32])], options: &Options) -> Result<()> {
    println!("| Query | Fresh p50, ms | Aged p50, ms | Aged / fresh | Aged, slowest, ms |\n|---|--:|--:|--:|--:|");
    let mut sessions = [[fresh.session(url).await?], [aged.session(url).await?]];
    for (query, expected) in reads {
        let read = async |session: &mut FqlSession| documents::check(session.evaluate(query).await?, expected);
        let mut rounds = [Rounds::default(), Rounds::default()];
        for _ in 0..TURNS {
            for (rounds, session) in rounds.iter_mut().zip(&mut sessions) {
                rounds.run(session, options.seconds / (2 * TURNS), &read).await?;
            }
        }
        let [fresh, aged] = rounds.map(Rounds::latencies);
        let (fresh, aged) = (fresh?.percentile(50), aged?);
        let ratio = aged.percentile(50).div_duration_f64(fresh);
        let [fresh, aged, slowest] = [fresh, aged.percentile(50), aged.percentile(100)].map(milliseconds);
        println!("| `{query}` | {fresh} | {aged} | {ratio:.2} | {slowest} |");
    }
    Ok(())
}
