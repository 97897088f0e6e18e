//! The reading side of an import, which turns files into batches on a thread of its own.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use serde_json::Value;
use tokio::sync::mpsc::Sender;

use crate::document::{Converter, Row};
use crate::load::{Batch, Document};
use crate::read::{self, Found};
use crate::scalar::Kind;
use crate::shape::Shape;
use crate::{CREDENTIAL, Error, ImportOptions, Result, sources};

/// A batch of this size spreads the cost of a commit, and stays far below the limits on requests and transactions.
const BATCH_DOCUMENTS: usize = 1000;
const BATCH_BYTES: usize = 1 << 20;

pub(crate) enum Message {
    Batch(Batch),
    Reject(Reject),
    Note(String),
}

pub(crate) struct Reject {
    pub(crate) file: Arc<Path>,
    pub(crate) line: u64,
    pub(crate) reason: String,
    pub(crate) row: Value,
}

pub(crate) struct Batcher {
    options: ImportOptions,
    defined: Arc<HashMap<String, Shape>>,
    /// The definitions with `--type` on top.
    shapes: HashMap<String, Arc<Shape>>,
    converter: Converter,
    /// The batches that are filling, by collection, and the size of them all.
    open: HashMap<String, Vec<Document>>,
    bytes: usize,
    sender: Sender<Message>,
}

impl Batcher {
    pub(crate) fn new(options: ImportOptions, defined: Arc<HashMap<String, Shape>>, sender: Sender<Message>) -> Self {
        Self {
            options,
            defined,
            shapes: HashMap::new(),
            converter: Converter::default(),
            open: HashMap::new(),
            bytes: 0,
            sender,
        }
    }

    pub(crate) fn run(mut self, files: &[PathBuf], progress: &AtomicU64) -> Result<()> {
        files.iter().try_for_each(|path| self.file(&Arc::from(path.as_path()), progress))?;
        self.converter.untyped.iter().try_for_each(|(path, kind)| {
            let form = if *kind == "ref" { "a plain object" } else { "text" };
            self.send(Message::Note(format!("Left {path} as {form}; define the field, or pass --type {path}::{kind}")))
        })
    }

    fn file(&mut self, file: &Arc<Path>, progress: &AtomicU64) -> Result<()> {
        let options = self.options.clone();
        let usual = options.collection.clone().unwrap_or_else(|| sources::collection_name(file));
        let (shape, mut next_id) = (self.shape(&usual), first_id(file));
        read::read(file, &options, &shape, progress, &mut |found| {
            let (line, reason, row) = match found {
                Found::Note(note) => return self.send(Message::Note(format!("{}: {note}", file.display()))),
                Found::Bad { line, reason, text } => (line, reason, text.into()),
                Found::Row { line, value } => match self.convert(line, value.clone(), &usual, next_id) {
                    Ok((collection, document)) => {
                        next_id += 1;
                        return self.add(file, collection, document);
                    }
                    Err(reason) => (line, reason, value),
                },
            };
            // A bad row keeps its id, so that mending it does not move the others.
            next_id += 1;
            self.send(Message::Reject(Reject { file: file.clone(), line, reason, row }))
        })?;
        self.flush(file)
    }

    fn convert(
        &mut self,
        line: u64,
        value: Value,
        usual: &str,
        spare_id: i64,
    ) -> std::result::Result<(String, Document), String> {
        let row = Row::new(value)?;
        let own = row.collection.as_deref().filter(|own| self.options.collection.is_none() || *own == CREDENTIAL);
        let (collection, id) = (own.unwrap_or(usual).to_owned(), row.id);
        let shape = self.shape(&collection);
        let (fields, shadowed) = self.converter.document(row, &collection, id.unwrap_or(spare_id), &shape)?;
        let shadowed = shadowed.as_ref().map(Value::to_string);
        Ok((collection, Document { line, has_own_id: id.is_some(), fields: fields.to_string(), shadowed }))
    }

    fn shape(&mut self, collection: &str) -> Arc<Shape> {
        if let Some(shape) = self.shapes.get(collection) {
            return shape.clone();
        }
        let mut shape = self.defined.get(collection).cloned().unwrap_or_default();
        if collection == CREDENTIAL {
            shape.field_mut("document").kinds = vec![Kind::Reference(None)];
        }
        self.options.types.iter().for_each(|hint| shape.apply(hint, collection));
        self.shapes.entry(collection.to_owned()).or_insert(Arc::new(shape)).clone()
    }

    fn add(&mut self, file: &Arc<Path>, collection: String, document: Document) -> Result<()> {
        let bytes = document.fields.len() + document.shadowed.as_ref().map_or(0, String::len);
        if self.bytes + bytes > BATCH_BYTES {
            self.flush(file)?;
        }
        self.bytes += bytes;
        let documents = self.open.entry(collection).or_default();
        documents.push(document);
        if documents.len() < BATCH_DOCUMENTS { Ok(()) } else { self.flush(file) }
    }

    fn flush(&mut self, file: &Arc<Path>) -> Result<()> {
        self.bytes = 0;
        let mut open: Vec<_> = self.open.drain().collect();
        open.sort_by_key(|(_, documents)| documents.first().map(|first| first.line));
        open.into_iter().try_for_each(|(collection, documents)| {
            let referenced = self.converter.referenced.iter().cloned().collect();
            self.send(Message::Batch(Batch { file: file.clone(), collection, referenced, documents }))
        })
    }

    fn send(&self, message: Message) -> Result<()> {
        self.sender.blocking_send(message).map_err(|_| Error("The import has stopped".to_owned()))
    }
}

/// Rows without ids are numbered from here, so they keep their order and get the same ids on every run. Each file name
/// has its own run of 2^32 ids, far above those that the server makes. Changing this would duplicate rows of earlier
/// imports.
fn first_id(file: &Path) -> i64 {
    let [a, b, c, d, ..] = *blake3::hash(sources::file_name(file).as_bytes()).as_bytes();
    (1 << 62) | (i64::from(u32::from_be_bytes([a, b, c, d]) >> 3) << 32)
}
