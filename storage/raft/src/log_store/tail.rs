//! The newest entries, in memory.

use std::collections::VecDeque;
use std::ops::Range;

use crate::types::{Entry, entry_size};

/// How much of what is already on disk stays in memory too, for followers that are a little behind.
const MAX_TAIL_BYTES: usize = 8 << 20;
/// A small entry can keep a whole network buffer alive, so their number is bounded as well.
const MAX_TAIL_ENTRIES: usize = 1024;

/// The end of the log, in order. It holds at least every entry that has not been written yet.
#[derive(Default)]
pub(super) struct Tail {
    entries: VecDeque<Entry>,
    bytes: usize,
}

impl Tail {
    pub fn first_index(&self) -> Option<u64> {
        Some(self.entries.front()?.log_id.index)
    }

    pub fn entries(&self, range: Range<u64>) -> impl Iterator<Item = Entry> {
        let skipped = self.entries.partition_point(|entry| entry.log_id.index < range.start);
        self.entries.range(skipped..).take_while(move |entry| entry.log_id.index < range.end).cloned()
    }

    pub fn push(&mut self, entry: Entry) {
        self.truncate(entry.log_id.index);
        self.bytes += entry_size(&entry);
        self.entries.push_back(entry);
    }

    /// Drops the entries from `start` on.
    pub fn truncate(&mut self, start: u64) {
        while let Some(entry) = self.entries.pop_back_if(|entry| entry.log_id.index >= start) {
            self.bytes -= entry_size(&entry);
        }
    }

    /// Drops the entries before `end`.
    pub fn purge(&mut self, end: u64) {
        while self.pop_before(end) {}
    }

    /// Comes back within bounds, given that the entries before `written_end` can be read from the engine.
    pub fn shrink(&mut self, written_end: u64) {
        while (self.bytes > MAX_TAIL_BYTES || self.entries.len() > MAX_TAIL_ENTRIES) && self.pop_before(written_end) {}
    }

    fn pop_before(&mut self, end: u64) -> bool {
        let popped = self.entries.pop_front_if(|entry| entry.log_id.index < end);
        popped.inspect(|entry| self.bytes -= entry_size(entry)).is_some()
    }
}
