//! Every version of every key.
//!
//! The newest version of a key is in [`Table::Current`]. A write moves the version that it replaces to
//! [`Table::History`], and a deletion leaves its mark there alone:
//!
//! ```text
//! at 10: a = 1, b = 5      at 20: a = 2      at 30: delete b
//!
//! Current:  a → (20, 2)
//! History:  (a, 10) → 1    (b, 30) → deleted    (b, 10) → 5
//! ```
//!
//! So a read of the present sees one row for each key that exists, however long its history, and only a read of the
//! past consults both tables. The price is one lookup for each key written.
//!
//! The position in the log is written in the same batch as the data. After a crash the store is at some earlier
//! position, whole, and the log brings it forward again; that is why it need not sync each update.

mod copy;
mod digest;
mod encoding;
mod overflow;
mod past;
mod update;
mod view;

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::{Mutex, RwLock};

pub use copy::Row;
pub use update::{Effect, Position, Update};
pub use view::View;

use crate::{Batch, Engine, Result, StoreError, Table};
use encoding::{FORMAT_KEY, FORMAT_VERSION, LOCAL_PREFIX, SHARD_KEY};

/// A node's copy of the data. It uses every table of its engine but [`Table::Log`].
pub struct Store {
    engine: Arc<dyn Engine>,
    /// Held by each method that writes, as they read first.
    writer: Mutex<()>,
    view: RwLock<Option<View>>,
}

impl Store {
    /// Opens the store in `engine`, or starts an empty one.
    pub fn open(engine: Arc<dyn Engine>) -> Result<Self> {
        let snapshot = engine.snapshot();
        let store = Self { engine, writer: Mutex::new(()), view: RwLock::new(None) };
        let format = snapshot.get(Table::Meta, FORMAT_KEY)?;
        match (format.as_deref(), snapshot.get(Table::Meta, SHARD_KEY)?) {
            (None, None) => {
                let mut batch = Batch::default();
                batch.put(Table::Meta, FORMAT_KEY, vec![FORMAT_VERSION]);
                store.write_with_position(batch, Some(Position::default()))?;
            }
            (Some([FORMAT_VERSION]), Some(shard)) => store.publish(encoding::decode_shard_value(&shard)?),
            (Some([version, ..]), _) if *version > FORMAT_VERSION => {
                return Err(StoreError::Refused(format!(
                    "the store has format {version}, and this dunlin reads only format {FORMAT_VERSION}; run a newer dunlin"
                )));
            }
            _ => return Err(StoreError::damaged("the store has lost its format or its shard record")),
        }
        Ok(store)
    }

    /// The newest state, or `None` while an import is unfinished.
    pub fn view(&self) -> Option<View> {
        self.view.read().clone()
    }

    /// Applies all of `update` or none of it, without syncing.
    pub fn apply(&self, update: Update) -> Result<()> {
        let _writer = self.writer.lock();
        let view = self.view().ok_or_else(|| StoreError::invalid("an import is unfinished"))?;
        let position = update.position;
        self.write_with_position(update.into_batch(&view)?, Some(position))
    }

    /// Makes durable everything written so far.
    pub fn sync(&self) -> Result<()> {
        self.engine.sync()
    }

    /// One of this node's own records.
    pub fn local(&self, key: &[u8]) -> Result<Option<Bytes>> {
        overflow::get(&*self.engine.snapshot(), Table::Meta, &encoding::meta_key(LOCAL_PREFIX, key))
    }

    /// Sets one of this node's own records, without syncing.
    pub fn set_local(&self, key: &[u8], value: Bytes) -> Result<()> {
        let mut batch = Batch::default();
        batch.put(Table::Meta, encoding::meta_key(LOCAL_PREFIX, key), value);
        let _writer = self.writer.lock();
        overflow::write(&*self.engine, batch)
    }

    /// Writes `batch` together with the shard record, and shows readers the result. No position means mid-import.
    fn write_with_position(&self, mut batch: Batch, position: Option<Position>) -> Result<()> {
        batch.put(Table::Meta, SHARD_KEY, encoding::shard_value(position));
        overflow::write(&*self.engine, batch)?;
        self.publish(position);
        Ok(())
    }

    fn publish(&self, position: Option<Position>) {
        let view = position.map(|position| View::new(self.engine.snapshot(), position));
        // Releasing a snapshot can be slow, so the old view outlives the lock.
        let _replaced = std::mem::replace(&mut *self.view.write(), view);
    }
}
