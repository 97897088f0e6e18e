//! Storage that counts its reads, each of which could be a round trip to another node.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use bytes::Bytes;
use dunlin_kv::{
    Commit, CommitError, Direction, Freshness, KeyRange, RangeScan, ReadError, ReferenceStorage, RevisionPage,
    RevisionRange, Revisions, ScanLimit, ScanPage, Snapshot, Storage, Timestamp, Version,
};

use crate::START;

/// Starts empty, at [`START`].
pub struct CountedStorage {
    inner: ReferenceStorage,
    counts: Arc<Counts>,
}

#[derive(Default)]
struct Counts {
    visits: AtomicUsize,
    entries: AtomicUsize,
}

struct CountedSnapshot {
    inner: Arc<dyn Snapshot>,
    counts: Arc<Counts>,
}

impl CountedStorage {
    /// How many reads there have been.
    pub fn visits(&self) -> usize {
        self.counts.visits.load(Ordering::Relaxed)
    }

    /// How many keys they have covered.
    pub fn entries(&self) -> usize {
        self.counts.entries.load(Ordering::Relaxed)
    }
}

impl Default for CountedStorage {
    fn default() -> Self {
        Self { inner: ReferenceStorage::new(START), counts: Arc::default() }
    }
}

impl Counts {
    fn add(&self, entries: usize) {
        self.visits.fetch_add(1, Ordering::Relaxed);
        self.entries.fetch_add(entries, Ordering::Relaxed);
    }
}

#[async_trait]
impl Storage for CountedStorage {
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        Ok(Arc::new(CountedSnapshot { inner: self.inner.snapshot(freshness).await?, counts: self.counts.clone() }))
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        self.inner.commit(commit).await
    }
}

impl Snapshot for CountedSnapshot {
    fn time(&self) -> Timestamp {
        self.inner.time()
    }

    fn get(&self, key: &[u8]) -> Result<Option<Version>, ReadError> {
        self.counts.add(1);
        self.inner.get(key)
    }

    fn get_many(&self, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        self.counts.add(keys.len());
        self.inner.get_many(keys)
    }

    fn get_leading(&self, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        self.inner.get_leading(keys).inspect(|versions| self.counts.add(versions.len()))
    }

    fn scan(&self, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Result<ScanPage, ReadError> {
        self.inner.scan(range, direction, limit).inspect(|page| self.counts.add(page.entries.len()))
    }

    fn scan_leading(&self, scans: &[RangeScan]) -> Result<Vec<ScanPage>, ReadError> {
        self.inner.scan_leading(scans).inspect(|pages| self.counts.add(pages.iter().map(|it| it.entries.len()).sum()))
    }

    fn revisions(&self, range: &RevisionRange, which: Revisions, max_bytes: usize) -> Result<RevisionPage, ReadError> {
        self.inner.revisions(range, which, max_bytes).inspect(|page| self.counts.add(page.revisions.len()))
    }

    fn at(&self, time: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError> {
        Ok(Arc::new(Self { inner: self.inner.at(time)?, counts: self.counts.clone() }))
    }
}
