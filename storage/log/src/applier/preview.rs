//! What entries would do, without doing it.

use std::io;

use dunlin_proto::map::ClusterMap;
use dunlin_raft::Committed;
use dunlin_store::{Position, Update, View};

use super::cursor::Cursor;

/// Where a store would stand after some more entries.
pub struct Preview(Cursor);

impl Preview {
    /// Starts at the position of `view`.
    pub fn new(view: &View) -> io::Result<Self> {
        Cursor::read(view).map(Self)
    }

    /// Moves past the next entry, and says how many transactions that commits.
    pub fn advance(&mut self, entry: &Committed) -> io::Result<usize> {
        let mut update = Update::default();
        self.0.advance(entry, "", &mut update)?;
        Ok(update.effects.len())
    }

    /// The position reached.
    pub fn position(&self) -> Position {
        self.0.position
    }

    /// The map there.
    pub fn map(&self) -> Option<&ClusterMap> {
        self.0.map.as_deref()
    }
}
