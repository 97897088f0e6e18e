//! The workload: transfers between accounts, each with a ledger entry, and the checks on them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use async_trait::async_trait;
use bytes::Bytes;
use dunlin_cluster::DataNode;
use dunlin_kv::{
    Commit, CommitError, Direction, Entry, Freshness, KeyRange, ReadError, Rerun, Rerunner, ScanLimit, Stamped,
    Storage, Timestamp, Version, Write,
};
use rand::RngExt;
use rand::rngs::StdRng;

const ACCOUNTS: u8 = 6;
const ACCOUNT: u8 = b'a';
const LEDGER: u8 = b'l';

/// Places to cut the keys so that both the accounts and the ledger lie in several shards.
pub const SPLIT_KEYS: [&[u8]; 4] = [&[ACCOUNT, 2], &[ACCOUNT, 4], &[LEDGER], &[LEDGER, 0, 0, 0, 0, 0, 0, 0, 40]];

pub type Balances = [i64; ACCOUNTS as usize];

/// What the tellers have been told, across all nodes and their restarts.
#[derive(Default)]
pub struct Books {
    started: u64,
    /// The commit time of each transfer that was acknowledged, by its number.
    pub acknowledged: BTreeMap<u64, Timestamp>,
    /// The time of the latest of those.
    latest: Timestamp,
    /// The balances that reruns have reported, with the time of each.
    pub observed: Vec<(Timestamp, Balances)>,
}

#[derive(Clone, Copy)]
struct Transfer {
    number: u64,
    from: u8,
    to: u8,
}

/// Runs transfers again at the leader. One from an account to itself only reads.
pub struct HeadTeller {
    pub node: DataNode,
    /// A rerun reads on its own thread, and the simulator has only one, so it cannot wait for another node.
    pub has_every_shard: bool,
}

#[async_trait]
impl Rerunner for HeadTeller {
    async fn run(&self, request: Bytes, storage: Arc<dyn Storage>) -> Option<Bytes> {
        let transfer = Transfer { number: number_at(&request, 0) as u64, from: request[8], to: request[9] };
        loop {
            let snapshot = storage.snapshot(Freshness::default()).await.ok()?;
            if !self.has_every_shard || self.node.status().is_filling {
                return None;
            }
            let balances = balances(&snapshot.get_many(&account_keys()).ok()?);
            let committed = match transfer.from == transfer.to {
                true => Ok(Timestamp::ZERO),
                false => storage.commit(transfer.evaluate(snapshot.time(), balances)).await,
            };
            match committed {
                Err(CommitError::Conflict { .. }) => {}
                committed => {
                    let numbers = [committed.ok()?.micros(), snapshot.time().micros()].into_iter().chain(balances);
                    return Some(numbers.flat_map(i64::to_be_bytes).collect());
                }
            }
        }
    }
}

/// The commit time, unless the leader declined.
async fn rerun(node: &DataNode, key: Bytes, transfer: Transfer, books: &RefCell<Books>) -> Option<Timestamp> {
    let request = [&transfer.number.to_be_bytes()[..], &[transfer.from, transfer.to]].concat();
    let reply = match node.rerun(key, request.into()).await {
        Rerun::Answered(reply) => reply,
        Rerun::Declined => return None,
        Rerun::Unknown => panic!("a node that stayed up lost the reply of a rerun"),
    };
    let [committed, read] = [0, 8].map(|offset| Timestamp::from_micros(number_at(&reply, offset)));
    books.borrow_mut().observed.push((read, std::array::from_fn(|account| number_at(&reply, 16 + 8 * account))));
    Some(committed)
}

/// Makes one transfer after another for ever, running each again until it commits.
pub async fn teller(storage: DataNode, books: Rc<RefCell<Books>>, mut random: StdRng) {
    loop {
        books.borrow_mut().started += 1;
        let from = random.random_range(0..ACCOUNTS);
        let to = (from + random.random_range(1..ACCOUNTS)) % ACCOUNTS;
        let transfer = Transfer { number: books.borrow().started, from, to };
        let acknowledged_before = books.borrow().latest;
        let time = commit(&storage, transfer, &books, &mut random).await;
        assert!(time > acknowledged_before, "a commit is ordered before one that was acknowledged before it began");
        {
            let mut books = books.borrow_mut();
            books.acknowledged.insert(transfer.number, time);
            books.latest = books.latest.max(time);
        }
        tokio::time::sleep(Duration::from_millis(random.random_range(0..40))).await;
    }
}

async fn commit(storage: &DataNode, transfer: Transfer, books: &RefCell<Books>, random: &mut StdRng) -> Timestamp {
    let mut at_least = Timestamp::ZERO;
    loop {
        let Some((time, balances)) = read(storage, Freshness { at_least, linearized: random.random() }, books).await
        else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        match storage.commit(transfer.evaluate(time, balances)).await {
            Ok(time) => return time,
            Err(CommitError::Conflict { key, .. }) if random.random() => {
                if random.random_bool(0.3) {
                    rerun(storage, key, Transfer { to: transfer.from, ..transfer }, books).await;
                } else if let Some(time) = rerun(storage, key, transfer, books).await {
                    return time;
                }
            }
            Err(CommitError::Conflict { changed_at: time, .. } | CommitError::Stale { retry_at: time }) => {
                at_least = time
            }
            Err(CommitError::Unavailable(_)) => {}
            Err(error) => panic!("a node that stayed up could not finish a commit: {error}"),
        }
    }
}

async fn read(node: &DataNode, freshness: Freshness, books: &RefCell<Books>) -> Option<(Timestamp, Balances)> {
    let acknowledged_before = books.borrow().latest;
    let time = node.snapshot(freshness).await.ok()?.time();
    assert!(!freshness.linearized || time >= acknowledged_before, "a linearized read is stale");
    Some((time, balances(&node.get_many(time, &account_keys()).await.ok()?)))
}

