//! Every version of the keys in some ranges.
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
//! The position in the log, the [map of ranges](ranges) and the [byte sample](sample) are written in the same batch as
//! the data. After a crash the store is at some earlier position, consistent, and the log brings it forward again; that
//! is why it need not sync each update.

mod amended;
mod digest;
mod encoding;
mod fill;
mod free;
mod import;
mod overflow;
mod past;
mod ranges;
mod sample;
mod update;
mod versions;
mod view;

use std::sync::Arc;

use bytes::Bytes;
use parking_lot::{Mutex, MutexGuard, RwLock};

pub use digest::Digest;
pub use fill::{CopiedVersion, FillPage, FillRequest};
pub use ranges::Assignment;
pub use sample::Measure;
pub use update::{Effect, Position, Update};
pub use view::View;

use crate::{Batch, Engine, Result, StoreError, Table};
use amended::RecentAmendments;
use encoding::{FORMAT_KEY, FORMAT_VERSION, LOCAL_PREFIX, POSITION_KEY, RANGE_MAP_KEY};
use ranges::RangeMap;
use sample::Sample;

/// A node's share of the data. It uses every table of its engine but [`Table::Log`].
pub struct Store {
    engine: Arc<dyn Engine>,
    /// Held by each method that writes, as they read first.
    writer: Mutex<Writer>,
    view: RwLock<Option<View>>,
    /// For the next view. It changes only while `writer` is held.
    amendments: Mutex<Option<Arc<RecentAmendments>>>,
}

#[derive(Default)]
struct Writer {
    /// A write takes this and puts it back if it succeeds. So after a failure it is read afresh from the engine.
    sample: Option<Sample>,
}

impl Store {
    /// Opens the store in `engine`, or starts one that holds no keys.
    pub fn open(engine: Arc<dyn Engine>) -> Result<Self> {
        let snapshot = engine.snapshot();
        let store = Self { engine, writer: Mutex::default(), view: RwLock::new(None), amendments: Mutex::default() };
        let format = snapshot.get(Table::Meta, FORMAT_KEY)?;
        match (format.as_deref(), snapshot.get(Table::Meta, POSITION_KEY)?) {
            (None, None) => {
                let mut batch = Batch::default();
                batch.put(Table::Meta, FORMAT_KEY, vec![FORMAT_VERSION]);
                store.write_state(batch, Some(Position::default()), RangeMap::default())?;
            }
            (Some([FORMAT_VERSION]), Some(position)) => {
                store.publish(encoding::decode_position_value(&position)?, Arc::new(store.stored_ranges()?));
            }
            (Some([version, ..]), _) if *version > FORMAT_VERSION => {
                return Err(StoreError::Refused(format!(
                    "the store has format {version}, and this dunlin reads only format {FORMAT_VERSION}; run a newer dunlin"
                )));
            }
            _ => return Err(StoreError::damaged("the store has lost its format or its position")),
        }
        Ok(store)
    }

    /// The newest state, or `None` while an import is unfinished.
    pub fn view(&self) -> Option<View> {
        self.view.read().clone()
    }

    /// Applies all of `update` or none of it, without syncing. Writes are dropped unless their key is held or filling.
    pub fn apply(&self, update: Update) -> Result<()> {
        let writer = self.writer.lock();
        let view = self.view().ok_or_else(|| StoreError::invalid("an import is unfinished"))?;
        update.validate(view.position())?;
        let position = update.position;
        let assign = |assignment| view.ranges().assigned(assignment, position.time);
        let ranges = update.assignment.as_ref().map(assign).transpose()?;
        if let Some(amendments) = view.amendments().with(&update.effects) {
            *self.amendments.lock() = Some(Arc::new(amendments));
        }
        self.write_versions(writer, &view, position, |sample| Ok((update.into_batch(&view, sample)?, ranges)))
    }

    /// Makes durable everything written so far.
    pub fn sync(&self) -> Result<()> {
        self.engine.sync()
    }

    /// One of this node's own records.
    pub fn local(&self, key: &[u8]) -> Result<Option<Bytes>> {
        overflow::get(&*self.engine.snapshot(), Table::Meta, &encoding::meta_key(LOCAL_PREFIX, key))
    }

    /// Moves on from `view` by the batch that `change` builds, and to the range map that it gives, if any.
    fn write_versions(
        &self,
        mut writer: MutexGuard<'_, Writer>,
        view: &View,
        position: Position,
        change: impl FnOnce(&mut Sample) -> Result<(Batch, Option<RangeMap>)>,
    ) -> Result<()> {
        let mut sample = writer.sample.take().map_or_else(|| Sample::load(view.rows()), Ok)?;
        let (mut batch, ranges) = change(&mut sample)?;
        sample.settle(&mut batch);
        match ranges.filter(|ranges| ranges != &**view.ranges()) {
            Some(ranges) => self.write_state(batch, Some(position), ranges)?,
            None => self.write_with_position(batch, Some(position), view.ranges().clone())?,
        }
        writer.sample = Some(sample);
        // A loop that fills or frees would otherwise win the lock back before the log's thread has woken.
        MutexGuard::unlock_fair(writer);
        Ok(())
    }

    fn stored_ranges(&self) -> Result<RangeMap> {
        RangeMap::decode(&self.engine.snapshot().get(Table::Meta, RANGE_MAP_KEY)?.unwrap_or_default())
    }

    /// Writes `batch` together with the position and a new range map.
    fn write_state(&self, mut batch: Batch, position: Option<Position>, ranges: RangeMap) -> Result<()> {
        batch.put(Table::Meta, RANGE_MAP_KEY, ranges.encode());
        self.write_with_position(batch, position, Arc::new(ranges))
    }

    /// Writes `batch` together with the position, and shows readers the result. No position means mid-import.
    fn write_with_position(&self, mut batch: Batch, position: Option<Position>, ranges: Arc<RangeMap>) -> Result<()> {
        batch.put(Table::Meta, POSITION_KEY, encoding::position_value(position));
        overflow::write(&*self.engine, batch)?;
        self.publish(position, ranges);
        Ok(())
    }

    fn publish(&self, position: Option<Position>, ranges: Arc<RangeMap>) {
        let mut amendments = self.amendments.lock();
        *amendments =
            position.map(|it| amendments.take().unwrap_or_else(|| RecentAmendments::unknown_until(it.time).into()));
        let parts = position.zip(amendments.clone());
        let view = parts.map(|(position, amendments)| View::new(self.engine.snapshot(), position, ranges, amendments));
        // Releasing a snapshot can be slow, so the old view outlives the lock.
        let _replaced = std::mem::replace(&mut *self.view.write(), view);
    }
}
