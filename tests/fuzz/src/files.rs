//! Files that people hand to the commands.

use std::fs;

use dunlin_topology::Topology;
use dunlin_transfer::{DateOrder, Decimal, Event, ImportOptions, Result, SchemaFile, Server};
use dunlin_v10::Format;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::database::wait;
use crate::sources::{files, inputs, sample};
use crate::{Input, Part};

pub const PARTS: &[Part] = &[
    Part { name: "import", check: |file| import(file, ImportOptions::default()), examples: data },
    Part { name: "typed-import", check: typed_import, examples: data },
    Part { name: "topology", check: topology, examples: topologies },
];

/// Gives a type of each kind to the columns of the files in `tests/fuzz/sample/data`.
const SCHEMA: &str = "collection Typed {
  name: String; n: Int | Boolean; price: Double?; day: Date; at: Time; owner: Ref<Typed>; raw: Bytes
  tags: Array<Number>; place: { x: Date, *: Time }; compute twice = (.n)
}";

fn data() -> Vec<Input> {
    let mut all = files("tests/fuzz/sample/data");
    let table = format!("\u{feff}{}", sample("data/comma.csv"));
    let mut gzip = flate2::read::GzEncoder::new(table.as_bytes(), flate2::Compression::none());
    all.extend([u16::to_le_bytes, u16::to_be_bytes].map(|bytes| table.encode_utf16().flat_map(bytes).collect()));
    all.push(table.chars().skip(1).map(|character| character as u8).collect());
    let mut compressed = Vec::new();
    std::io::copy(&mut gzip, &mut compressed).expect("gzip");
    all.push(compressed);
    all
}

fn typed_import(file: &[u8]) {
    let hints = ["millis::dateEpochMillis", "extra::json", "code::number"];
    let options = ImportOptions {
        collection: Some("Typed".to_owned()),
        types: hints.map(|hint| hint.parse().expect("a hint")).into(),
        decimal: Some(Decimal::Comma),
        date_order: Some(DateOrder::MonthFirst),
        allows_short_rows: true,
        ..ImportOptions::default()
    };
    import(file, options);
}

/// A file is refused, or its rows are sent in requests that a server can read, or are saved as rejects.
fn import(file: &[u8], options: ImportOptions) {
    let folder = TempDir::new().expect("a folder");
    let (path, rejects) = (folder.path().join("Plain"), folder.path().join("rejects"));
    fs::write(&path, file).expect("a file");
    let (options, mut rejected) = (ImportOptions { path, rejects, ..options }, 0);
    let mut watcher = |event| rejected += usize::from(matches!(event, Event::Rejected(_)));
    if let Err(error) = wait(dunlin_transfer::import(&Agreeable, &options, &mut watcher)) {
        assert!(!error.0.starts_with("Reading stopped"), "the reader panicked: {error}");
    }
    assert_eq!(fs::read_to_string(&options.rejects).unwrap_or_default().lines().count(), rejected);
}

/// A server that takes whatever it can read.
struct Agreeable;

#[async_trait::async_trait]
impl Server for Agreeable {
    async fn query(&self, body: String) -> Result<Value> {
        if let Err(error) = dunlin_v10_wire::decode_request(body.as_bytes(), Format::Tagged) {
            panic!("{error}: {body}");
        }
        Ok(json!({ "data": [] }))
    }

    async fn query_v4(&self, body: String) -> Result<Value> {
        panic!("an import sent v4: {body}")
    }

    async fn pull(&self) -> Result<Vec<SchemaFile>> {
        Ok(vec![SchemaFile { name: "main.fsl".to_owned(), text: SCHEMA.to_owned() }])
    }

    async fn push(&self, _: &[SchemaFile], _: bool) -> Result<()> {
        Ok(())
    }
}

fn topology(file: &[u8]) {
    assert!(!dunlin_text::decode(file).contains('\r'));
    match Topology::parse("fuzz.yaml", file) {
        Ok(topology) => assert!(topology.replicas().all(|replica| !replica.nodes.is_empty())),
        Err(error) => assert!(error.to_string().contains("fuzz.yaml"), "{error}"),
    }
}

fn topologies() -> Vec<Input> {
    let cases = dunlin_golden::scripts_under(&crate::sources::path("coordinator/topology/tests/cases"));
    let cases = cases.iter().filter(|case| case.extension().is_some_and(|extension| extension == "yaml"));
    inputs(cases.map(|case| fs::read(case).expect("a case")).chain(files("deploy/topologies")))
}
