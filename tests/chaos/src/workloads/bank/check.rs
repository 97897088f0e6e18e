//! The ledger, sorted by commit time, is the database's own claim of a serial order. That claim holds if replaying it
//! gives exactly the balances that each transfer and each read saw, and it is strict if it also agrees with the order
//! in which clients saw things happen.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::workloads::Target;
use crate::workloads::call::Call;
use crate::workloads::rules::{Floor, exactly_once};
use crate::workloads::verdict::Tally;

/// Few enough that transfers often conflict.
pub const ACCOUNTS: usize = 50;
pub const OPENING_BALANCE: i64 = 1000;

#[derive(Default)]
pub struct History {
    /// A client is told the two balances that its transfer found.
    pub transfers: Vec<(Transfer, Call<[i64; 2]>)>,
    pub reads: Vec<(Read, Call<Vec<i64>>)>,
}

/// An order to move money. Balances may go below zero.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Transfer {
    pub id: u64,
    pub source: usize,
    pub target: usize,
    pub amount: i32,
}

/// A read of every balance.
#[derive(Debug, Clone, Copy)]
pub struct Read {
    pub route: Route,
    /// The time that it asks for, if not that of its snapshot.
    pub at: Option<i64>,
    pub is_linearized: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Scan,
    Ids,
    Index,
    V4,
    GraphQl,
}

/// What the database holds of the bank.
#[derive(Debug, Clone)]
pub struct Books {
    pub closing: Balances,
    /// In order of time.
    pub ledger: Vec<Entry>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Entry {
    pub transfer: Transfer,
    pub time: i64,
    pub before: [i64; 2],
}

#[derive(Debug, Clone)]
pub struct Balances {
    pub time: i64,
    pub amounts: Vec<i64>,
}

/// The balances that something gave for a time.
type Snapshot<'a> = (i64, Route, &'a [i64]);

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        let reads = || self.reads.iter().filter(|(_, call)| call.ok().is_some()).map(|(read, _)| read);
        vec![
            Tally::of("transfers", self.transfers.iter().filter_map(|(_, call)| call.ok())),
            Tally::of("reads", reads()),
            Tally::of("through an index", reads().filter(|read| read.route == Route::Index)).needing(3),
            Tally::of("at a chosen time", reads().filter(|read| read.at.is_some())).needing(3),
        ]
    }

    pub fn check(&self, books: &Books) -> Vec<String> {
        let sent = self.transfers.iter().map(|(transfer, call)| (transfer.id, call.fate()));
        let once = exactly_once("transfer", sent, books.ledger.iter().map(|entry| entry.transfer.id));
        let snapshots = self.reads.iter().filter_map(|(read, call)| {
            let (now, amounts) = call.ok()?;
            // FQL v4 takes a time in the future for the present, where v10 refuses it.
            let time = read.at.filter(|at| *at <= now || read.route != Route::V4).unwrap_or(now);
            Some((time, read.route, &amounts[..]))
        });
        [once, self.receipts(&books.ledger), books.replay(snapshots.collect()), self.real_time()].concat()
    }

    fn receipts(&self, ledger: &[Entry]) -> Vec<String> {
        let entries: HashMap<_, _> = ledger.iter().map(|entry| (entry.transfer.id, entry)).collect();
        let compare = |(transfer, call): &(Transfer, Call<[i64; 2]>)| {
            let entry = entries.get(&transfer.id)?;
            let differs = entry.transfer != *transfer || call.ok().is_some_and(|it| it != (entry.time, &entry.before));
            differs.then(|| format!("{transfer:?} with {:?} differs from the ledger's {entry:?}", call.outcome))
        };
        self.transfers.iter().filter_map(compare).collect()
    }

    /// A transfer or a linearized read comes after every transfer acknowledged before it was sent. Any other read comes
    /// after those that its own target acknowledged.
    fn real_time(&self) -> Vec<String> {
        let mut acknowledged: HashMap<Option<Target>, Vec<_>> = HashMap::new();
        for (_, call) in &self.transfers {
            for scope in [None, Some(call.target)] {
                acknowledged.entry(scope).or_default().extend(call.ok().map(|(time, _)| (call.span.end, time)));
            }
        }
        let floors: HashMap<_, _> = acknowledged.into_iter().map(|(scope, times)| (scope, Floor::new(times))).collect();
        let transfers = (self.transfers.iter())
            .filter_map(|(_, call)| Some(("a transfer", call.target, true, call.span.start, call.ok()?.0)));
        let reads = (self.reads.iter()).filter_map(|(read, call)| {
            Some(("a read", call.target, read.is_linearized, call.span.start, call.ok()?.0))
        });
        let judge = |(what, target, is_strict, start, time): (&str, Target, bool, _, i64)| {
            let floor = floors.get(&(!is_strict).then_some(target))?.before(start);
            (time < floor).then(|| {
                format!(
                    "{what} sent to {target:?} at {start:?} ran at {time}, before the acknowledged write at {floor}"
                )
            })
        };
        transfers.chain(reads).filter_map(judge).collect()
    }
}

impl Books {
    /// Replays the ledger, and compares each transfer, each snapshot and the close with the balances of its time.
    pub fn replay<'a>(&'a self, mut snapshots: Vec<Snapshot<'a>>) -> Vec<String> {
        snapshots.push((self.closing.time, Route::Scan, &self.closing.amounts));
        snapshots.sort_by_key(|(time, ..)| *time);
        let ties = self.ledger.windows(2).filter(|pair| pair[0].time == pair[1].time);
        let mut violations: Vec<_> =
            ties.map(|pair| format!("two transfers share the time {}", pair[0].time)).collect();

