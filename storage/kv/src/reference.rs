//! The simplest thing that keeps the promises of [`Storage`].

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use parking_lot::RwLock;
use tokio::sync::watch;

use crate::{
    Amendment, Commit, CommitError, Direction, Entry, Freshness, KeyRange, ReadError, Revision, RevisionPage,
    RevisionRange, Revisions, ScanLimit, ScanPage, Snapshot, Storage, Timestamp, Version,
};

/// Every value that a key has had, oldest first. `None` is a deletion.
type History = Vec<(Timestamp, Option<Bytes>)>;

/// Storage in one map, for tests: the model that the real store is compared with, and a stand-in under the query side.
///
/// It reads no clock. Time moves one millisecond with each commit, so results are the same on every run. It
/// keeps no floors, and its snapshots see amendments that come after them.
#[derive(Debug)]
pub struct ReferenceStorage {
    keys: Arc<RwLock<BTreeMap<Bytes, History>>>,
    time: watch::Sender<Timestamp>,
}

impl ReferenceStorage {
    /// Empty storage whose time starts at `time`.
    pub fn new(time: Timestamp) -> Self {
        Self { keys: Arc::default(), time: watch::Sender::new(time) }
    }

    /// Lets time pass.
    pub fn advance(&self, duration: Duration) {
        let _no_commit_meanwhile = self.keys.write();
        self.time.send_modify(|time| *time = time.saturating_add(duration));
    }

    /// The newest state.
    pub fn latest(&self) -> Arc<dyn Snapshot> {
        Arc::new(ReferenceSnapshot { keys: self.keys.clone(), time: *self.time.borrow() })
    }

    /// [`Storage::commit`], for callers that are not asynchronous.
    pub fn commit_now(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        commit.validate()?;
        let mut keys = self.keys.write();
        let histories = commit.reads.iter().flat_map(|range| keys.range::<[u8], _>(range.bounds()));
        let last_change = histories.filter_map(|(key, history)| Some((history.last()?.0, key))).max();
        if let Some((changed_at, key)) = last_change.filter(|&(time, _)| time > commit.snapshot) {
            return Err(CommitError::Conflict { changed_at, key: key.clone() });
        }
        let time = self.time.borrow().saturating_add(Duration::from_millis(1));
        commit.amendments.into_iter().for_each(|amendment| amend(&mut keys, amendment));
        for write in commit.writes {
            let history = keys.entry(write.key.fill(time)).or_default();
            history.pop_if(|(earlier, _)| *earlier == time);
            history.push((time, write.value.map(|value| value.fill(time))));
        }
        self.time.send_replace(time);
        Ok(time)
    }
}

fn amend(keys: &mut BTreeMap<Bytes, History>, amendment: Amendment) {
    let (key, time, inserted) = match amendment {
        Amendment::Remove { key, time, .. } => (key, time, None),
        Amendment::Insert { revision: Revision { key, time, value }, .. } => (key, time, Some((time, value))),
        Amendment::RaiseFloor { .. } | Amendment::ClearFloors { .. } => return,
    };
    let history = keys.entry(key).or_default();
    let place = history.partition_point(|(at, _)| *at < time)..history.partition_point(|(at, _)| *at <= time);
    history.splice(place, inserted);
}

#[async_trait]
impl Storage for ReferenceStorage {
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        // The wait cannot fail, as `self` holds the sender.
        let _ = self.time.subscribe().wait_for(|&time| time >= freshness.at_least).await;
        Ok(self.latest())
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        self.commit_now(commit)
    }
}

struct ReferenceSnapshot {
    keys: Arc<RwLock<BTreeMap<Bytes, History>>>,
    time: Timestamp,
}

impl ReferenceSnapshot {
    fn visible(&self, history: &History) -> Option<Version> {
        let (time, value) = history.iter().rfind(|(time, _)| *time <= self.time)?;
        Some(Version { value: value.clone()?, time: *time })
    }
}

impl Snapshot for ReferenceSnapshot {
    fn time(&self) -> Timestamp {
        self.time
    }

    fn get(&self, key: &[u8]) -> Result<Option<Version>, ReadError> {
        Ok(self.keys.read().get(key).and_then(|history| self.visible(history)))
    }

    fn scan(&self, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Result<ScanPage, ReadError> {
        let keys = self.keys.read();
        let entries = keys
            .range::<[u8], _>(range.bounds())
            .filter_map(|(key, history)| Some(Entry { key: key.clone(), version: self.visible(history)? }))
            .map(Ok::<_, Infallible>);
        let Ok(page) = match direction {
            Direction::Forward => ScanPage::collect(entries, range, direction, limit),
            Direction::Backward => ScanPage::collect(entries.rev(), range, direction, limit),
        };
        Ok(page)
    }

    fn revisions(&self, range: &RevisionRange, which: Revisions, max_bytes: usize) -> Result<RevisionPage, ReadError> {
        let (mut page, mut bytes) = (RevisionPage::default(), 0);
        for (key, history) in self.keys.read().range::<[u8], _>(range.keys.bounds()) {
            let below = range.below.filter(|_| *key == range.keys.start);
            for (age, (time, value)) in history.iter().rev().filter(|(time, _)| *time <= self.time).enumerate() {
                let is_visible = age == 0 && value.is_some();
                if below.is_some_and(|below| *time >= below) || is_visible && which == Revisions::Obsolete {
                    continue;
                }
                page.revisions.push(Revision { key: key.clone(), time: *time, value: value.clone() });
                bytes += key.len() + value.as_ref().map_or(0, Bytes::len);
                if bytes >= max_bytes {
                    let keys = KeyRange::new(key.clone(), range.keys.end.clone());
                    return Ok(RevisionPage { rest: Some(RevisionRange { keys, below: Some(*time) }), ..page });
                }
            }
        }
        Ok(page)
    }

    fn at(&self, time: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError> {
        if time > self.time {
            return Err(ReadError::InFuture { requested: time, latest: self.time });
        }
        Ok(Arc::new(Self { keys: self.keys.clone(), time }))
    }
}
