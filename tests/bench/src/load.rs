//! Reads and writes of one document each. A connection sends its next query when it has checked the last reply.

use std::time::{Duration, Instant};

use dunlin_harness::{Client, Result};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use serde_json::json;
use tokio::task::JoinSet;

use crate::samples::Samples;

/// The documents that are read and updated, with ids from 1.
pub const ITEMS: i32 = 10_000;
const ITEMS_PER_TRANSACTION: usize = 500;

/// Enough that one transaction is evaluated while another is committed.
const FILLING_CONNECTIONS: usize = 3;

/// With its other fields, a document holds about 230 bytes.
pub const TEXT: &str = "The dunlin is a small wader that breeds in the far north and winters along temperate coasts, \
                        where it feeds on mudflats in large flocks that twist and turn in the air as if they were a \
                        single bird.";

/// Queries that end this early open connections and fill caches, and are not measured.
const WARM_UP: Duration = Duration::from_millis(500);

#[derive(Clone, Copy)]
pub enum Operation {
    Read,
    Create,
    Update,
}

/// The data in a database, and what has been acknowledged of it.
#[derive(Default)]
pub struct Items {
    creates: usize,
    updates: usize,
}

impl Operation {
    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "Read by id",
            Self::Create => "Create",
            Self::Update => "Read and update",
        }
    }

    /// Runs it on item `number`, and checks that the whole document comes back.
    pub async fn run(self, client: &mut Client, number: i32) -> Result<()> {
        let reply = match self {
            Self::Read => client.query("Item.byId(id)", json!({ "id": number.to_string() })).await?,
            Self::Create => {
                let arguments = json!({ "number": number, "text": TEXT });
                client.query("Extra.create({ number: number, text: text, updates: 0 })", arguments).await?
            }
            Self::Update => {
                let query = "let item = Item.byId(id)!\nitem.update({ updates: item.updates + 1 })";
                client.query(query, json!({ "id": number.to_string() })).await?
            }
        };
        let document = reply.data()?;
        if document["number"] != number || document["text"] != TEXT {
            return Err(format!("{} of item {number} returned {document}", self.name()).into());
        }
        Ok(())
    }
}

impl Items {
    /// Fills an empty database, and waits until the server at each of `urls` has it all.
    pub async fn create(urls: &[&str]) -> Result<Self> {
        fill(urls[0], ITEMS).await?;
        for url in urls {
            Client::new(url).query_linearized("0", json!({})).await?.success()?;
        }
        Ok(Self::default())
    }

    pub fn count(&self) -> usize {
        ITEMS as usize + self.creates
    }

    /// Makes one write.
    pub async fn write(&mut self, client: &mut Client) -> Result<()> {
        Operation::Create.run(client, 0).await?;
        self.creates += 1;
        Ok(())
    }

    /// Spreads `connections` over `urls`, and returns the latency of each query that ended within `duration`.
    pub async fn load(
        &mut self,
        operation: Operation,
        urls: &[&str],
        connections: usize,
        duration: Duration,
    ) -> Result<Samples> {
        let start = Instant::now() + WARM_UP;
        let measured = start..start + duration;
        let mut tasks = JoinSet::new();
        for (seed, url) in (0..).zip(urls.iter().cycle().take(connections)) {
            tasks.spawn(repeat(operation, Client::new(url), StdRng::seed_from_u64(seed), measured.end));
        }
        let mut queries = Vec::new();
        while let Some(finished) = tasks.join_next().await {
            queries.extend(finished??);
        }
        match operation {
            Operation::Read => {}
            Operation::Create => self.creates += queries.len(),
            Operation::Update => self.updates += queries.len(),
        }
        let queries = queries.into_iter().filter(|(_, end)| measured.contains(end));
        Samples::new(queries.map(|(start, end)| end - start).collect())
    }

    /// Checks that the database holds each acknowledged write exactly once.
    pub async fn verify(&self, url: &str) -> Result<()> {
        let query = "[Extra.all().count(), Item.all().fold(0, (sum, item) => sum + item.updates)]";
        let found = Client::new(url).query_linearized(query, json!({})).await?.data()?;
        let acknowledged = json!([self.creates, self.updates]);
        if found != acknowledged {
            return Err(format!("{acknowledged} creates and updates were acknowledged, but {found} are stored").into());
        }
        Ok(())
    }
}

/// Creates the collections, and items with ids from 1 to `count`.
pub async fn fill(url: &str, count: i32) -> Result<()> {
    let schema = r#"["Item", "Extra"].forEach(name => Collection.create({ name: name }))"#;
    Client::new(url).query(schema, json!({})).await?.success()?;
    let query = "Set.sequence(first, end).forEach(n => Item.create({ id: ID(n), number: n, text: text, updates: 0 }))";
    let mut tasks = JoinSet::<Result<()>>::new();
    for connection in 0..FILLING_CONNECTIONS {
        let mut client = Client::new(url);
        tasks.spawn(async move {
            for first in (1..=count).step_by(ITEMS_PER_TRANSACTION).skip(connection).step_by(FILLING_CONNECTIONS) {
                let end = (first + ITEMS_PER_TRANSACTION as i32).min(count + 1);
                client.query(query, json!({ "first": first, "end": end, "text": TEXT })).await?.success()?;
            }
            Ok(())
        });
    }
    tasks.join_all().await.into_iter().collect()
}

/// Returns when each query started and ended.
pub async fn repeat(
    operation: Operation,
    mut client: Client,
    mut random: StdRng,
    until: Instant,
) -> Result<Vec<(Instant, Instant)>> {
    let (mut queries, mut start) = (Vec::new(), Instant::now());
    while start < until {
        operation.run(&mut client, random.random_range(1..=ITEMS)).await?;
        let end = Instant::now();
        queries.push((start, end));
        start = end;
    }
    Ok(queries)
}
