//! What each entry does. It is a pure function of the log, but for which keys this node keeps.

use std::io;
use std::sync::Arc;

use dunlin_kv::Timestamp;
use dunlin_proto::log::command::Kind;
use dunlin_proto::log::{Batch, BatchId, Command, Head};
use dunlin_proto::map::ClusterMap;
use dunlin_raft::Committed;
use dunlin_store::{Assignment, Effect, Position, Update, View};
use prost::Message;

use crate::{decode_amendments, map, receipts};

/// All that applying the next entry depends on.
#[derive(Clone)]
pub(super) struct Cursor {
    pub position: Position,
    pub head: Head,
    pub map: Option<Arc<ClusterMap>>,
}

impl Cursor {
    pub fn read(view: &View) -> io::Result<Self> {
        Ok(Self { position: view.position(), head: receipts::read_head(view)?, map: map::read(view)?.map(Arc::new) })
    }

    /// Adds what `entry` does on the node called `name` to `update`, and says whether it took effect.
    pub fn advance(&mut self, entry: &Committed, name: &str, update: &mut Update) -> io::Result<bool> {
        self.position.index = entry.index + 1;
        let Some(command) = &entry.command else { return Ok(true) };
        let is_newer = || io::Error::other(format!("log entry {} was written by a newer release", entry.index));
        match Command::decode(command.clone()).map_err(io::Error::other)?.kind {
            Some(Kind::Open(open)) => {
                self.head.last_batch = Some(BatchId { epoch: entry.index, sequence: 0 });
                self.position.time = self.position.time.next().max(Timestamp::from_micros(open.time));
                Ok(true)
            }
            Some(Kind::Batch(batch)) => self.advance_by_batch(batch, update).ok_or_else(is_newer),
            Some(Kind::Map(map)) => Ok(self.advance_by_map(map, name, update)),
            None => Err(is_newer()),
        }
    }

    /// `None` if the batch cannot be understood.
    fn advance_by_batch(&mut self, batch: Batch, update: &mut Update) -> Option<bool> {
        let Some(last) = self.head.last_batch.as_mut().filter(|last| batch.previous == Some(**last)) else {
            return Some(false);
        };
        last.sequence += 1;
        assert!(batch.time > self.position.time.micros(), "log time only grows");
        self.position.time = Timestamp::from_micros(batch.time);
        if batch.transactions.iter().any(|transaction| transaction.id.is_some()) {
            receipts::issue(&mut self.head, &batch.transactions, &mut update.records);
        }
        for transaction in batch.transactions {
            update.effects.push(Effect {
                time: Timestamp::from_micros(transaction.time),
                writes: transaction.writes.into_iter().map(|write| (write.key, write.value)).collect(),
                amendments: decode_amendments(transaction.amendments)?,
            });
        }
        Some(true)
    }

    fn advance_by_map(&mut self, next: ClusterMap, name: &str, update: &mut Update) -> bool {
        if next.version != self.map.as_ref().map_or(0, |map| map.version) + 1 {
            return false;
        }
        update.records.push(map::record(&next));
        // No node takes a commit before it has a map, so the first one divides up nothing.
        update.assignment = Some(Assignment { ranges: map::assigned(&next, name), is_first: self.map.is_none() });
        self.map = Some(Arc::new(next));
        true
    }
}