        let mut balances = vec![OPENING_BALANCE; ACCOUNTS];
        let mut snapshots = snapshots.into_iter().peekable();
        for Entry { transfer, time, before } in &self.ledger {
            while let Some(snapshot) = snapshots.next_if(|(at, ..)| at < time) {
                violations.extend(compare(snapshot, &balances));
            }
            let Ok([source, target]) = balances.get_disjoint_mut([transfer.source, transfer.target]) else {
                violations.push(format!("transfer {} is not between two accounts", transfer.id));
                continue;
            };
            if *before != [*source, *target] {
                violations.push(format!("transfer {} found {before:?}, not [{source}, {target}]", transfer.id));
            }
            *source -= i64::from(transfer.amount);
            *target += i64::from(transfer.amount);
        }
        violations.extend(snapshots.filter_map(|snapshot| compare(snapshot, &balances)));
        violations
    }
}

fn compare((time, route, amounts): Snapshot, replayed: &[i64]) -> Option<String> {
    let (count, sum, expected_sum) = (amounts.len(), amounts.iter().sum::<i64>(), OPENING_BALANCE * ACCOUNTS as i64);
    if sum != expected_sum {
        return Some(format!("a read by {route:?} at {time} sums to {sum} in {count} accounts, not {expected_sum}"));
    }
    (amounts != replayed).then(|| format!("a read by {route:?} at {time} is not the state of the ledger at that time"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::call::Outcome;
    use crate::workloads::fixtures::{Example, counts, ok, seconds};

    struct Run {
        history: History,
        books: Books,
    }

    fn amounts(first: i64, second: i64) -> Vec<i64> {
        [vec![first, second], vec![OPENING_BALANCE; ACCOUNTS - 2]].concat()
    }

    impl Example for Run {
        /// Account 0 pays account 1 ten at time 100, through node 0, and five at time 200, through node 1. Node 0 then
        /// serves a read at time 150.
        fn good() -> Self {
            let entry = |id, amount, time, before| Entry {
                transfer: Transfer { id, source: 0, target: 1, amount },
                time,
                before,
            };
            let ledger = vec![entry(0, 10, 100, [1000, 1000]), entry(1, 5, 200, [990, 1010])];
            let acknowledge = |node: usize, start| {
                let Entry { transfer, time, before } = ledger[node].clone();
                (transfer, Call { target: Target::Node(node), ..ok(start, time, before) })
            };
            let read = Read { route: Route::Index, at: None, is_linearized: false };
            let history = History {
                transfers: vec![acknowledge(0, 0), acknowledge(1, 2)],
                reads: vec![(read, ok(4, 150, amounts(990, 1010)))],
            };
            Self { history, books: Books { closing: Balances { time: 300, amounts: amounts(985, 1015) }, ledger } }
        }

        fn violations(&self) -> Vec<String> {
            self.history.check(&self.books)
        }
    }

    #[test]
    fn a_transfer_without_a_reply_may_or_may_not_have_happened() {
        assert_eq!(counts(&Run::good().history.tally()), [2, 1, 1, 0]);
        Run::accepts(|_| {});
        Run::accepts(|run| run.history.transfers[1].1.outcome = Outcome::Unknown);
        Run::accepts(|run| {
            run.history.transfers[1].1.outcome = Outcome::Unknown;
            run.books.ledger.pop();
            run.books.closing.amounts = amounts(990, 1010);
        });
    }

    #[test]
    fn lost_doubled_and_invented_transfers() {
        Run::rejects("1 was acknowledged and lost", |run| run.books.ledger.truncate(1));
        Run::rejects("1 was applied twice", |run| run.books.ledger.extend_from_within(1..));
        Run::rejects("1 is stored but was never sent", |run| run.history.transfers.truncate(1));
        Run::rejects("1 was refused and yet applied", |run| run.history.transfers[1].1.outcome = Outcome::Failed);
        Run::rejects("differs from the ledger", |run| run.history.transfers[1].0.amount = 6);
        Run::rejects("differs from the ledger", |run| run.books.ledger[1].time = 201);
    }

    #[test]
    fn orders_that_are_not_serial() {
        Run::rejects("1 found [1000, 1000], not [990, 1010]", |run| run.books.ledger[1].before = [1000, 1000]);
        Run::rejects("share the time 100", |run| run.books.ledger[1].time = 100);
        Run::rejects("not between two accounts", |run| run.books.ledger[1].transfer.target = ACCOUNTS);
        Run::rejects("at 150 sums to 49990", |run| run.history.reads[0].1 = ok(4, 150, amounts(990, 1000)));
        Run::rejects("at 150 is not the state", |run| run.history.reads[0].1 = ok(4, 150, amounts(985, 1015)));
        Run::rejects("at 300 is not the state", |run| run.books.closing.amounts = amounts(990, 1010));
    }

    #[test]
    fn a_read_at_a_chosen_time_shows_exactly_that_time() {
        Run::accepts(|run| run.history.reads[0].0.at = Some(100));
        Run::rejects("at 99 is not the state", |run| run.history.reads[0].0.at = Some(99));
        Run::rejects("at 250 is not the state", |run| run.history.reads[0].0.at = Some(250));
        Run::accepts(|run| run.history.reads[0].0 = Read { route: Route::V4, at: Some(250), is_linearized: false });
    }

    #[test]
    fn orders_that_contradict_real_time() {
        let expected = "before the acknowledged write at 200";
        Run::rejects(expected, |run| run.history.reads[0].0.is_linearized = true);
        Run::rejects(expected, |run| run.history.reads[0].1.target = Target::Node(1));
        Run::rejects(expected, |run| run.history.transfers[0].1.span = seconds(6, 7));
    }
}
