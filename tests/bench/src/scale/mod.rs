//! What grows dearer with more documents, more history or more databases, and what an idle node costs.

mod databases;
mod idle;
mod past;
mod size;

use std::path::Path;
use std::time::Duration;

use clap::{Args, ValueEnum, value_parser};
use dunlin_harness::{Result, Settings};

use crate::load;

#[derive(Args)]
pub struct Options {
    /// What to measure. Each part starts servers of its own.
    #[arg(value_delimiter = ',', default_value = "size,versions,deletes,idle,databases")]
    parts: Vec<Part>,
    /// For `size`: the numbers of documents on three replicas. Given without a value, there are none.
    #[arg(long, num_args = 0..=1, value_delimiter = ',', default_value = "100000,1000000", value_parser = count())]
    documents: Vec<u32>,
    /// For `size`: the same on one node.
    #[arg(long, num_args = 0..=1, value_delimiter = ',', default_value = "100000,10000000", value_parser = count())]
    one_node_documents: Vec<u32>,
    /// For `size`: `storage.cache_bytes`.
    #[arg(long, default_value_t = 256 << 20)]
    cache_bytes: u64,
    /// For `versions`: how many old versions the document has.
    #[arg(long, default_value_t = 1_000_000, value_parser = count())]
    versions: u32,
    /// For `deletes`: how many documents are deleted.
    #[arg(long, default_value_t = 1_000_000, value_parser = count())]
    deletes: u32,
    /// For `databases`: how many there are.
    #[arg(long, default_value_t = 10_000, value_parser = count())]
    databases: u32,
    /// For `size` and `databases`: how many clients make up the load.
    #[arg(long, default_value_t = 64, value_parser = value_parser!(u16).range(1..=512))]
    clients: u16,
    /// How long each row is measured for. An idle node is watched for five times as long.
    #[arg(long, default_value = "3", value_parser = load::seconds)]
    seconds: Duration,
}

#[derive(Clone, Copy, ValueEnum)]
enum Part {
    /// Memory, disk and reads by id as the documents grow in number.
    Size,
    /// Reads of a document with many old versions.
    Versions,
    /// Reads of a range from which many documents have been deleted.
    Deletes,
    /// The memory and CPU of processes that have nothing to do.
    Idle,
    /// A database among many, against one alone.
    Databases,
}

pub async fn measure(dunlin: &Path, options: &Options, settings: &Settings<'_>) -> Result<()> {
    for part in &options.parts {
        match part {
            Part::Size => size::measure(dunlin, options, settings).await?,
            Part::Versions => past::versions(dunlin, options, settings).await?,
            Part::Deletes => past::deletes(dunlin, options, settings).await?,
            Part::Idle => idle::measure(dunlin, options, settings).await?,
            Part::Databases => databases::measure(dunlin, options, settings).await?,
        }
        println!();
    }
    Ok(())
}

fn count() -> clap::builder::RangedI64ValueParser<u32> {
    value_parser!(u32).range(16..=100_000_000)
}
