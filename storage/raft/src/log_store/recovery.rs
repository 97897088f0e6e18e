//! Opening the log, and noticing when it has forgotten something.
//!
//! Raft is safe only while each voter remembers its vote and every entry that it acknowledged. A replaced disk breaks
//! that, and so does an engine that cuts a damaged journal short and opens as if all were well. So a member's id lives
//! in a mark outside the engine, beside its vote and the length of its log. A log that does not reach its mark is set
//! aside, and the node starts again under a new id, which has promised nothing.

use std::fmt::Display;
use std::io::{self, ErrorKind};
use std::sync::Arc;

use dunlin_host::Host;
use dunlin_proto::raft::Mark;
use dunlin_store::{Disk, Register, StoreError};
use openraft::LogIdOptionExt;
use parking_lot::Mutex;
use prost::Message;
use tokio::sync::mpsc;

use super::tables::{Header, Tables};
use super::writer::{MAX_QUEUED_OPERATIONS, Writer};
use super::{LogStore, State};
use crate::types::{Vote, Wire, invalid};

const ENGINE_NAME: &str = "log";
const MARK_NAME: &str = "log-mark";

/// What to do about a log that has forgotten something.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recovery {
    /// Set it aside and start an empty one under a new id. Other members hold what was lost.
    StartAgain,
    /// Change nothing and fail.
    Refuse,
}

impl LogStore {
    /// Opens the log on `disk`, or starts one, and spawns its writer on the calling runtime.
    pub async fn open(disk: Arc<dyn Disk>, host: Arc<dyn Host>, recovery: Recovery) -> io::Result<Self> {
        let unused_id = host.random_u64();
        let (writer, header) = host.run_blocking(move || recover(&*disk, unused_id, recovery)).await?;
        let (sender, queue) = mpsc::channel(MAX_QUEUED_OPERATIONS);
        let log = Self {
            raft_id: writer.mark.raft_id,
            tables: writer.tables.clone(),
            host: host.clone(),
            state: Arc::new(Mutex::new(State { header, tail: Default::default(), appended_bytes: 0 })),
            writer: sender,
            synced_end: writer.synced_end.subscribe(),
        };
        tokio::spawn(writer.run(queue, log.state.clone(), host));
        Ok(log)
    }
}

pub(super) fn recover(disk: &dyn Disk, unused_id: u64, recovery: Recovery) -> io::Result<(Writer, Header)> {
    let register = disk.open_register(MARK_NAME).map_err(store_error)?;
    match reopen(disk, register.clone(), unused_id) {
        Err(damage) if damage.kind() == ErrorKind::InvalidData && recovery == Recovery::StartAgain => {
            tracing::warn!("{damage}, so this node sets it aside and joins again as a new member");
            disk.set_aside(ENGINE_NAME).map_err(store_error)?;
            start(open_tables(disk)?, register, unused_id)
        }
        opened => opened,
    }
}

/// Fails with [`ErrorKind::InvalidData`] if the log has lost anything.
fn reopen(disk: &dyn Disk, register: Arc<dyn Register>, unused_id: u64) -> io::Result<(Writer, Header)> {
    let tables = open_tables(disk)?;
    let header = tables.header()?;
    let Some(mark) = read_mark(&*register)? else {
        let is_new = header.vote.is_none() && header.last.is_none();
        return if is_new { start(tables, register, unused_id) } else { Err(damaged("its mark is missing")) };
    };
    let end = header.last.next_index();
    if end < mark.log_end {
        return Err(damaged(format!("it has {end} entries but had synced {}", mark.log_end)));
    }
    if header.vote < Vote::optional(mark.vote)? {
        return Err(damaged("it has lost its latest vote"));
    }
    // After a crash the engine may show entries that it never synced, and Raft takes all as durable.
    tables.0.sync().map_err(store_error)?;
    Ok((Writer::new(tables, register, Mark { log_end: end, ..mark }), header))
}

fn open_tables(disk: &dyn Disk) -> io::Result<Tables> {
    disk.open_log(ENGINE_NAME).map(Tables).map_err(store_error)
}

fn start(tables: Tables, register: Arc<dyn Register>, raft_id: u64) -> io::Result<(Writer, Header)> {
    let writer = Writer::new(tables, register, Mark { raft_id, vote: None, log_end: 0 });
    writer.write_mark()?;
    writer.sync_mark()?;
    Ok((writer, Header::default()))
}

fn read_mark(register: &dyn Register) -> io::Result<Option<Mark>> {
    register.read().map_err(store_error)?.map(|bytes| Mark::decode(bytes).map_err(damaged)).transpose()
}

/// Only damage is a reason to give up the log. A full disk, say, is not.
fn store_error(error: StoreError) -> io::Error {
    match error {
        StoreError::Damaged(problem) => damaged(problem),
        other => io::Error::other(other),
    }
}

fn damaged(problem: impl Display) -> io::Error {
    invalid(format!("the log is damaged ({problem})"))
}
