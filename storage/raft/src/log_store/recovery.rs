//! Opening the log, and noticing when it has forgotten something.
//!
//! Raft is safe only while each voter remembers its vote and every entry that it acknowledged. A replaced disk breaks
//! that, and so does an engine that cuts a damaged journal short and opens as if all were well. So a member's id lives
//! in a mark outside the engine, beside its vote and the length of its log. A log that does not reach its mark is set
//! aside, and the node starts again under a new id, which has promised nothing.

use std::io;
use std::sync::Arc;

use dunlin_host::Host;
use dunlin_proto::raft::Mark;
use dunlin_store::{Disk, Register};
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
        };
        tokio::spawn(writer.run(queue, log.state.clone(), host));
        Ok(log)
    }
}

fn recover(disk: &dyn Disk, unused_id: u64, recovery: Recovery) -> io::Result<(Writer, Header)> {
    let open_tables = || disk.open_engine(ENGINE_NAME).map(Tables).map_err(io::Error::other);
    let register = disk.open_register(MARK_NAME).map_err(io::Error::other)?;
    let tables = open_tables()?;
    let header = tables.header()?;
    let loss = match read_mark(&*register)? {
        None if header.vote.is_none() && header.last.is_none() => return start(tables, register, unused_id),
        None => "its mark is missing".to_owned(),
        Some(mark) => match find_loss(&header, &mark)? {
            Some(loss) => loss,
            None => {
                // After a crash the engine may show entries that it never synced, and Raft takes all as durable.
                tables.0.sync().map_err(io::Error::other)?;
                let mark = Mark { log_end: header.last.next_index(), ..mark };
                return Ok((Writer { tables, register, mark }, header));
            }
        },
    };
    if recovery == Recovery::Refuse {
        return Err(invalid(format!("the log is damaged ({loss})")));
    }
    tracing::warn!("the log is damaged ({loss}), so this node sets it aside and joins again as a new member");
    drop(tables);
    disk.set_aside(ENGINE_NAME).map_err(io::Error::other)?;
    start(open_tables()?, register, unused_id)
}

fn start(tables: Tables, register: Arc<dyn Register>, raft_id: u64) -> io::Result<(Writer, Header)> {
    let writer = Writer { tables, register, mark: Mark { raft_id, vote: None, log_end: 0 } };
    writer.write_mark()?;
    writer.sync_mark()?;
    Ok((writer, Header::default()))
}

fn read_mark(register: &dyn Register) -> io::Result<Option<Mark>> {
    register.read().map_err(io::Error::other)?.map(|bytes| Mark::decode(bytes).map_err(invalid)).transpose()
}

fn find_loss(header: &Header, mark: &Mark) -> io::Result<Option<String>> {
    let end = header.last.next_index();
    Ok(if end < mark.log_end {
        Some(format!("it has {end} entries but had synced {}", mark.log_end))
    } else if header.vote < Vote::optional(mark.vote)? {
        Some("it has lost its latest vote".to_owned())
    } else {
        None
    })
}
