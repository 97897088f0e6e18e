//! The changes that are waiting for one stream.

use std::sync::Arc;

use dunlin_model::{DocumentChange, Timestamp};
use parking_lot::Mutex;
use tokio::sync::Notify;

/// Past either bound a mailbox drops its changes, and its stream reads them from the log.
const MAX_QUEUED: Load = Load { changes: 512, bytes: 1 << 20 };

/// A reader has overflowed if it takes nothing while this much is committed. The latest transaction does not count, so
/// one large transaction ends no stream.
const MAX_UNREAD: Load = Load { changes: 4096, bytes: 8 << 20 };

pub(crate) struct Mailbox {
    /// Changes from several topics do not come in order, so such a mailbox only tells that there are some.
    keeps_changes: bool,
    state: Mutex<State>,
    pub(crate) wake: Notify,
}

#[derive(Default)]
struct State {
    changes: Vec<Arc<DocumentChange>>,
    queued: Load,
    is_behind: bool,
    must_check: bool,
    stall: Option<Stall>,
    has_overflowed: bool,
}

#[derive(Default, Clone, Copy)]
struct Load {
    changes: usize,
    bytes: usize,
}

/// What has been committed since the reader was handed events that it has yet to take.
struct Stall {
    since: Timestamp,
    latest: Timestamp,
    unread: Load,
}

/// What a stream has to do next.
pub(crate) enum Work {
    Nothing,
    /// Translate these, which may be none, and see whether the reader may still listen.
    Changes(Vec<Arc<DocumentChange>>),
    ReadLog,
    Overflow,
}

impl Load {
    fn add(&mut self, change: &DocumentChange) {
        self.changes += 1;
        self.bytes += change.bytes();
    }

    fn exceeds(self, limit: Self) -> bool {
        self.changes > limit.changes || self.bytes > limit.bytes
    }
}

impl State {
    fn fall_behind(&mut self) {
        (self.changes, self.queued, self.is_behind) = (Vec::new(), Load::default(), true);
    }
}

impl Mailbox {
    /// It starts out behind, since it has none of the changes that came before it.
    pub(crate) fn new(topics: usize) -> Self {
        let state = Mutex::new(State { is_behind: true, ..State::default() });
        Self { keeps_changes: topics == 1, state, wake: Notify::new() }
    }

    pub(crate) fn offer(&self, change: &Arc<DocumentChange>) {
        let mut guard = self.state.lock();
        let state = &mut *guard;
        if let Some(stall) = state.stall.as_mut().filter(|stall| change.time() > stall.since) {
            state.has_overflowed |= change.time() != stall.latest && stall.unread.exceeds(MAX_UNREAD);
            stall.latest = change.time();
            stall.unread.add(change);
        }
        state.queued.add(change);
        if state.is_behind || !self.keeps_changes || state.queued.exceeds(MAX_QUEUED) {
            state.fall_behind();
        } else {
            state.changes.push(change.clone());
        }
    }

    /// Sends the stream back to the log.
    pub(crate) fn fall_behind(&self) {
        self.state.lock().fall_behind();
    }

    /// Has the stream look at its secret and the schema again.
    pub(crate) fn ask_to_check(&self) {
        self.state.lock().must_check = true;
    }

    /// Notes that the reader has been handed the events of a snapshot at `time`.
    pub(crate) fn await_reader(&self, time: Timestamp) {
        self.state.lock().stall = Some(Stall { since: time, latest: time, unread: Load::default() });
    }

    /// Empties it. From now on it keeps every change, so a later reading of the log leaves no gap before them.
    pub(crate) fn take(&self) -> Work {
        let state = std::mem::take(&mut *self.state.lock());
        match state {
            State { has_overflowed: true, .. } => Work::Overflow,
            State { is_behind: true, .. } => Work::ReadLog,
            State { must_check: false, changes, .. } if changes.is_empty() => Work::Nothing,
            State { changes, .. } => Work::Changes(changes),
        }
    }
}
