//! How long it takes to serve after a start and after a crash.

use std::path::Path;
use std::time::Instant;

use dunlin_harness::{Client, Result, Server, Settings};
use serde_json::json;

use crate::items::Items;
use crate::samples::Samples;

const STARTS: usize = 5;

/// From running `dunlin start` on an empty directory to the answer to a first query.
pub async fn first_starts(dunlin: &Path, settings: &Settings<'_>) -> Result<Samples> {
    let mut times = Vec::new();
    for _ in 0..STARTS {
        let start = Instant::now();
        let server = Server::start(dunlin, settings).await?;
        ask(&server).await?;
        times.push(start.elapsed());
    }
    Samples::new(times)
}

/// From running `dunlin start` on the directory of a killed server to the answer to a first query.
pub async fn restarts(server: &mut Server, settings: &Settings<'_>, items: &Items) -> Result<Samples> {
    let mut times = Vec::new();
    for _ in 0..STARTS {
        server.kill().await?;
        let start = Instant::now();
        server.restart(settings).await?;
        ask(server).await?;
        times.push(start.elapsed());
    }
    items.verify(server.url()).await?;
    Samples::new(times)
}

async fn ask(server: &Server) -> Result<()> {
    match Client::new(server.url()).query("6 * 7", json!({})).await?.data()? {
        answer if answer == 42 => Ok(()),
        answer => Err(format!("6 * 7 came out as {answer}").into()),
    }
}
