//! The write path without FQL or HTTP: the sequencer by itself, and then with the log and the stores of three replicas.
//!
//! These run inside this process, so they measure the code that it was built with, and not `--dunlin`.

mod replicas;
mod sequencer;

use std::time::Duration;

use bytes::Bytes;
use clap::{Args, value_parser};
use dunlin_harness::Result;
use dunlin_kv::{Commit, GROUP_PREFIX_BYTES, KeyRange, Timestamp, Write};

use crate::documents::text;
use crate::load;

#[derive(Args)]
pub struct Options {
    /// The numbers of clients that commit through the replicas.
    #[arg(long, value_delimiter = ',', default_value = "1,64,1024", value_parser = value_parser!(u16).range(1..=4096))]
    clients: Vec<u16>,
    /// How long each row is measured for.
    #[arg(long, default_value = "3", value_parser = load::seconds)]
    seconds: Duration,
}

pub async fn measure(options: &Options, engine: &str) -> Result<()> {
    println!("Each commit is a create: it reads one absent key, and writes a document and an index entry.\n");
    sequencer::measure(options.seconds)?;
    println!();
    replicas::measure(options, engine).await
}

/// What FQL's create of a document comes to. Ids ascend, and the index's terms are scattered.
fn create(snapshot: Timestamp, number: u32) -> Commit {
    let (key, term) = (document_key(number), number.reverse_bits().to_be_bytes());
    let entry = [&[1; GROUP_PREFIX_BYTES][..], b"index", &term, &key[GROUP_PREFIX_BYTES..]].concat();
    let reads = vec![KeyRange::single(&key)];
    let write = |key: Bytes, value: Bytes| Write { key: key.into(), value: Some(value.into()) };
    let writes = vec![write(key, document(number)), write(entry.into(), Bytes::new())];
    Commit { snapshot, reads, writes, ..Commit::default() }
}

fn document_key(number: u32) -> Bytes {
    [&[1; GROUP_PREFIX_BYTES][..], &u64::from(number).to_be_bytes()].concat().into()
}

fn document(number: u32) -> Bytes {
    [b"number group updates text ", &number.to_be_bytes()[..], text(number).as_bytes()].concat().into()
}
