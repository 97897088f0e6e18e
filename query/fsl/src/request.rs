//! What can be asked about a schema, and what comes back.

use std::ops::Range;

use bytes::Bytes;
use dunlin_model::Timestamp;
use dunlin_syntax::ItemKind;

use crate::{DiffFormat, Status, Upload};

/// An operation on the schema of the database that a secret opens.
pub struct Request {
    /// Who is asking.
    pub secret: String,
    /// What to do.
    pub operation: Operation,
    /// How to do it.
    pub options: Options,
}

/// The operations.
pub enum Operation {
    /// Names the files.
    ListFiles,
    /// Reads a file.
    ReadFile(String),
    /// Makes these files the schema. `None` stands for a request that held no set of files, not even an empty one.
    Push(Option<Vec<Upload>>),
    /// Checks a push and describes it, without making it.
    Diff(Option<Vec<Upload>>),
    /// Tells whether a schema is staged.
    Status,
    /// Makes the staged schema the active one.
    Commit,
    /// Discards the staged schema.
    Abandon,
    /// Reads an item, by name.
    ReadItem(ItemKind, String),
    /// Adds the item in this text to `main.fsl`.
    AddItem(ItemKind, Bytes),
    /// Replaces the named item with the one in this text. If their names differ, the item is renamed.
    ReplaceItem(ItemKind, String, Bytes),
    /// Deletes an item, by name.
    DeleteItem(ItemKind, String),
}

/// The settings of a [`Request`].
#[derive(Clone, Copy, Default)]
pub struct Options {
    /// Refuse unless the schema has this version, in microseconds.
    pub version: Option<i64>,
    /// Push to the staged schema, read from it, or compare with it.
    pub staged: bool,
    /// Keep the files that a push does not name.
    pub keep_other_files: bool,
    /// Describe the change to an item, without making it.
    pub validate_only: bool,
    /// How to describe changes.
    pub format: Option<DiffFormat>,
    /// Whether a description has ANSI colors.
    pub color: bool,
}

/// The result of a request that was not refused.
pub struct Reply {
    /// The schema's version after the request.
    pub version: Timestamp,
    /// The time of the commit, or else of the snapshot.
    pub time: Timestamp,
    /// Whether anything was written.
    pub wrote: bool,
    /// What was asked for.
    pub answer: Answer,
}

/// What an [`Operation`] gives.
#[derive(Debug)]
pub enum Answer {
    /// The change was made.
    Done,
    /// The names of the files.
    Files(Vec<String>),
    /// The text of a file.
    Content(String),
    /// A description of changes. It is empty if there are none.
    Diff(String),
    /// How the staged schema stands, and if a format was given, how it differs from the active one.
    Status(Status, Option<String>),
    /// An item.
    Item(FoundItem),
}

/// An item, in its file and in the catalog.
#[derive(Debug)]
pub struct FoundItem {
    /// The file that holds it.
    pub filename: String,
    /// Where it stands there, in UTF-16 units, as editors count.
    pub span: Range<usize>,
    /// Its text.
    pub content: String,
    /// Its document, in the simple format.
    pub definition: serde_json::Value,
}
