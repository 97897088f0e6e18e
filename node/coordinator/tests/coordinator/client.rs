//! A client that keeps writing through whichever nodes are ready, and accepts no error.
//!
//! Each transaction reads a counter, raises it and writes an entry under that number, somewhere in the key space. So a
//! transaction that was lost or applied twice shows in the counter, and a shard that was lost shows in the entries.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use dunlin_cluster::DataNode;
use dunlin_kv::{Commit, CommitError, Freshness, KeyRange, Storage, Timestamp, Write};
use tokio::sync::Mutex;
use tokio::task::{JoinHandle, spawn_blocking};
use tokio::time::{sleep, timeout};

use crate::fleet::PATIENCE;

/// The client holds the lock during each transaction, so taking a node out waits for that as a server's drain would.
pub type Nodes = Arc<Mutex<BTreeMap<String, DataNode>>>;

const COUNTER: &[u8] = b"counter";
const PRELOADED: u64 = 600;

pub struct Client {
    nodes: Nodes,
    stop: Arc<AtomicBool>,
    task: JoinHandle<(u64, Timestamp)>,
}

fn key(number: u64) -> Bytes {
    format!("entry/{:016x}", number.wrapping_mul(0x9e37_79b9_7f4a_7c15)).into()
}

fn value(number: u64) -> Bytes {
    format!("{number:0100}").into()
}

impl Client {
    pub async fn start(nodes: &Nodes) -> Self {
        let mut time = append(nodes, 0..PRELOADED, Timestamp::ZERO).await;
        let (nodes, stop) = (nodes.clone(), Arc::new(AtomicBool::new(false)));
        let (targets, stopped) = (nodes.clone(), stop.clone());
        let task = tokio::spawn(async move {
            let mut count = PRELOADED;
            while !stopped.load(Ordering::Relaxed) {
                time = append(&targets, count..count + 1, time).await;
                count += 1;
                sleep(Duration::from_millis(30)).await;
            }
            (count, time)
        });
        Self { nodes, stop, task }
    }

    /// Stops, and checks through every node that all is there and that the replicas agree.
    pub async fn finish(self) {
        self.stop.store(true, Ordering::Relaxed);
        let (count, time) = self.task.await.unwrap();
        assert!(count > PRELOADED);
        let mut digests = Vec::new();
        for (name, node) in self.nodes.lock().await.iter() {
            let check = async {
                node.ready().await;
                let snapshot = node.snapshot(Freshness { at_least: time, linearized: false }).await.unwrap();
                let keys: Vec<_> = (0..=count).map(key).collect();
                let found = spawn_blocking(move || snapshot.get_many(&keys)).await.unwrap().unwrap();
                let expected = (0..count).map(value).map(Some).chain([None]);
                assert!(found.into_iter().map(|found| Some(found?.value)).eq(expected), "{name} reads wrongly");
                node.digest(time).await.unwrap()
            };
            digests.push(timeout(PATIENCE, check).await.expect(name));
        }
        assert!(digests.iter().all(|digest| *digest == digests[0]));
    }
}

async fn append(nodes: &Nodes, numbers: std::ops::Range<u64>, mut at_least: Timestamp) -> Timestamp {
    let nodes = nodes.lock().await;
    let ready: Vec<_> = nodes.values().filter(|node| node.status().ready).collect();
    assert!(!ready.is_empty(), "no node is ready");
    let node = ready[numbers.start as usize % ready.len()];
    let transaction = async {
        loop {
            let snapshot = node.snapshot(Freshness { at_least, linearized: false }).await.unwrap();
            let time = snapshot.time();
            let counter = spawn_blocking(move || snapshot.get(COUNTER)).await.unwrap().unwrap();
            assert_eq!(counter.map_or(value(0), |version| version.value), value(numbers.start));
            let entries = numbers.clone().map(|number| (key(number), value(number)));
            let writes = entries.chain([(Bytes::from_static(COUNTER), value(numbers.end))]);
            let writes = writes.map(|(key, value)| Write { key: key.into(), value: Some(value.into()) }).collect();
            match node
                .commit(Commit { snapshot: time, reads: vec![KeyRange::single(COUNTER)], writes, amendments: vec![] })
                .await
            {
                Err(CommitError::Stale { retry_at: at } | CommitError::Conflict { changed_at: at, .. }) => {
                    at_least = at
                }
                outcome => return outcome.unwrap(),
            }
        }
    };
    timeout(PATIENCE, transaction).await.unwrap_or_else(|_| panic!("stalled on {:?}", node.status()))
}
