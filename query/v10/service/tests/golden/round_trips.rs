//! How often a query goes to storage, where each visit may be a round trip to another node.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use bytes::Bytes;
use dunlin_kv::{
    Commit, CommitError, Direction, Freshness, KeyRange, ReadError, ReferenceStorage, ScanLimit, ScanPage, Snapshot,
    Storage, Timestamp, Version,
};

use crate::session::{START, ask, service_over};

#[tokio::test]
async fn documents_are_fetched_in_batches_and_only_when_needed() {
    let storage = Arc::new(Counted { inner: ReferenceStorage::new(START), counts: Arc::default() });
    let service = service_over(storage.clone());
    let index = "byShop: { terms: [{ field: '.shop' }], values: [{ field: '.price' }] }";
    ask(&service, &format!("Collection.create({{ name: 'Sale', indexes: {{ {index} }} }})")).await;
    ask(&service, "Set.sequence(0, 2000).forEach(n => Sale.create({ id: ID(n), shop: 'a', price: n, tax: n }))").await;
    let cost = async |query| {
        let before = storage.counts.read();
        let reply = ask(&service, query).await;
        assert!(reply.get("error").is_none(), "{reply}");
        let after = storage.counts.read();
        (after.0 - before.0, after.1 - before.1)
    };
    let overhead = cost("null").await;

    for (query, most_visits, most_entries) in [
        ("Sale.all()", 1, 18),
        ("Sale.byShop('a') { price }", 1, 18),
        ("Sale.byShop('a')", 2, 36),
        ("Sale.byShop('a').where(.tax > 0).first()?.tax", 2, 36),
        ("Array.sequence(0, 20).map(n => { sale: Sale.byId(ID(n)) })", 1, 20),
        ("Sale.byShop('a').order(desc(.price)).first()!.price", 10, 2000),
        ("Sale.byShop('a').fold(0, (sum, sale) => sum + sale.tax)", 30, 4000),
        ("Sale.byShop('a').order(.tax).first()!.tax", 30, 4000),
    ] {
        let (visits, entries) = cost(query).await;
        let (visits, entries) = (visits - overhead.0, entries - overhead.1);
        assert!(visits <= most_visits && entries <= most_entries, "{query}: {visits} visits, {entries} entries");
    }
}

#[derive(Default)]
struct Counts {
    visits: AtomicUsize,
    entries: AtomicUsize,
}

impl Counts {
    fn add(&self, entries: usize) {
        self.visits.fetch_add(1, Ordering::Relaxed);
        self.entries.fetch_add(entries, Ordering::Relaxed);
    }

    fn read(&self) -> (usize, usize) {
        (self.visits.load(Ordering::Relaxed), self.entries.load(Ordering::Relaxed))
    }
}

struct Counted<T> {
    inner: T,
    counts: Arc<Counts>,
}

#[async_trait]
impl Storage for Counted<ReferenceStorage> {
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        Ok(Arc::new(Counted { inner: self.inner.snapshot(freshness).await?, counts: self.counts.clone() }))
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        self.inner.commit(commit).await
    }
}

impl Snapshot for Counted<Arc<dyn Snapshot>> {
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

    fn scan(&self, range: &KeyRange, direction: Direction, limit: ScanLimit) -> Result<ScanPage, ReadError> {
        self.inner.scan(range, direction, limit).inspect(|page| self.counts.add(page.entries.len()))
    }

    fn at(&self, time: Timestamp) -> Result<Arc<dyn Snapshot>, ReadError> {
        Ok(Arc::new(Self { inner: self.inner.at(time)?, counts: self.counts.clone() }))
    }
}
