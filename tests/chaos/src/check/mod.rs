//! Judges a history. Each function returns a sentence for each violation.
//!
//! The ledger, sorted by commit time, is the database's own claim of a serial order. That claim holds if replaying it
//! gives exactly the balances that each transfer and each read saw, and it is strict if it also agrees with the order
//! in which clients saw things happen.

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::time::Duration;

use crate::bank::{ACCOUNTS, Balances, Entry, Failure, OPENING_BALANCE};
use crate::history::{Consistency, FailedCall, History, Outage, Span, Target};

/// `closing` was read after every client had stopped, and `ledger` after that.
pub fn everything(history: &History, ledger: &[Entry], closing: &Balances) -> Vec<String> {
    let reads = history.reads.iter().filter_map(|(_, call)| call.outcome.as_ref().ok());
    let snapshots = reads.chain([closing]).collect();
    [exactly_once(history, ledger), serial_order(ledger, snapshots), real_time(history), availability(history)].concat()
}

/// An acknowledged transfer is in the ledger once, a refused one never, and any other at most once.
fn exactly_once(history: &History, ledger: &[Entry]) -> Vec<String> {
    let mut violations = Vec::new();
    let mut entries = HashMap::new();
    for entry in ledger {
        if entries.insert(&entry.transfer.id, entry).is_some() {
            violations.push(format!("transfer {} was applied twice", entry.transfer.id));
        }
    }
    for (transfer, call) in &history.transfers {
        let problem = match (&call.outcome, entries.remove(&transfer.id)) {
            (Ok(_), None) => "was acknowledged and lost",
            (Err(failure), Some(_)) if failure.is_definite() => "was refused and yet applied",
            (_, Some(entry)) if entry.transfer != *transfer => "was changed on its way to the ledger",
            (Ok(receipt), Some(entry)) if (receipt.time, receipt.before) != (entry.time, entry.before) => {
                "has a receipt that differs from its ledger entry"
            }
            _ => continue,
        };
        violations.push(format!("transfer {} {problem}: {call:?}", transfer.id));
    }
    violations.extend(entries.keys().map(|id| format!("transfer {id} is in the ledger but was never sent")));
    violations
}

