//! What front ends keep beside a schema, such as the files that it was written in. The model does not look inside.
//!
//! None of this checks the caller's role.

use std::sync::Arc;

use bytes::Bytes;
use dunlin_kv::{Direction, Entry, KeyRange};

use crate::encoding::layout;
use crate::encoding::record::{self, Header};
use crate::transaction::Cursor;
use crate::{Error, Result, Text, Transaction, Value};

const MAX_NAME_BYTES: usize = 1024;

impl Transaction {
    /// The database's blob called `name`.
    pub fn schema_blob(&mut self, name: &str) -> Result<Option<Bytes>> {
        if name.len() > MAX_NAME_BYTES {
            return Ok(None);
        }
        let key = layout::schema_blob(self.database(), name);
        self.guarded(|this| this.view.get(&key)?.map(|stored| contents(&stored.value)).transpose())
    }

    /// The database's blobs whose names start with `prefix`, in the order of their names.
    pub fn schema_blobs(&mut self, prefix: &str) -> Result<Vec<(Text, Bytes)>> {
        let start = layout::schema_blob(self.database(), prefix);
        let mut cursor = Cursor::new(&self.view, KeyRange::prefix(&start), Direction::Forward);
        self.guarded(|this| {
            let mut blobs = Vec::new();
            while let Some(Entry { key, version }) = cursor.next(&mut this.view)? {
                let name = str::from_utf8(&key[start.len() - prefix.len()..]).map_err(|_| Error::damaged("key"))?;
                blobs.push((name.into(), contents(&version.value)?));
            }
            Ok(blobs)
        })
    }

    /// Sets or deletes a blob, which may be as large as a document. This changes the schema version.
    pub fn set_schema_blob(&mut self, name: &str, contents: Option<&[u8]>) -> Result<()> {
        if name.len() > MAX_NAME_BYTES {
            return Err(Error::ValueTooLarge(format!("the name of a schema file may have {MAX_NAME_BYTES} bytes")));
        }
        self.guarded(|this| {
            let key = layout::schema_blob(this.database(), name);
            let size = key.len() + contents.map_or(0, <[u8]>::len);
            let record = contents.map(|contents| record::encode(Header::default(), &contents.into())).transpose()?;
            this.view.write(key.into(), record, size)?;
            Arc::make_mut(&mut this.schema).announce(&mut this.view)
        })
    }
}

fn contents(record: &[u8]) -> Result<Bytes> {
    match record::decode(record)? {
        Value::Bytes(bytes) => Ok(Bytes::from_owner(bytes)),
        _ => Err(Error::damaged("schema file")),
    }
}
