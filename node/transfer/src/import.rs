//! An import from start to end: the schema, then documents, then the credentials that belong to them.

use std::collections::{BTreeSet, HashMap};
use std::fs::{File, OpenOptions};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use futures_util::stream::{FuturesUnordered, StreamExt};
use serde_json::{Value, json};
use tokio::sync::mpsc;

use crate::batches::{Batcher, Message, Reject};
use crate::load::{self, Batch};
use crate::shape::Shape;
use crate::sources::{self, Sources};
use crate::{CREDENTIAL, DateOrder, Decimal, Error, Result, Server, TypeHint, ask, schema};

/// Enough for the server to evaluate some batches while it commits others.
const BATCHES_IN_FLIGHT: usize = 4;
const WAITING_MESSAGES: usize = 2;

/// What to import, and how to read it. Whatever is `None` is worked out from the files.
#[derive(Clone, Default)]
pub struct ImportOptions {
    /// A file, or a folder of them.
    pub path: PathBuf,
    /// Where bad rows are saved. It is written only if there are any.
    pub rejects: PathBuf,
    /// The collection for every document.
    pub collection: Option<String>,
    /// The types of fields.
    pub types: Vec<TypeHint>,
    /// The encoding of files without a byte-order mark.
    pub encoding: Option<String>,
    /// What separates a table's cells.
    pub delimiter: Option<u8>,
    /// The line of a table's header, from 1.
    pub header_line: Option<u64>,
    /// A table's decimal mark.
    pub decimal: Option<Decimal>,
    /// The order of day and month in a table.
    pub date_order: Option<DateOrder>,
    /// Whether a row may have fewer cells than the header.
    pub allows_short_rows: bool,
    /// Whether FSL files are left alone.
    pub skips_schema: bool,
    /// Whether to read everything and leave the database as it is.
    pub is_dry_run: bool,
}

/// What an import tells its user while it runs.
#[derive(Debug)]
pub enum Event {
    /// How far it has come.
    Progress {
        /// The bytes that have been read.
        done: u64,
        /// The bytes in all.
        total: u64,
        /// The documents that have been dealt with.
        documents: u64,
    },
    /// Something that it did or decided.
    Note(String),
    /// A bad row, as `file:line: reason`.
    Rejected(String),
}

/// What became of the rows.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub struct Imported {
    /// Those that were written, or in a dry run those that would be sent.
    pub created: u64,
    /// Those that were already there.
    pub present: u64,
    /// Those in the file of rejects.
    pub rejected: u64,
}

/// Imports `options.path`. It never changes a document that exists, so it can be run again after any failure.
pub async fn import(server: &dyn Server, options: &ImportOptions, watcher: &mut dyn FnMut(Event)) -> Result<Imported> {
    let sources = Sources::find(&options.path, &options.rejects)?;
    for path in &sources.ignored {
        watcher(Event::Note(format!("{}: left out, as it is not named as JSON, CSV, TSV or FSL", path.display())));
    }
    let files = if options.skips_schema { Vec::new() } else { sources.schema };
    let count = files.len();
    let shapes = Arc::new(schema::prepare(server, files, options.is_dry_run).await?);
    if count > 0 {
        let verb = if options.is_dry_run { "Checked" } else { "Pushed" };
        watcher(Event::Note(format!("{verb} {count} schema file{}", if count == 1 { "" } else { "s" })));
    }
    let collections = shapes.keys().cloned().chain([CREDENTIAL.to_owned()]).collect();
    let mut run = Run {
        server,
        options,
        watcher,
        shapes,
        progress: Arc::default(),
        total: sources.bytes,
        collections,
        rejects: None,
        imported: Imported::default(),
    };
    let (credentials, documents) =
        sources.data.into_iter().partition(|path| sources::collection_name(path).starts_with(CREDENTIAL));
    run.load(documents).await?;
    run.load(credentials).await?;
    Ok(run.imported)
}

struct Run<'a> {
    server: &'a dyn Server,
    options: &'a ImportOptions,
    watcher: &'a mut dyn FnMut(Event),
    shapes: Arc<HashMap<String, Shape>>,
    progress: Arc<AtomicU64>,
    total: u64,
    /// Those that are known to exist, or in a dry run would by now.
    collections: BTreeSet<String>,
    rejects: Option<File>,
    imported: Imported,
}

