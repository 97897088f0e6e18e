//! The clients of one node. They use its storage as the query layer does, and die with it.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use dunlin_cluster::DataNode;
use dunlin_host::Host;
use dunlin_kv::{Commit, CommitError, Freshness, ReadError, Rerun, Rerunner, Snapshot, Storage, Timestamp};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::history::{Attempt, Outcome, SharedHistory};
use super::transaction::{Mix, Transaction};
use crate::{system, trace};

/// A writer may be stuck for a whole fault, so the readers are clients of their own.
const WRITERS: u64 = 2;
const READERS: u64 = 1;

const UNAVAILABLE_PAUSE: Duration = Duration::from_millis(100);

const PAST_READ_CHANCE: f64 = 0.15;

/// Of finding, after a conflict, that there is nothing left to write.
const CHANGE_OF_MIND_CHANCE: f64 = 0.15;

/// They stop when this is dropped.
pub struct Clients {
    _tasks: JoinSet<()>,
}

struct Shared {
    node: DataNode,
    name: String,
    host: Arc<dyn Host>,
    history: SharedHistory,
    mix: Mix,
    /// The time of the latest commit that this process has acknowledged.
    acknowledged: AtomicI64,
}

impl Clients {
    /// `nodes` share the load of `mix`.
    pub fn start(node: &DataNode, host: &Arc<dyn Host>, history: &SharedHistory, mix: Mix, nodes: usize) -> Self {
        let (node, name, host, history) = (node.clone(), node.status().name, host.clone(), history.clone());
        let shared = Arc::new(Shared { node, name, host, history, mix, acknowledged: AtomicI64::default() });
        shared.node.serve_reruns(Arc::<Shared>::downgrade(&shared));
        let mut tasks = JoinSet::new();
        for (count, draw) in [(WRITERS, Transaction::draw_writing as Draw), (READERS, Transaction::draw_reading)] {
            let pause_ms = 1_000 * count * nodes as u64 / mix.writes_per_second;
            for _ in 0..count {
                tasks.spawn(shared.clone().run_client(draw, pause_ms));
            }
        }
        Self { _tasks: tasks }
    }
}

type Draw = fn(&Mix, &mut StdRng) -> Transaction;

impl Shared {
    async fn run_client(self: Arc<Self>, draw: Draw, mean_pause_ms: u64) {
        let mut random = StdRng::seed_from_u64(self.host.random_u64());
        loop {
            let now_ms = system::elapsed().as_millis() as u64;
            let next_ms = (now_ms + random.random_range(1..=2 * mean_pause_ms)).next_multiple_of(self.mix.beat_ms);
            sleep(Duration::from_millis(next_ms - now_ms)).await;
            if self.history.lock().has_recovered(&self.name) {
                // The node goes on serving reruns for as long as this is kept.
                return std::future::pending().await;
            }
            let _waiting = self.history.lock().begin_waiting();
            let transaction = self.register(draw(&self.mix, &mut random));
            if !random.random_bool(self.mix.hang_up_chance) {
                self.transact(transaction, &mut random).await;
                continue;
            }
            let patience = Duration::from_millis(random.random_range(0..50));
            if timeout(patience, self.transact(transaction, &mut random)).await.is_err() {
                trace::answer("clients that hung up", transaction);
            }
        }
    }

    fn register(&self, transaction: Transaction) -> usize {
        let transactions = &mut self.history.lock().transactions;
        transactions.push(Arc::new(transaction));
        transactions.len() - 1
    }

    /// Tries again for as long as it is certain that nothing has taken effect.
    async fn transact(&self, transaction: usize, random: &mut StdRng) {
        let (began_at, mut at_least) = (system::elapsed(), Timestamp::ZERO);
        loop {
            let (number, commit) = match self.attempt(transaction, at_least, random).await {
                Ok((_, commit)) if commit.writes.is_empty() => return,
                Ok(attempt) => attempt,
                Err(ReadError::Unavailable(_)) => {
                    sleep(UNAVAILABLE_PAUSE).await;
                    continue;
                }
                Err(error) => panic!("a read has failed: {error}"),
            };
            let refusal = match self.node.commit(commit).await {
                Ok(time) => return self.acknowledge(number, time, began_at),
                Err(refusal) => refusal,
            };
            self.history.lock().attempts[number].outcome = Outcome::Refused;
            let is_conflict = matches!(refusal, CommitError::Conflict { .. });
            let kind = if is_conflict { "conflicts" } else { "commits refused in a failover" };
            trace::answer(kind, format_args!("attempt {number}: {refusal}"));
            match refusal {
                CommitError::Conflict { key, changed_at } => {
                    at_least = changed_at;
                    if random.random_bool(CHANGE_OF_MIND_CHANCE) {
                        self.rerun_reads(key, transaction).await;
                    } else if random.random_bool(self.mix.rerun_chance)
                        && let Some((number, time)) = self.rerun(key, transaction).await
                    {
                        return self.acknowledge(number, time, began_at);
                    }
                }
                CommitError::Stale { retry_at } => at_least = retry_at,
                CommitError::Unavailable(_) => sleep(UNAVAILABLE_PAUSE).await,
                error => panic!("exactly once: a node that stayed up could not finish a commit: {error}"),
            }
        }
    }

