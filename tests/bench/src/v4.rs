//! The same reads and writes in FQL v4 and in FQL v10, on one node.
//!
//! The languages take turns in short rounds, so that a change in the machine's speed falls on both alike.

use std::path::Path;
use std::time::Duration;

use dunlin_harness::{Result, Server, Settings};
use futures_util::future::try_join_all;

use crate::documents::text;
use crate::http::Connection;
use crate::items::{FEW, Items};
use crate::ledger::{Operation, Query, Session};
use crate::load::Rounds;
use crate::samples::milliseconds;

const ROUND: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Options {
    /// How many half-second rounds each language gets for each row.
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u32).range(1..=1200))]
    rounds: u32,
    /// How many connections make up the heavy load.
    #[arg(long, default_value_t = 32, value_parser = clap::value_parser!(u16).range(1..=512))]
    connections: u16,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let server = Server::start(dunlin, settings).await?;
    let items = Items::create(&[server.url()], FEW).await?;
    println!("| Query | Connections | v10 per second | v4 per second | v4 / v10 | v10 p50, ms | v4 p50, ms |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for operation in [Operation::Read, Operation::Create, Operation::Update] {
        for connections in [1, options.connections.into()] {
            let mut v10_sessions = items.connect(&[server.url()], connections).await?;
            let mut v4_sessions =
                try_join_all((0..connections).map(|_| V4Session::open(server.url(), &items.secret))).await?;
            let (mut v10, mut v4) = (Rounds::default(), Rounds::default());
            for _ in 0..options.rounds {
                v10.run(&mut v10_sessions, ROUND, async |it| items.ledger.run(it, operation).await).await?;
                v4.run(&mut v4_sessions, ROUND, async |it| items.ledger.run(it, operation).await).await?;
            }
            let rates = format!("{:.0} | {:.0} | {:.2}", v10.rate(), v4.rate(), v4.rate() / v10.rate());
            let medians = [v10.latencies()?, v4.latencies()?].map(|it| milliseconds(it.percentile(50))).join(" | ");
            println!("| {} | {connections} | {rates} | {medians} |", operation.name());
        }
    }
    items.verify(server.url()).await
}

struct V4Session(Connection);

impl V4Session {
    async fn open(url: &str, secret: &str) -> Result<Self> {
        Ok(Self(Connection::open(url, "/", secret, "x-faunadb-api-version: 4\r\n", "x-last-seen-txn").await?))
    }
}

impl Session for V4Session {
    async fn send(&mut self, query: Query) -> Result<&[u8]> {
        let item = |number| format!(r#"{{"ref":{{"collection":"Item"}},"id":"{number}"}}"#);
        let params = |data: &str| format!(r#""params":{{"object":{{"data":{{"object":{{{data}}}}}}}}}"#);
        let expression = match query {
            Query::Read(number) => format!(r#"{{"get":{}}}"#, item(number)),
            Query::Create { number, group } => {
                let data = format!(r#""number":{number},"group":{group},"updates":0,"text":"{}""#, text(number));
                format!(r#"{{"create":{{"collection":"Item"}},{}}}"#, params(&data))
            }
            Query::Update(number) => {
                let item = item(number);
                let data =
                    format!(r#""updates":{{"add":[{{"select":["data","updates"],"from":{{"get":{item}}}}},1]}}"#);
                format!(r#"{{"update":{item},{}}}"#, params(&data))
            }
            _ => return Err("it is not measured in FQL v4".into()),
        };
        self.0.post(&expression).await
    }
}