/// Replays the ledger, and compares each transfer and each snapshot with the balances of its time.
fn serial_order(ledger: &[Entry], mut snapshots: Vec<&Balances>) -> Vec<String> {
    let mut ledger: Vec<_> = ledger.iter().collect();
    ledger.sort_by_key(|entry| entry.time);
    snapshots.sort_by_key(|snapshot| snapshot.time);
    let ties = ledger.windows(2).filter(|pair| pair[0].time == pair[1].time);
    let mut violations: Vec<_> = ties.map(|pair| format!("two transfers share the time {}", pair[0].time)).collect();

    let mut balances = vec![OPENING_BALANCE; ACCOUNTS];
    let mut snapshots = snapshots.into_iter().peekable();
    for Entry { transfer, time, before } in ledger {
        while let Some(snapshot) = snapshots.next_if(|snapshot| snapshot.time < *time) {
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

fn compare(Balances { time, amounts }: &Balances, replayed: &[i64]) -> Option<String> {
    let (sum, expected_sum) = (amounts.iter().sum::<i64>(), OPENING_BALANCE * ACCOUNTS as i64);
    if sum != expected_sum {
        return Some(format!("the snapshot at {time} sums to {sum}, not {expected_sum}"));
    }
    (amounts != replayed).then(|| format!("the snapshot at {time} is not the state of the ledger at that time"))
}

/// A transfer or a linearized read comes after every transfer acknowledged before it was sent. Any other read comes
/// after those that its own target acknowledged.
fn real_time(history: &History) -> Vec<String> {
    let mut acknowledged: Vec<_> = (history.transfers.iter())
        .filter_map(|(_, call)| Some((call.span.end, call.target, call.outcome.as_ref().ok()?.time)))
        .collect();
    acknowledged.sort_by_key(|(end, ..)| *end);

    // When each was sent, the target whose acknowledgements alone bind it, and the time that it was given.
    let transfers = (history.transfers.iter())
        .filter_map(|(_, call)| Some((call.span.start, None, call.outcome.as_ref().ok()?.time, "a transfer")));
    let reads = history.reads.iter().filter_map(|(consistency, call)| {
        let only = (*consistency == Consistency::Snapshot).then_some(call.target);
        Some((call.span.start, only, call.outcome.as_ref().ok()?.time, "a read"))
    });
    let mut calls: Vec<_> = transfers.chain(reads).collect();
    calls.sort_by_key(|(start, ..)| *start);

    let (mut violations, mut floors) = (Vec::new(), HashMap::new());
    let mut acknowledged = acknowledged.into_iter().peekable();
    for (start, only, time, what) in calls {
        while let Some((_, target, time)) = acknowledged.next_if(|(end, ..)| *end < start) {
            for scope in [None, Some(target)] {
                let floor = floors.entry(scope).or_insert(time);
                *floor = time.max(*floor);
            }
        }
        if let Some(floor) = floors.get(&only).filter(|floor| time < **floor) {
            violations
                .push(format!("{what} sent at {start:?} ran at {time}, before the acknowledged write at {floor}"));
        }
    }
    violations
}

/// Every error is explained by an outage, or went to a client that kept to a node after that was told to leave.
pub fn availability(history: &History) -> Vec<String> {
    (history.failures())
        .filter(|call| !history.outages.iter().any(|outage| explains(outage, call)))
        .filter(|call| !history.departures.iter().any(|&(node, since)| is_turned_away(node, since, call)))
        .map(|call| format!("a client of {:?} saw an error during {:?}: {}", call.target, call.span, call.failure))
        .collect()
}

/// A node that leaves may close its door, but has no other error to give.
fn is_turned_away(node: usize, since: Duration, call: &FailedCall) -> bool {
    let is_orderly = matches!(call.failure, Failure::Request(_)) || call.failure.is_unavailable();
    call.target == Target::Node(node) && call.span.end >= since && is_orderly
}

/// The longest stretch of `span` in which no transfer was acknowledged.
pub fn longest_pause(history: &History, span: &Span) -> Duration {
    let acknowledged = history.transfers.iter().filter(|(_, call)| call.outcome.is_ok()).map(|(_, call)| call.span.end);
    let mut times: Vec<_> = acknowledged.filter(|end| span.contains(end)).chain([span.start, span.end]).collect();
    times.sort_unstable();
    times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default()
}

fn explains(outage: &Outage, call: &FailedCall) -> bool {
    let overlaps = |span: &Span| call.span.start <= span.end && span.start <= call.span.end;
    let down = outage.dying.start..outage.recovered.unwrap_or(Duration::MAX);
    let is_cut_off = matches!(call.failure, Failure::Request(_));
    match call.target {
        Target::Node(node) => {
            let is_affected = outage.nodes.contains(&node) || !outage.leaves_quorum;
            is_affected && overlaps(&down) && (is_cut_off || call.failure.is_unavailable())
        }
        // The endpoint always answers. While there is a quorum, it fails only what a node held as it died.
        Target::Endpoint => {
            call.failure.is_unavailable() && overlaps(if outage.leaves_quorum { &outage.dying } else { &down })
        }
    }
}

/// The replicas agree at the opening and at the close, and a digest does reflect the transfers in between.
pub fn digests(opening: &[String], closing: &[String]) -> Vec<String> {
    let disagreeing =
        [opening, closing].into_iter().filter(|digests| digests.windows(2).any(|pair| pair[0] != pair[1]));
    let mut violations: Vec<_> =
        disagreeing.map(|digests| format!("the replicas' digests differ: {digests:?}")).collect();
    if opening.first() == closing.first() {
        violations.push("the digest did not change with the data".to_owned());
    }
    violations
}