    async fn attempt(
        &self,
        transaction: usize,
        at_least: Timestamp,
        random: &mut StdRng,
    ) -> Result<(usize, Commit), ReadError> {
        let linearized = random.random_bool(self.mix.linearized_chance);
        let (mut attempt, past) = {
            let history = self.history.lock();
            let acknowledged = Timestamp::from_micros(self.acknowledged.load(Ordering::Relaxed));
            let by_others = if linearized { history.latest() } else { history.latest_long_ago() };
            let promised = at_least.max(acknowledged).max(by_others);
            let is_past = !history.transactions[transaction].is_writing() && random.random_bool(PAST_READ_CHANCE);
            let past = history.past_time(random.random::<u32>() as usize).filter(|_| is_past);
            (Attempt { transaction, promised, began_after: history.latest(), ..Attempt::default() }, past)
        };
        let mut snapshot = self.node.snapshot(Freshness { at_least, linearized }).await?;
        let mut kind = if linearized { "linearized reads" } else { "ordinary reads" };
        if let Some(past) = past.filter(|&past| past < snapshot.time()) {
            (snapshot, attempt.promised, kind) = (snapshot.at(past)?, past, "reads of the past");
        }
        let (number, commit) = self.evaluate(attempt, snapshot).await?;
        self.history.lock().tell(commit.snapshot);
        trace::answer(kind, format_args!("attempt {number} of transaction {transaction} at {}", commit.snapshot));
        Ok((number, commit))
    }

    /// Reads, and records the attempt before it can take effect.
    async fn evaluate(&self, attempt: Attempt, snapshot: Arc<dyn Snapshot>) -> Result<(usize, Commit), ReadError> {
        let (transaction, time) = (self.history.lock().transactions[attempt.transaction].clone(), snapshot.time());
        let reading = transaction.clone();
        let reads = self.host.run_blocking(move || reading.read(&*snapshot)).await?;
        let attempts = &mut self.history.lock().attempts;
        let writes = transaction.writes(attempts.len(), self.mix.value_bytes);
        let ranges = reads.iter().map(|read| read.range.clone()).collect();
        attempts.push(Attempt { snapshot: time, reads, writes: writes.clone(), ..attempt });
        Ok((attempts.len() - 1, Commit { snapshot: time, reads: ranges, writes, ..Commit::default() }))
    }

    fn acknowledge(&self, number: usize, time: Timestamp, began_at: Duration) {
        trace::answer("commits", format_args!("attempt {number} at {time}"));
        self.acknowledged.fetch_max(time.micros(), Ordering::Relaxed);
        let mut history = self.history.lock();
        history.attempts[number].outcome = Outcome::Committed(time);
        history.tell(time);
        history.note_commit(&self.name, began_at);
    }

    /// The attempt that the leader answered with, and its time, unless it declined.
    async fn rerun(&self, key: Bytes, transaction: usize) -> Option<(usize, Timestamp)> {
        let request = pack([transaction as i64, self.history.lock().latest().micros()]);
        match self.node.rerun(key, request).await {
            Rerun::Answered(reply) => {
                let [number, time] = unpack(&reply);
                trace::answer("reruns answered", format_args!("attempt {number} of transaction {transaction}"));
                Some((number as usize, Timestamp::from_micros(time)))
            }
            Rerun::Declined => {
                trace::answer("reruns declined", format_args!("transaction {transaction}"));
                None
            }
            Rerun::Unknown => panic!("exactly once: a node that stayed up lost the reply of a rerun"),
        }
    }

    async fn rerun_reads(&self, key: Bytes, transaction: usize) {
        let writing = Transaction::clone(&self.history.lock().transactions[transaction]);
        let reading = self.register(Transaction { puts: Vec::new(), deletes: Vec::new(), ..writing });
        if let Some((number, time)) = self.rerun(key, reading).await {
            let mut history = self.history.lock();
            history.attempts[number].outcome = Outcome::Read;
            history.tell(time);
        }
    }
}

#[async_trait]
impl Rerunner for Shared {
    async fn run(&self, request: Bytes, storage: Arc<dyn Storage>) -> Option<Bytes> {
        let [transaction, latest] = unpack(&request);
        let (transaction, latest) = (transaction as usize, Timestamp::from_micros(latest));
        let outcome = Outcome::Tentative;
        let attempt = Attempt { transaction, promised: latest, began_after: latest, outcome, ..Attempt::default() };
        loop {
            let snapshot = storage.snapshot(Freshness::default()).await.ok()?;
            trace::count("reads ahead of the log", (snapshot.final_time() < snapshot.time()).into());
            let (number, commit) = self.evaluate(attempt.clone(), snapshot).await.ok()?;
            match if commit.writes.is_empty() { Ok(commit.snapshot) } else { storage.commit(commit).await } {
                Err(CommitError::Conflict { .. }) => {}
                time => return Some(pack([number as i64, time.ok()?.micros()])),
            }
        }
    }
}

fn pack(numbers: [i64; 2]) -> Bytes {
    numbers.into_iter().flat_map(i64::to_be_bytes).collect()
}

fn unpack(bytes: &[u8]) -> [i64; 2] {
    std::array::from_fn(|index| i64::from_be_bytes(bytes.as_chunks().0[index]))
}