impl Run<'_> {
    async fn load(&mut self, files: Vec<PathBuf>) -> Result<()> {
        let (sender, mut messages) = mpsc::channel(WAITING_MESSAGES);
        let batcher = Batcher::new(self.options.clone(), self.shapes.clone(), sender);
        let progress = self.progress.clone();
        let reader = tokio::task::spawn_blocking(move || batcher.run(&files, &progress));
        let mut in_flight = FuturesUnordered::new();
        loop {
            tokio::select! {
                biased;
                Some(written) = in_flight.next() => self.record(written?)?,
                Some(message) = messages.recv(), if in_flight.len() < BATCHES_IN_FLIGHT => match message {
                    Message::Note(note) => (self.watcher)(Event::Note(note)),
                    Message::Reject(reject) => self.reject(&reject)?,
                    Message::Batch(batch) => {
                        // A change of schema would make the batches in flight start over.
                        if self.needed(&batch).next().is_some() {
                            while let Some(written) = in_flight.next().await {
                                self.record(written?)?;
                            }
                            self.create_collections(&batch).await?;
                        }
                        in_flight.push(write(self.server, batch, self.options.is_dry_run));
                    }
                },
                else => break,
            }
        }
        reader.await.map_err(|error| Error(format!("Reading stopped: {error}")))?
    }

    fn needed<'b>(&self, batch: &'b Batch) -> impl Iterator<Item = &'b String> {
        batch.referenced.iter().chain([&batch.collection]).filter(|name| !self.collections.contains(*name))
    }

    /// Fauna wrote no file for an empty collection, so one may be known only from references to it.
    async fn create_collections(&mut self, batch: &Batch) -> Result<()> {
        const CREATE: &str = "let isNew = !Collection.byName(name).exists()
            if (isNew && writes) Collection.create({ name: name })
            isNew";
        for name in self.needed(batch).collect::<BTreeSet<_>>() {
            let is_dry_run = self.options.is_dry_run;
            match ask(self.server, CREATE, json!({ "name": name, "writes": !is_dry_run })).await? {
                Ok(reply) if reply["data"] == true => {
                    let verb = if is_dry_run { "Would create" } else { "Created" };
                    (self.watcher)(Event::Note(format!("{verb} the collection {name}")));
                }
                Err(reason) if *name == batch.collection => {
                    let problem = format!("cannot create the collection `{name}`; see --collection. {reason}");
                    return Err(Error::in_file(&batch.file, problem));
                }
                // A reference may name a built-in collection. If it names none, its row is rejected.
                _ => {}
            }
            self.collections.insert(name.clone());
        }
        Ok(())
    }

    fn record(&mut self, (created, present, rejects): Written) -> Result<()> {
        self.imported.created += created;
        self.imported.present += present;
        rejects.iter().try_for_each(|reject| self.reject(reject))?;
        let (done, documents) = (self.progress.load(Ordering::Relaxed), self.imported.created + self.imported.present);
        (self.watcher)(Event::Progress { done, total: self.total, documents });
        Ok(())
    }

    fn reject(&mut self, Reject { file, line, reason, row }: &Reject) -> Result<()> {
        let failed = |error| Error::in_file(&self.options.rejects, error);
        let out = match &mut self.rejects {
            Some(out) => out,
            none => none.insert(create_private(&self.options.rejects).map_err(failed)?),
        };
        let entry = json!({ "file": file.to_string_lossy(), "line": line, "reason": reason, "row": row });
        out.write_all(format!("{entry}\n").as_bytes()).map_err(failed)?;
        self.imported.rejected += 1;
        (self.watcher)(Event::Rejected(format!("{}:{line}: {reason}", file.display())));
        Ok(())
    }
}

/// The file is its owner's alone, as rows may hold hashes of passwords.
pub(crate) fn create_private(path: &Path) -> std::io::Result<File> {
    OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(path)
}

/// How many were created, how many were present, and the others.
type Written = (u64, u64, Vec<Reject>);

async fn write(server: &dyn Server, batch: Batch, is_dry_run: bool) -> Result<Written> {
    if is_dry_run {
        return Ok((batch.documents.len() as u64, 0, Vec::new()));
    }
    let outcome = load::write(server, &batch).await?;
    let rejects = outcome.rejected.into_iter().map(|(document, reason)| {
        let row: Value = document.to_json();
        Reject { file: batch.file.clone(), line: document.line, reason, row }
    });
    Ok((outcome.created, outcome.present, rejects.collect()))
}
