//! The workload: transfers between accounts, each with a ledger entry, and the checks on them.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{
    Commit, CommitError, Direction, Entry, Freshness, KeyRange, ScanLimit, Snapshot, Stamped, Storage, Timestamp, Write,
};
use rand::RngExt;
use rand::rngs::StdRng;

const ACCOUNTS: u8 = 6;
const ACCOUNT: u8 = b'a';
const LEDGER: u8 = b'l';

/// What the tellers have been told, across all nodes and their restarts.
#[derive(Default)]
pub struct Books {
    started: u64,
    /// The commit time of each transfer that was acknowledged, by its number.
    pub acknowledged: BTreeMap<u64, Timestamp>,
    /// The time of the latest of those.
    latest: Timestamp,
}

#[derive(Clone, Copy)]
struct Transfer {
    number: u64,
    from: u8,
    to: u8,
}

/// Makes one transfer after another for ever, running each again until it commits.
pub async fn teller(storage: impl Storage, books: Rc<RefCell<Books>>, mut random: StdRng) {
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

async fn commit(storage: &impl Storage, transfer: Transfer, books: &RefCell<Books>, random: &mut StdRng) -> Timestamp {
    let mut at_least = Timestamp::ZERO;
    loop {
        let Some(snapshot) = read(storage, Freshness { at_least, linearized: random.random() }, books).await else {
            tokio::time::sleep(Duration::from_millis(50)).await;
            continue;
        };
        match storage.commit(transfer.evaluate(&*snapshot)).await {
            Ok(time) => return time,
            Err(CommitError::Conflict { changed_at: time } | CommitError::Stale { retry_at: time }) => at_least = time,
            Err(CommitError::Unavailable(_)) => {}
            Err(error) => panic!("a node that stayed up could not finish a commit: {error}"),
        }
    }
}

async fn read(storage: &impl Storage, freshness: Freshness, books: &RefCell<Books>) -> Option<Arc<dyn Snapshot>> {
    let acknowledged_before = books.borrow().latest;
    let snapshot = storage.snapshot(freshness).await.ok()?;
    assert!(!freshness.linearized || snapshot.time() >= acknowledged_before, "a linearized read is stale");
    assert_eq!((0..ACCOUNTS).map(|account| balance(&*snapshot, account)).sum::<i64>(), 0, "a snapshot is torn");
    Some(snapshot)
}

impl Transfer {
    fn evaluate(self, snapshot: &dyn Snapshot) -> Commit {
        let change = |account, amount: i64| Write {
            key: vec![ACCOUNT, account].into(),
            value: Some((balance(snapshot, account) + amount).to_be_bytes().to_vec().into()),
        };
        // The key ends in the commit time, so a transfer that commits twice leaves two entries.
        let key = [&[LEDGER][..], &self.number.to_be_bytes(), &Timestamp::PENDING.micros().to_be_bytes()].concat();
        let entry = Write {
            key: Stamped { bytes: key.into(), offsets: vec![9] },
            value: Some(vec![self.from, self.to].into()),
        };
        Commit {
            snapshot: snapshot.time(),
            reads: [self.from, self.to].map(|account| KeyRange::single(&[ACCOUNT, account])).into(),
            writes: vec![change(self.from, -1), change(self.to, 1), entry],
        }
    }
}

fn balance(snapshot: &dyn Snapshot, account: u8) -> i64 {
    snapshot.get(&[ACCOUNT, account]).expect("the store reads").map_or(0, |version| number_at(&version.value, 0))
}

fn number_at(bytes: &Bytes, offset: usize) -> i64 {
    i64::from_be_bytes(bytes[offset..offset + 8].try_into().expect("eight bytes"))
}

/// Panics unless the ledger holds each acknowledged transfer once, at its time, and explains every balance.
pub fn audit(snapshot: &dyn Snapshot, acknowledged: &BTreeMap<u64, Timestamp>) {
    let mut recorded = BTreeMap::new();
    let mut balances = [0; ACCOUNTS as usize];
    for Entry { key, version } in ledger(snapshot) {
        let (number, time) = (number_at(&key, 1) as u64, Timestamp::from_micros(number_at(&key, 9)));
        assert_eq!(time, version.time, "a placeholder holds the wrong time");
        assert_eq!(recorded.insert(number, time), None, "transfer {number} was applied twice");
        balances[usize::from(version.value[0])] -= 1;
        balances[usize::from(version.value[1])] += 1;
    }
    for (number, time) in acknowledged {
        assert_eq!(recorded.get(number), Some(time), "transfer {number} was acknowledged and lost");
    }
    let stored: Vec<i64> = (0..ACCOUNTS).map(|account| balance(snapshot, account)).collect();
    assert_eq!(stored, balances, "an update was lost");
}

fn ledger(snapshot: &dyn Snapshot) -> Vec<Entry> {
    let (mut entries, mut rest) = (Vec::new(), Some(KeyRange::prefix(&[LEDGER])));
    while let Some(range) = rest {
        let page = snapshot.scan(&range, Direction::Forward, ScanLimit { entries: 1000, bytes: 1 << 20 });
        let page = page.expect("the store reads");
        entries.extend(page.entries);
        rest = page.rest;
    }
    entries
}

#[cfg(test)]
mod tests {
    use dunlin_kv::ReferenceStorage;

    use super::*;

    const TRANSFER: Transfer = Transfer { number: 1, from: 0, to: 1 };

    #[test]
    #[should_panic(expected = "applied twice")]
    fn the_audit_notices_a_doubled_transfer() {
        let storage = ReferenceStorage::new(Timestamp::ZERO);
        for _ in 0..2 {
            storage.commit_now(TRANSFER.evaluate(&*storage.latest())).unwrap();
        }
        audit(&*storage.latest(), &BTreeMap::new());
    }

    #[test]
    #[should_panic(expected = "acknowledged and lost")]
    fn the_audit_notices_a_lost_transfer() {
        audit(&*ReferenceStorage::new(Timestamp::ZERO).latest(), &[(1, Timestamp::ZERO)].into());
    }

    #[test]
    #[should_panic(expected = "an update was lost")]
    fn the_audit_notices_a_missed_conflict() {
        let storage = ReferenceStorage::new(Timestamp::ZERO);
        let snapshot = storage.latest();
        for number in [1, 2] {
            let commit = Transfer { number, ..TRANSFER }.evaluate(&*snapshot);
            storage.commit_now(Commit { reads: Vec::new(), ..commit }).unwrap();
        }
        audit(&*storage.latest(), &BTreeMap::new());
    }
}
