//! One snapshot of the whole key space, made of this node's store and its peers'.

use std::sync::{Arc, mpsc};

use bytes::Bytes;
use dunlin_kv::{
    Direction, KeyRange, RangeScan, ReadError, RevisionPage, RevisionRange, Revisions, ScanLimit, ScanPage, Snapshot,
    Timestamp, Version, fill_batch,
};
use dunlin_log::Placement;
use dunlin_store::View;
use dunlin_telemetry::{Span, TraceParent};

use super::widen;
use crate::state::State;

pub(crate) struct RoutedSnapshot {
    state: Arc<State>,
    /// Says what is held here.
    view: View,
    /// `view` at this snapshot's time.
    local: Arc<dyn Snapshot>,
    /// The span of the request that took it, since its reads come from other threads.
    trace: Option<TraceParent>,
}

impl RoutedSnapshot {
    /// A node that holds everything needs no routing, and pays for none.
    pub fn over(state: &Arc<State>, view: View) -> Arc<dyn Snapshot> {
        if view.holds(&KeyRange::everything()) {
            return Arc::new(view);
        }
        Arc::new(Self { state: state.clone(), local: Arc::new(view.clone()), view, trace: Span::current() })
    }

    /// The value of `key`, if that needs no other node.
    fn get_here(&self, key: &[u8]) -> Result<Option<Option<Version>>, ReadError> {
        if self.view.holds_key(key) {
            return self.local.get(key).map(Some);
        }
        Ok(self.state.remote.cache.get(key, self.time(), self.state.applier.marks()))
    }

    fn get_elsewhere(&self, keys: Vec<Bytes>) -> Result<Vec<Option<Version>>, ReadError> {
        let time = self.time();
        self.wait_for(|state| async move {
            let versions = state.get_from_owners(time, &keys).await?;
            for (key, version) in keys.iter().zip(&versions) {
                state.remote.cache.insert(key, version, time, state.applier.marks());
            }
            Ok(versions)
        })
    }

    /// Parks the query's thread while the node's runtime does `read`.
    fn wait_for<T: Send + 'static, F>(&self, read: impl FnOnce(Arc<State>) -> F) -> Result<T, ReadError>
    where
        F: Future<Output = Result<T, ReadError>> + Send + 'static,
    {
        dunlin_host::haste::leave();
        let (sender, result) = mpsc::sync_channel(1);
        let span = Span::under("remote read", self.trace);
        let read = span.scope(read(self.state.clone()));
        self.state.host.will_block_on(self.state.runtime.spawn(async move { drop(sender.send(read.await)) }));
        result.recv().unwrap_or_else(|_| Err(ReadError::Unavailable("it is stopping".to_owned())))
    }
}

impl Snapshot for RoutedSnapshot {
    fn time(&self) -> Timestamp {
        self.local.time()
    }

    fn get(&self, key: &[u8]) -> Result<Option<Version>, ReadError> {
        match self.get_here(key)? {
            Some(version) => Ok(version),
            None => Ok(self.get_elsewhere(vec![Bytes::copy_from_slice(key)])?.pop().flatten()),
        }
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        let here: Vec<_> = keys.iter().map(|key| self.get_here(key)).collect::<Result<_, _>>()?;
        let missing: Vec<Bytes> =
            keys.iter().zip(&here).filter(|(_, it)| it.is_none()).map(|(key, _)| key.clone()).collect();
        let mut fetched = if missing.is_empty() { Vec::new() } else { self.get_elsewhere(missing)? }.into_iter();
        Ok(here.into_iter().map(|version| version.or_else(|| fetched.next()).flatten()).collect())
    }

    fn get_leading(&self, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        let here = fill_batch(keys.iter().map(|key| self.get_here(key)))?;
        let time = self.time();
        complete(keys, here, |keys| {
            self.wait_for(|state| async move {
                let versions = state.get_leading(time, &keys).await?;
                for (key, version) in keys.iter().zip(&versions) {
                    state.remote.cache.insert(key, version, time, state.applier.marks());
                }
                Ok(versions)
            })
        })
    }

    fn scan_leading(&self, scans: &[RangeScan]) -> Result<Vec<ScanPage>, ReadError> {
        let here = fill_batch(scans.iter().map(|RangeScan { range, direction, limit }| {
            let is_here = range.intersection(&KeyRange::everything()).is_empty() || self.view.holds(range);
            is_here.then(|| self.scan(range, *direction, *limit)).transpose()
        }))?;
        let time = self.time();
        complete(scans, here, |scans| self.wait_for(|state| async move { state.scan_leading(time, &scans).await }))
    }

    fn scan(&self, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Result<ScanPage, ReadError> {
        let range = range.intersection(&KeyRange::everything());
        if range.is_empty() {
            return Ok(ScanPage::default());
        }
        if self.view.holds(&range) {
            return self.local.scan(&range, direction, limit);
        }
        let part = range.intersection(&self.state.routing_map()?.first_shard(&range, direction).0);
        if self.view.holds(&part) {
            return Ok(widen(self.local.scan(&part, direction, limit)?, &part, &range, direction));
        }
        let time = self.time();
        self.wait_for(|state| async move { state.scan_at_owner(time, &range, direction, limit).await })
    }

    fn revisions(&self, range: &RevisionRange, which: Revisions, max_bytes: usize) -> Result<RevisionPage, ReadError> {
        let range = RevisionRange { keys: range.keys.intersection(&KeyRange::everything()), below: range.below };
        if self.view.holds(&range.keys) {
            return self.local.revisions(&range, which, max_bytes);
        }
        let time = self.time();
        self.wait_for(|state| async move { state.revisions_at_owner(time, &range, which, max_bytes).await })
    }

    fn at(&self, time: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError> {
        Ok(Arc::new(Self {
            state: self.state.clone(),
            view: self.view.clone(),
            local: self.local.at(time)?,
            trace: self.trace,
        }))
    }
}

/// Fills the gaps in `here`, which answers the first of `reads`, as far as `fetch` answers them.
fn complete<R: Clone, T>(
    reads: &[R],
    here: Vec<Option<T>>,
    fetch: impl FnOnce(Vec<R>) -> Result<Vec<T>, ReadError>,
) -> Result<Vec<T>, ReadError> {
    let missing: Vec<R> = reads.iter().zip(&here).filter(|(_, it)| it.is_none()).map(|(it, _)| it.clone()).collect();
    let mut fetched = if missing.is_empty() { Vec::new() } else { fetch(missing)? }.into_iter();
    Ok(here.into_iter().map_while(|answer| answer.or_else(|| fetched.next())).collect())
}
