//! What idle streams cost a node, and how soon an event reaches its reader.

use std::path::Path;
use std::time::{Duration, Instant};

use dunlin_harness::{Client, EventStream, Result, Server, Settings, StreamConnection, resident_bytes};
use serde_json::{Value, json};

use crate::documents::Documents;
use crate::items::{FEW, Items};
use crate::ledger::Operation;
use crate::samples::{Samples, milliseconds};

const WRITERS: usize = 32;

/// Whether each round of writes has the streams. In this order, the growth of the database falls on both alike.
const ROUNDS: [bool; 8] = [false, true, true, false, true, false, false, true];

const TOKENS_PER_QUERY: usize = 500;

#[derive(clap::Args)]
pub struct Options {
    /// How many idle streams to open.
    #[arg(long, default_value_t = 10_000)]
    streams: usize,
    /// How many share an HTTP/2 connection. With 1, each has an HTTP/1.1 connection.
    #[arg(long, default_value_t = 100, value_parser = clap::value_parser!(u16).range(1..=1000))]
    per_connection: u16,
    /// How many events to time.
    #[arg(long, default_value_t = 2000)]
    events: usize,
    /// How long each round of writes is measured for.
    #[arg(long, default_value_t = 2, value_parser = clap::value_parser!(u64).range(1..=600))]
    seconds: u64,
}

/// What the idle streams are about, and the source of the `n`th. The writes create documents in `Item`.
const SOURCES: [(&str, &str); 3] = [
    ("Documents of another collection", "Set.single(Extra.byId(ID(n))).eventSource()"),
    ("Other documents of the written collection", "Set.single(Item.byId(ID(n + 1))).eventSource()"),
    ("Other terms of an index of the written collection", "Item.byGroup(-n).eventSource()"),
];

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    println!("{} idle streams, {} to a connection.\n", options.streams, options.per_connection);
    println!(
        "| Streams on | Added memory, MB | Creates per second without | With | Cost | Delivery p50, ms | p99, ms |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|");
    for (name, source) in SOURCES {
        let server = Server::start(dunlin, settings).await?;
        let items = Items::create(&[server.url()], Documents::indexed(FEW.count)).await?;
        Client::new(server.url()).query("Collection.create({ name: 'Extra' })", json!({})).await?.success()?;

        let before = resident_bytes(server.pid())?;
        let streams = open(server.url(), source, options).await?;
        let megabytes = resident_bytes(server.pid())?.saturating_sub(before) as f64 / 1e6;
        let delays = deliveries(server.url(), options.events).await?;
        drop(streams);

        let (mut without, mut with) = (0.0, 0.0);
        for has_streams in ROUNDS {
            let _streams = if has_streams { open(server.url(), source, options).await? } else { Vec::new() };
            let duration = Duration::from_secs(options.seconds);
            let rate = items.measure(Operation::Create, &[server.url()], WRITERS, duration, &[]).await?.rate;
            *(if has_streams { &mut with } else { &mut without }) += rate / (ROUNDS.len() / 2) as f64;
        }
        items.verify(server.url()).await?;
        let (cost, [median, tail]) =
            (100.0 * (1.0 - with / without), [50, 99].map(|it| milliseconds(delays.percentile(it))));
        println!("| {name} | {megabytes:.0} | {without:.0} | {with:.0} | {cost:.1}% | {median} | {tail} |");
    }
    Ok(())
}

/// Opens the idle streams. Each has sent its first event.
async fn open(url: &str, source: &str, options: &Options) -> Result<Vec<EventStream>> {
    let (mut client, mut tokens) = (Client::new(url), Vec::new());
    let query = format!("Set.sequence(first, end).map(n => {source}).toArray()");
    for first in (1..=options.streams).step_by(TOKENS_PER_QUERY) {
        let arguments = json!({ "first": first, "end": (first + TOKENS_PER_QUERY).min(options.streams + 1) });
        tokens.extend(serde_json::from_value::<Vec<Value>>(client.query(&query, arguments).await?.data()?)?);
    }
    let mut streams = Vec::new();
    for tokens in tokens.chunks(options.per_connection.into()) {
        let mut connection = match options.per_connection {
            1 => StreamConnection::http1(url).await?,
            _ => StreamConnection::http2(url).await?,
        };
        for token in tokens {
            streams.push(connection.open(token, None).await?);
        }
    }
    Ok(streams)
}

/// From sending a write to reading its event, so the time of the commit itself is included.
async fn deliveries(url: &str, count: usize) -> Result<Samples> {
    let mut client = Client::new(url);
    let token = client.query("Item.all().eventSource()", json!({})).await?.data()?;
    let mut stream = StreamConnection::http1(url).await?.open(&token, None).await?;
    let mut delays = Vec::new();
    while delays.len() < count {
        let start = Instant::now();
        let time = client.query("Item.byId('1')!.update({})", json!({})).await?.time()?;
        let mut event = stream.next().await?;
        while event.as_ref().is_some_and(|event| event["type"] == "status") {
            event = stream.next().await?;
        }
        if event.as_ref().is_none_or(|event| event["type"] != "update" || event["txn_ts"] != time) {
            return Err(format!("the write at {time} was followed by {event:?}").into());
        }
        delays.push(start.elapsed());
    }
    Samples::new(delays)
}
