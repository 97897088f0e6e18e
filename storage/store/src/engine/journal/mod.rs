//! The engine of the transaction log: batches appended to files that are used again and again.
//!
//! A log's rows are written once, seldom read, and deleted oldest first, so it has no use for a tree on disk. What it
//! needs is a cheap sync. Syncing a block that a file already has is one write to the device; syncing a new block also
//! commits the file system's own journal. So each segment is written out in full before it takes a batch, and is kept
//! for reuse once all its rows are dead. Where each row lies is held in memory, and found again by reading the segments.

mod record;
mod segment;

use std::collections::{BTreeMap, VecDeque};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};
use parking_lot::Mutex;

use self::record::{Record, Span};
use self::segment::{Listing, Segment};
use super::undo::PlainMap;
use crate::{Result, StoreError};

/// The oldest segment is emptied by writing its rows again once they come to no more than this. A vote would otherwise
/// keep it, and every later one, for ever.
const MAX_MOVED_BYTES: u64 = 64 << 10;

/// Dead segments that are kept for reuse. Further ones are deleted.
const MAX_SPARE_SEGMENTS: usize = 8;

pub(crate) struct Journal(Mutex<State>);

struct State {
    directory: PathBuf,
    /// Oldest first, with consecutive numbers.
    segments: VecDeque<Segment>,
    spares: Vec<PathBuf>,
    /// The segment that holds each row's value, and where.
    rows: BTreeMap<Bytes, (u64, Span)>,
    /// What the last record says is the oldest segment with a live row.
    first_needed: u64,
}

impl Journal {
    /// Opening changes no file, so a journal that turns out to be cut short is left as it was found.
    pub fn open(directory: &Path) -> Result<Self> {
        let Listing { numbers, spares } = Listing::read(directory)?;
        let (segments, rows) = Default::default();
        let mut state = State { directory: directory.to_owned(), segments, spares, rows, first_needed: 0 };
        for number in numbers {
            let (segment, records) = Segment::read(directory, number, state.segments.back())?;
            state.segments.push_back(segment);
            records.into_iter().for_each(|record| state.index(record));
        }
        if state.segments.front().is_some_and(|oldest| oldest.number > state.first_needed) {
            return Err(StoreError::damaged(format!("the oldest segment in {} is missing", directory.display())));
        }
        Ok(Self(Mutex::new(state)))
    }
}

impl PlainMap for Journal {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let state = self.0.lock();
        state.rows.get(key).map(|place| state.read(*place)).transpose()
    }

    fn first(&self, range: &KeyRange, direction: Direction) -> Result<Option<(Bytes, Bytes)>> {
        let state = self.0.lock();
        let mut rows = state.rows.range::<[u8], _>(range.bounds());
        let row = if direction == Direction::Forward { rows.next() } else { rows.next_back() };
        row.map(|(key, place)| Ok((key.clone(), state.read(*place)?))).transpose()
    }

    fn write(&self, mut changes: BTreeMap<Bytes, Option<Bytes>>) -> Result<()> {
        let mut state = self.0.lock();
        state.add_moved_rows(&mut changes)?;
        let record = state.append(changes)?;
        state.index(record);
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        let (newest, first_needed) = {
            let state = self.0.lock();
            (state.segments.back().map(Segment::handle), state.first_needed)
        };
        newest.map_or(Ok(()), |newest| newest.sync())?;
        self.0.lock().retire_before(first_needed)
    }
}

impl State {
    fn place_of(&self, number: u64) -> usize {
        (number - self.segments[0].number) as usize
    }

    fn read(&self, (number, span): (u64, Span)) -> Result<Bytes> {
        self.segments[self.place_of(number)].value(span)
    }

    /// Takes in a record of the newest segment.
    fn index(&mut self, record: Record) {
        let newest = self.segments.len() - 1;
        for (key, span) in record.changes {
            let size = |span: Span| key.len() as u64 + u64::from(span.length);
            let replaced = match span {
                Some(span) => {
                    self.segments[newest].live_bytes += size(span);
                    self.rows.insert(key.clone(), (self.segments[newest].number, span))
                }
                None => self.rows.remove(&key),
            };
            if let Some((number, span)) = replaced {
                let place = self.place_of(number);
                self.segments[place].live_bytes -= size(span);
            }
        }
        self.first_needed = record.first_needed;
    }

    fn oldest_live(&self) -> Option<&Segment> {
        self.segments.iter().find(|segment| segment.live_bytes > 0)
    }

    fn add_moved_rows(&self, changes: &mut BTreeMap<Bytes, Option<Bytes>>) -> Result<()> {
        let is_nearly_dead = |oldest: &&Segment| oldest.live_bytes <= MAX_MOVED_BYTES && !oldest.is_open();
        let Some(oldest) = self.oldest_live().filter(is_nearly_dead) else { return Ok(()) };
        for (key, place) in self.rows.iter().filter(|(_, (number, _))| *number == oldest.number) {
            if !changes.contains_key(key) {
                changes.insert(key.clone(), Some(self.read(*place)?));
            }
        }
        Ok(())
    }

    fn append(&mut self, changes: BTreeMap<Bytes, Option<Bytes>>) -> Result<Record> {
        let bytes = Record::size_of(&changes);
        if !self.segments.back().is_some_and(|newest| newest.has_room_for(bytes)) {
            let next = Segment::start(&self.directory, self.segments.back_mut(), self.spares.pop(), bytes)?;
            self.segments.push_back(next);
        }
        let newest = self.segments.len() - 1;
        let first_needed = self.oldest_live().unwrap_or(&self.segments[newest]).number;
        self.segments[newest].append(first_needed, changes)
    }

    /// Gives up one dead segment at most, as a commit is waiting.
    fn retire_before(&mut self, first_needed: u64) -> Result<()> {
        if let Some(dead) = self.segments.pop_front_if(|oldest| oldest.number < first_needed) {
            let is_wanted = self.spares.len() < MAX_SPARE_SEGMENTS;
            self.spares.extend(dead.retire(is_wanted)?);
        }
        Ok(())
    }
}
