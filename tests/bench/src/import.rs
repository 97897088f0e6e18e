//! One node imports a snapshot in Fauna's tagged format, and exports it again.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use clap::{Args, value_parser};
use dunlin_harness::{Client, Result, Server, Settings, peak_resident_bytes};
use serde_json::json;
use tempfile::TempDir;
use tokio::time::sleep;

const SAMPLE_INTERVAL: Duration = Duration::from_millis(20);
const PATIENCE: Duration = Duration::from_secs(1800);

#[derive(Args)]
pub struct Options {
    /// How many documents to import.
    #[arg(long, default_value_t = 1_000_000, value_parser = value_parser!(u32).range(1..=100_000_000))]
    documents: u32,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    let (server, directory) = (Server::start(dunlin, settings).await?, TempDir::with_prefix("dunlin-import-")?);
    let place = directory.path().to_str().ok_or("TMPDIR is not text")?;
    let (file, out, count) = (format!("{place}/Order_00_000000.jsonl"), format!("{place}/out"), options.documents);
    write_orders(&file, count)?;
    println!("{count} documents of {} bytes, without indexes.\n", std::fs::metadata(&file)?.len() / u64::from(count));
    println!("| Command | Seconds | Documents a second | Its peak memory, MB |\n|---|--:|--:|--:|");
    for (name, arguments) in
        [("`import`", ["import", &file]), ("`import` again", ["import", &file]), ("`export`", ["export", &out])]
    {
        let (start, command, mut peak) = (Instant::now(), server.invoke(&arguments)?, 0);
        while !command.has_ended() && start.elapsed() < PATIENCE {
            peak = peak_resident_bytes(command.pid()).unwrap_or(peak);
            sleep(SAMPLE_INTERVAL).await;
        }
        let seconds = start.elapsed().as_secs_f64();
        command.succeed(SAMPLE_INTERVAL).await?;
        println!("| {name} | {seconds:.1} | {:.0} | {} |", f64::from(count) / seconds, peak / 1_000_000);
    }
    match Client::new(server.url()).query("Order.all().count()", json!({})).await?.data()? {
        found if found == count => Ok(()),
        found => Err(format!("the import gave {found} documents, and not {count}").into()),
    }
}

fn write_orders(path: &str, count: u32) -> Result<()> {
    let mut out = BufWriter::new(File::create(path)?);
    for number in 1..=count {
        let order = json!({
            "id": number.to_string(),
            "coll": { "@mod": "Order" },
            "ts": { "@time": "2025-03-04T05:06:07.890Z" },
            "note": format!("Order number {number}, to be left at the door"),
            "quantity": { "@int": (number % 9).to_string() },
            "price": { "@double": format!("{}.25", number % 500) },
            "placed": { "@time": "2025-03-04T05:06:07Z" },
            "customer": { "@ref": { "id": (number % 1000).to_string(), "coll": { "@mod": "Customer" } } },
        });
        writeln!(out, "{order}")?;
    }
    Ok(out.flush()?)
}
