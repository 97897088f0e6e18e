//! Keeps files in the database's schema blobs.
//!
//! ```text
//! fsl/active/files/NAME    format byte, then the text in UTF-8
//! fsl/active/ids           format byte, then a line for each item: its native collection, its id and its name
//! fsl/staged/...           the same, while a schema is staged
//! ```

use std::collections::HashMap;
use std::fmt::Write;

use dunlin_model::{CollectionId, Stop, Transaction};
use dunlin_syntax::Source;

use crate::error::{Result, SchemaError};
use crate::files::{File, Files, Key, home, kind_of};

const FORMAT: u8 = 1;

/// One of the two sets of files that a database may have.
#[derive(Clone, Copy)]
pub(crate) struct Shelf {
    files: &'static str,
    ids: &'static str,
}

impl Shelf {
    /// The files as they were last pushed. Queries may have changed the catalog since.
    pub(crate) const ACTIVE: Self = Self { files: "fsl/active/files/", ids: "fsl/active/ids" };
    pub(crate) const STAGED: Self = Self { files: "fsl/staged/files/", ids: "fsl/staged/ids" };

    pub(crate) fn read(self, transaction: &mut Transaction) -> Result<Files> {
        let mut files = Files::default();
        for (name, blob) in transaction.schema_blobs(self.files)? {
            let source = Source::new(name.strip_prefix(self.files).ok_or_else(damaged)?, unwrap(&blob)?);
            files.put(File::parse(source).map_err(|_| damaged())?);
        }
        if let Some(blob) = transaction.schema_blob(self.ids)? {
            files.ids = unwrap(&blob)?.lines().map(parse_id).collect::<Option<_>>().ok_or_else(damaged)?;
        }
        Ok(files)
    }

    /// Writes only the files that differ from the stored ones, but always moves the schema version.
    pub(crate) fn write(self, transaction: &mut Transaction, files: &Files) -> Result<()> {
        let mut stored: HashMap<_, _> = transaction.schema_blobs(self.files)?.into_iter().collect();
        for (name, file) in &files.by_name {
            let (name, blob) = (format!("{}{name}", self.files), wrap(file.source.text()));
            if stored.remove(name.as_str()).is_none_or(|old| old != blob) {
                transaction.set_schema_blob(&name, Some(&blob))?;
            }
        }
        for name in stored.keys() {
            transaction.set_schema_blob(name, None)?;
        }
        let mut ids: Vec<_> = files.ids.iter().collect();
        ids.sort_unstable();
        let mut lines = String::new();
        for ((kind, name), id) in ids {
            let _ = writeln!(lines, "{} {id} {name}", home(*kind).0);
        }
        Ok(transaction.set_schema_blob(self.ids, Some(&wrap(&lines)))?)
    }
}

fn parse_id(line: &str) -> Option<(Key, i64)> {
    let (collection, rest) = line.split_once(' ')?;
    let (id, name) = rest.split_once(' ')?;
    Some(((kind_of(CollectionId(collection.parse().ok()?))?, name.into()), id.parse().ok()?))
}

fn wrap(text: &str) -> Vec<u8> {
    [&[FORMAT], text.as_bytes()].concat()
}

fn unwrap(blob: &[u8]) -> Result<&str> {
    blob.strip_prefix(&[FORMAT]).and_then(|text| str::from_utf8(text).ok()).ok_or_else(damaged)
}

fn damaged() -> SchemaError {
    Stop::Internal("a stored schema file is damaged, or was written by a newer version".into()).into()
}
