//! Snapshots, and whether this node is current enough to give one.
//!
//! An ordinary read costs no message: it takes the store as it is. What bounds its staleness is a check in the
//! background, which does once a second what a linearized read does. A node that has not passed it lately is unready.

use std::sync::atomic::Ordering;
use std::time::Duration;

use dunlin_kv::{Freshness, ReadError, Timestamp};
use dunlin_log::Progress;
use dunlin_peer::Lane;
use dunlin_proto::cluster::ReadIndexRequest;
use dunlin_store::{Position, View};
use tokio::time::{Instant, sleep, timeout};

use crate::NodeError;
use crate::membership::Standing;
use crate::state::{Asked, Route, State};

/// A node that has not been level with the log for this long refuses queries.
const MAX_STALENESS: Duration = Duration::from_secs(5);

const CHECK_INTERVAL: Duration = Duration::from_secs(1);

/// Beyond its two round trips, each of which may take as long as a leader can go unheard and still lead.
const READ_INDEX_TIMEOUT: Duration = Duration::from_secs(1);

/// How soon a request to the leader is tried again while there is none.
pub(crate) const LEADER_RETRY_DELAY: Duration = Duration::from_millis(10);

pub(crate) const NOT_CURRENT: &str = "it is not in touch with a majority of its cluster, or is still catching up";

/// Keeps [`State::is_current`] true for as long as it can.
pub(crate) async fn run(state: &State) -> Result<(), NodeError> {
    loop {
        let asked_at = Instant::now();
        let Some(entries) = state.read_index().await else {
            sleep(LEADER_RETRY_DELAY).await;
            continue;
        };
        state.view_when(|position| position.index >= entries).await;
        let _ = state.applier.maps().wait_for(Option::is_some).await;
        state.current_as_of.send_replace(Some(asked_at));
        sleep(CHECK_INTERVAL.saturating_sub(asked_at.elapsed())).await;
    }
}

impl State {
    /// Whether this node has lately been level with the log.
    pub fn is_current(&self) -> bool {
        self.current_as_of.borrow().is_some_and(|instant| instant.elapsed() < MAX_STALENESS)
    }

    /// Whether it has failed to be for a good while, rather than having only just started.
    pub fn is_out_of_touch(&self) -> bool {
        self.current_as_of.borrow().unwrap_or(self.started_at).elapsed() >= MAX_STALENESS
    }

    /// Whether it answers queries.
    pub fn is_serving(&self) -> bool {
        self.is_current() && *self.standing.borrow() != Standing::Outside
    }

    /// Whether clients should be sent to it.
    pub fn is_ready(&self) -> bool {
        let is_staying = matches!(*self.standing.borrow(), Standing::Member { is_leaving: false, .. });
        is_staying && self.is_current() && !self.is_stopping() && self.applier.view().is_some()
    }

    pub async fn snapshot(&self, freshness: Freshness) -> Result<View, ReadError> {
        let acknowledged = Timestamp::from_micros(self.acknowledged.load(Ordering::Acquire));
        let time = freshness.at_least.max(acknowledged);
        let entries = loop {
            self.check_serving()?;
            if !freshness.linearized {
                break 0;
            }
            match self.read_index().await {
                Some(entries) => break entries,
                None => sleep(LEADER_RETRY_DELAY).await,
            }
        };
        loop {
            let is_fresh = |position: Position| position.index >= entries && position.time >= time;
            if let Some(view) = self.applier.view().filter(|view| is_fresh(view.position())) {
                return Ok(view);
            }
            match timeout(CHECK_INTERVAL, self.view_when(is_fresh)).await {
                Ok(view) => return Ok(view),
                Err(_) => self.check_serving()?,
            }
        }
    }

    pub async fn await_write(&self, group: &[u8], time: Timestamp) -> Result<Timestamp, ReadError> {
        loop {
            match timeout(MAX_STALENESS / 2, self.applier.marks().change_after(group, time)).await {
                Ok(at_least) => {
                    return Ok(self.snapshot(Freshness { at_least, linearized: false }).await?.position().time);
                }
                Err(_) => self.check_serving()?,
            }
        }
    }

    pub async fn view_when(&self, is_wanted: impl Fn(Position) -> bool) -> View {
        let mut progress = self.applier.progress();
        let is_wanted = |progress: &Progress| progress.position().is_some_and(&is_wanted);
        let view = progress.wait_for(is_wanted).await.ok().and_then(|progress| progress.view.clone());
        view.expect("the applier outlives the state, and a position comes from a view")
    }

    fn check_serving(&self) -> Result<(), ReadError> {
        if self.is_serving() { Ok(()) } else { Err(ReadError::Unavailable(NOT_CURRENT.to_owned())) }
    }

    async fn read_index(&self) -> Option<u64> {
        let asking = self.ask_leader(Lane::Control, |route| async move {
            match route {
                Route::Here => self.leader.read_index().await,
                Route::Peer(mut client) => {
                    let reply = client.read_index(ReadIndexRequest { cluster_id: self.cluster_id() }).await;
                    reply.ok().map(|reply| reply.into_inner().entries)
                }
            }
        });
        match timeout(READ_INDEX_TIMEOUT + 2 * Duration::from_millis(self.config.log.election_ms), asking).await {
            Ok(Asked::Answered(entries)) => entries,
            Ok(Asked::Nobody | Asked::Abandoned) | Err(_) => None,
        }
    }
}
