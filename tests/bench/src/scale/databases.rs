//! One database on three replicas, alone and then among many. Each has its own collection, index, key and documents.

use std::cell::RefCell;
use std::path::Path;
use std::time::Instant;

use dunlin_harness::{ROOT_SECRET, Result, Settings};
use futures_util::future::try_join_all;
use serde_json::json;

use super::Options;
use crate::documents::{Documents, GROUP_SIZE};
use crate::fql::FqlSession;
use crate::items::{self, Items};
use crate::ledger::Operation;
use crate::load;
use crate::samples::{megabytes, microseconds, milliseconds};
use crate::servers::Servers;

const DOCUMENTS: Documents = Documents::indexed(GROUP_SIZE);
const CREATING_CONNECTIONS: usize = 8;

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let servers = Servers::three(dunlin, settings).await?;
    let urls = servers.urls().await?;
    let mut sessions = try_join_all((0..CREATING_CONNECTIONS).map(|_| FqlSession::open(urls[0], ROOT_SECRET))).await?;
    let first =
        Items::create_in(&urls, &items::create_database(&mut sessions[0], "tenant_0").await?, DOCUMENTS).await?;
    let secrets = RefCell::new(vec![first.secret.clone()]);
    println!("| Databases | In use | Query | Per second | p50, ms | p99, ms | Servers' CPU, µs each | Memory, MB |");
    println!("|--:|--:|---|--:|--:|--:|--:|--:|");
    print_rows(&servers, &first, 1, std::slice::from_ref(&first.secret), options).await?;

    let start = Instant::now();
    load::share(&mut sessions, 1..options.databases, async |session, number| {
        let admin = items::create_database(session, &format!("tenant_{number}")).await?;
        session.sign_in(&admin);
        let secret = items::define(session, DOCUMENTS).await?;
        secrets.borrow_mut().push(secret);
        session.insert(DOCUMENTS, 1..DOCUMENTS.count + 1).await
    })
    .await?;
    eprintln!("The other databases were made in {:.0?}.", start.elapsed());
    for url in &urls {
        first.client(url).query_linearized("0", json!({})).await?.success()?;
    }
    let secrets = secrets.into_inner();
    print_rows(&servers, &first, secrets.len(), &secrets[..1], options).await?;
    // From here on, the ledger also counts the writes to other databases.
    first.verify(urls[0]).await?;
    print_rows(&servers, &first, secrets.len(), &secrets, options).await
}

/// Each request goes to the database of one of `secrets`, at random.
async fn print_rows(
    servers: &Servers,
    items: &Items,
    databases: usize,
    secrets: &[String],
    options: &Options,
) -> Result<()> {
    let urls = servers.urls().await?;
    // A node's first request for a database loads its key and schema, and is not what is being measured.
    for url in &urls {
        let first_read = async |session: &mut FqlSession, secret: &String| {
            session.sign_in(secret);
            items.ledger.run(session, Operation::Read).await
        };
        load::share(&mut items.connect(&[url], CREATING_CONNECTIONS).await?, secrets.iter(), first_read).await?;
    }
    let mut sessions = items.connect(&urls, options.clients.into()).await?;
    for operation in [Operation::Read, Operation::Create] {
        let request = async |session: &mut FqlSession| {
            session.sign_in(&secrets[rand::random_range(0..secrets.len())]);
            items.ledger.run(session, operation).await
        };
        let figures = load::measure(&mut sessions, options.seconds, &servers.pids(), request).await?;
        let [median, tail] = [figures.median, figures.tail].map(milliseconds);
        let costs = [median, tail, microseconds(figures.server_cpu), megabytes(figures.memory)].join(" | ");
        println!("| {databases} | {} | {} | {:.0} | {costs} |", secrets.len(), operation.name(), figures.rate);
    }
    Ok(())
}
