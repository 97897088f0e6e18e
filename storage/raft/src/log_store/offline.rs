//! Changing the log of a member that is not running, after its group has lost its quorum for good.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use bytes::Bytes;
use dunlin_store::Disk;
use openraft::{EntryPayload, LogIdOptionExt};

use super::Recovery;
use super::recovery::recover;
use super::tables::Header;
use super::writer::{Change, Writer};
use crate::types::{Command, Entry, LogId, Membership, SnapshotMeta, Vote, Wire, invalid};
use crate::{Committed, Machine};

/// A log that no Raft is using. Its methods block.
pub struct OfflineLog {
    writer: Writer,
    header: Header,
    new_id: u64,
}

impl OfflineLog {
    /// Opens the log on `disk`. Any change gives it `new_id`, so that it ignores all that its old group sends it.
    pub fn open(disk: &dyn Disk, new_id: u64) -> io::Result<Self> {
        let (writer, header) = recover(disk, new_id, Recovery::Refuse)?;
        Ok(Self { writer, header, new_id })
    }

    /// The index of the first entry that has not been trimmed.
    pub fn first_index(&self) -> u64 {
        self.header.purged.next_index()
    }

    /// Whether `machine`, which holds so many `entries`, had the last of them from this log and can go on from it.
    pub fn has_fed(&self, machine: &dyn Machine, entries: u64) -> io::Result<bool> {
        let applied = machine.bookmark()?.map(SnapshotMeta::decode).transpose()?.and_then(|meta| meta.last_log_id);
        let skipped = self.header.checkpoint.as_ref().and_then(|checkpoint| checkpoint.last_log_id);
        Ok(applied.next_index() == entries && (skipped.next_index()..=self.header.last.next_index()).contains(&entries))
    }

    /// Visits every entry from index `first` on, whether or not it was committed.
    pub fn read(&self, first: u64, mut visit: impl FnMut(&Committed) -> io::Result<()>) -> io::Result<()> {
        self.writer.tables.read(first..self.header.last.next_index(), |entries| {
            for entry in entries {
                visit(&Committed::of(&entry?))?;
            }
            Ok(())
        })
    }

    /// Takes the new id, and changes nothing else.
    pub fn leave_group(&mut self) -> io::Result<()> {
        self.writer.mark.raft_id = self.new_id;
        self.writer.write_mark()?;
        self.writer.sync_mark()
    }

    /// Makes this member, called `name`, the only one, and puts `command` after that. Once started, it elects itself
    /// and commits its whole log.
    pub fn take_over(mut self, name: &str, command: Option<Bytes>) -> io::Result<()> {
        self.leave_group()?;
        let Self { writer, header, new_id } = self;
        let terms = [header.vote.map(|vote| vote.leader_id.term), header.last.map(|last| last.leader_id.term)];
        let vote = Vote::new(terms.into_iter().flatten().max().unwrap_or(0) + 1, new_id);
        let members = BTreeMap::from([(new_id, name.to_owned())]);
        let alone = Membership::new(vec![BTreeSet::from([new_id])], members).map_err(invalid)?;
        let payloads = [Some(EntryPayload::Membership(alone)), command.map(Command).map(EntryPayload::Normal)];
        let entries = (header.last.next_index()..).zip(payloads.into_iter().flatten());
        let entries = entries.map(|(index, payload)| Entry { log_id: LogId::new(vote.leader_id, index), payload });
        // The mark may be left behind the log; it only must never be ahead of it.
        writer.tables.commit([Change::Vote(vote), Change::Append(entries.collect())].iter())
    }
}