fn account_keys() -> Vec<Bytes> {
    (0..ACCOUNTS).map(|account| vec![ACCOUNT, account].into()).collect()
}

fn balances(versions: &[Option<Version>]) -> Balances {
    let balances: Balances = std::array::from_fn(|it| versions[it].as_ref().map_or(0, |it| number_at(&it.value, 0)));
    assert_eq!(balances.iter().sum::<i64>(), 0, "a snapshot is torn");
    balances
}

impl Transfer {
    fn evaluate(self, snapshot: Timestamp, balances: Balances) -> Commit {
        let change = |account, amount: i64| Write {
            key: vec![ACCOUNT, account].into(),
            value: Some((balances[usize::from(account)] + amount).to_be_bytes().to_vec().into()),
        };
        // The key ends in the commit time, so a transfer that commits twice leaves two entries.
        let key = [&[LEDGER][..], &self.number.to_be_bytes(), &Timestamp::PENDING.micros().to_be_bytes()].concat();
        let entry = Write {
            key: Stamped { bytes: key.into(), offsets: vec![9] },
            value: Some(vec![self.from, self.to].into()),
        };
        Commit {
            amendments: Vec::new(),
            snapshot,
            reads: [self.from, self.to].map(|account| KeyRange::single(&[ACCOUNT, account])).into(),
            writes: vec![change(self.from, -1), change(self.to, 1), entry],
        }
    }
}

fn number_at(bytes: &Bytes, offset: usize) -> i64 {
    i64::from_be_bytes(bytes[offset..offset + 8].try_into().expect("eight bytes"))
}

/// Panics unless the ledger holds each acknowledged transfer once, at its time, and explains every balance.
pub fn audit(entries: &[Entry], acknowledged: &BTreeMap<u64, Timestamp>) {
    let mut recorded = BTreeMap::new();
    let (mut stored, mut balances) = (Balances::default(), Balances::default());
    for Entry { key, version } in entries {
        if key[0] == ACCOUNT {
            stored[usize::from(key[1])] = number_at(&version.value, 0);
            continue;
        }
        let (number, time) = (number_at(key, 1) as u64, Timestamp::from_micros(number_at(key, 9)));
        assert_eq!(time, version.time, "a placeholder holds the wrong time");
        assert_eq!(recorded.insert(number, time), None, "transfer {number} was applied twice");
        balances[usize::from(version.value[0])] -= 1;
        balances[usize::from(version.value[1])] += 1;
    }
    for (number, time) in acknowledged {
        assert_eq!(recorded.get(number), Some(time), "transfer {number} was acknowledged and lost");
    }
    assert_eq!(stored, balances, "an update was lost");
}

/// Panics unless the ledger gives the balances that were `observed` at each time.
pub fn audit_observations(entries: &[Entry], observed: &[(Timestamp, Balances)]) {
    for (time, seen) in observed {
        let mut balances = Balances::default();
        for Entry { version, .. } in
            entries.iter().filter(|entry| entry.key[0] == LEDGER && entry.version.time <= *time)
        {
            balances[usize::from(version.value[0])] -= 1;
            balances[usize::from(version.value[1])] += 1;
        }
        assert_eq!(*seen, balances, "a rerun reported what was never committed");
    }
}

/// Everything at `time`, which must read the same from either end.
pub async fn read_all(node: &DataNode, time: Timestamp) -> Result<Vec<Entry>, ReadError> {
    let mut readings = [Vec::new(), Vec::new()];
    for (entries, direction) in readings.iter_mut().zip([Direction::Forward, Direction::Backward]) {
        let mut rest = Some(KeyRange::everything());
        while let Some(range) = rest {
            let page = node.scan(time, &range, direction, ScanLimit { entries: 150, bytes: 1 << 20 }).await?;
            entries.extend(page.entries);
            rest = page.rest;
        }
    }
    let [forward, backward] = readings;
    assert!(forward.iter().eq(backward.iter().rev()), "a scan differs with its direction");
    Ok(forward)
}

#[cfg(test)]
mod tests {
    use dunlin_kv::ReferenceStorage;

    use super::*;

    /// What is stored after transfers with these numbers have all committed on the same, empty, snapshot.
    fn after_blind(numbers: &[u64]) -> Vec<Entry> {
        let storage = ReferenceStorage::new(Timestamp::ZERO);
        for &number in numbers {
            let commit = Transfer { number, from: 0, to: 1 }.evaluate(Timestamp::ZERO, Balances::default());
            storage.commit_now(Commit { reads: Vec::new(), ..commit }).unwrap();
        }
        let limit = ScanLimit { entries: 100, bytes: 1 << 20 };
        storage.latest().scan(&KeyRange::everything(), Direction::Forward, limit).unwrap().entries
    }

    #[test]
    #[should_panic(expected = "applied twice")]
    fn the_audit_notices_a_doubled_transfer() {
        audit(&after_blind(&[1, 1]), &BTreeMap::new());
    }

    #[test]
    #[should_panic(expected = "acknowledged and lost")]
    fn the_audit_notices_a_lost_transfer() {
        audit(&after_blind(&[1]), &[(2, Timestamp::ZERO)].into());
    }

    #[test]
    #[should_panic(expected = "an update was lost")]
    fn the_audit_notices_a_missed_conflict() {
        audit(&after_blind(&[1, 2]), &BTreeMap::new());
    }

    #[test]
    #[should_panic(expected = "never committed")]
    fn the_audit_notices_a_read_of_a_voided_transfer() {
        audit_observations(&after_blind(&[1]), &[(Timestamp::PENDING, [-2, 2, 0, 0, 0, 0])]);
    }
}
