//! Each test spoils a good history in one way, and expects the checker to say so.

use dunlin_harness::{Reply, RequestError};
use serde_json::Value;

use super::*;
use crate::bank::{Receipt, Transfer};
use crate::history::Call;

struct Run {
    history: History,
    ledger: Vec<Entry>,
    closing: Balances,
}

impl Run {
    /// Account 0 pays account 1 ten at time 100, through node 0, and five at time 200, through node 1. Node 2 is then
    /// killed at second 10, is gone by second 11, and has recovered by second 20.
    fn good() -> Self {
        let entry = |id: &str, amount, time, before| Entry {
            transfer: Transfer { id: id.to_owned(), source: 0, target: 1, amount },
            time,
            before,
        };
        let ledger = vec![entry("a", 10, 100, [1000, 1000]), entry("b", 5, 200, [990, 1010])];
        let acknowledge = |node: usize, start| {
            let Entry { transfer, time, before } = ledger[node].clone();
            (transfer, call(Target::Node(node), start, Ok(Receipt { time, before })))
        };
        let history = History {
            transfers: vec![acknowledge(0, 0), acknowledge(1, 2)],
            reads: vec![(Consistency::Snapshot, call(Target::Node(0), 4, Ok(balances(100, 990, 1010))))],
            outages: vec![Outage {
                nodes: vec![2],
                leaves_quorum: true,
                dying: Duration::from_secs(10)..Duration::from_secs(11),
                recovered: Some(Duration::from_secs(20)),
            }],
            departures: vec![(3, Duration::from_secs(30))],
        };
        Self { history, ledger, closing: balances(300, 985, 1015) }
    }

    fn fail(&mut self, target: Target, start: u64, failure: Failure) {
        self.history.reads.push((Consistency::Snapshot, call(target, start, Err(failure))));
    }
}

fn call<T>(target: Target, start: u64, outcome: Result<T, Failure>) -> Call<T> {
    Call { target, span: Duration::from_secs(start)..Duration::from_secs(start + 1), outcome }
}

fn balances(time: i64, first: i64, second: i64) -> Balances {
    Balances { time, amounts: [vec![first, second], vec![OPENING_BALANCE; ACCOUNTS - 2]].concat() }
}

fn status(status: u16) -> Failure {
    Failure::Reply(Reply { status, body: Value::Null })
}

fn unanswered() -> Failure {
    Failure::Request(RequestError::Unanswered("closed".to_owned()))
}

fn violations(change: impl FnOnce(&mut Run)) -> String {
    let mut run = Run::good();
    change(&mut run);
    everything(&run.history, &run.ledger, &run.closing).join("\n")
}

#[track_caller]
fn rejects(expected: &str, change: impl FnOnce(&mut Run)) {
    let violations = violations(change);
    assert!(violations.contains(expected), "{violations}");
}

#[track_caller]
fn accepts(change: impl FnOnce(&mut Run)) {
    assert_eq!(violations(change), "");
}

#[test]
fn a_transfer_without_a_reply_may_or_may_not_have_happened() {
    accepts(|_| {});
    accepts(|run| run.history.transfers[1].1 = call(Target::Node(2), 10, Err(unanswered())));
    accepts(|run| {
        run.history.transfers[1].1 = call(Target::Node(2), 10, Err(unanswered()));
        run.ledger.pop();
        run.closing = balances(300, 990, 1010);
    });
}

#[test]
fn lost_doubled_and_invented_transfers() {
    rejects("b was acknowledged and lost", |run| drop(run.ledger.pop()));
    rejects("b was applied twice", |run| run.ledger.push(Entry { time: 250, ..run.ledger[1].clone() }));
    rejects("b is in the ledger but was never sent", |run| drop(run.history.transfers.pop()));
    rejects("b was refused and yet applied", |run| run.history.transfers[1].1.outcome = Err(status(409)));
    rejects("b was changed", |run| run.history.transfers[1].0.amount = 6);
    rejects("b has a receipt that differs", |run| run.ledger[1].time = 201);
}

#[test]
fn orders_that_are_not_serial() {
    rejects("b found [1000, 1000], not [990, 1010]", |run| run.ledger[1].before = [1000, 1000]);
    rejects("share the time 100", |run| run.ledger[1].time = 100);
    rejects("not between two accounts", |run| run.ledger[1].transfer.target = ACCOUNTS);
    rejects("at 150 sums to 49990", |run| run.history.reads[0].1.outcome = Ok(balances(150, 990, 1000)));
    rejects("at 150 is not the state", |run| run.history.reads[0].1.outcome = Ok(balances(150, 985, 1015)));
    rejects("at 300 is not the state", |run| run.closing = balances(300, 990, 1010));
}

#[test]
fn orders_that_contradict_real_time() {
    let expected = "ran at 100, before the acknowledged write at 200";
    rejects(expected, |run| run.history.reads[0].0 = Consistency::Linearized);
    rejects(expected, |run| run.history.reads[0].1.target = Target::Node(1));
    rejects(expected, |run| run.history.transfers[0].1.span = Duration::from_secs(6)..Duration::from_secs(7));
}

#[test]
fn only_an_outage_excuses_an_error() {
    accepts(|run| run.fail(Target::Node(2), 15, unanswered()));
    accepts(|run| run.fail(Target::Node(2), 15, status(503)));
    accepts(|run| run.fail(Target::Endpoint, 10, status(503)));
    accepts(|run| {
        run.history.outages[0].leaves_quorum = false;
        run.fail(Target::Endpoint, 15, status(503));
    });
    rejects("client of Node(0) saw an error", |run| run.fail(Target::Node(0), 10, status(503)));
    rejects("client of Node(2) saw an error", |run| run.fail(Target::Node(2), 5, unanswered()));
    rejects("client of Node(2) saw an error", |run| run.fail(Target::Node(2), 21, status(503)));
    rejects("client of Node(2) saw an error", |run| run.fail(Target::Node(2), 15, status(400)));
    rejects("client of Endpoint saw an error", |run| run.fail(Target::Endpoint, 15, status(503)));
    rejects("client of Endpoint saw an error", |run| run.fail(Target::Endpoint, 10, unanswered()));
}

#[test]
fn a_departure_excuses_only_the_closing_of_that_node() {
    accepts(|run| run.fail(Target::Node(3), 31, unanswered()));
    accepts(|run| run.fail(Target::Node(3), 31, status(503)));
    rejects("client of Node(3) saw an error", |run| run.fail(Target::Node(3), 31, status(500)));
    rejects("client of Node(3) saw an error", |run| run.fail(Target::Node(3), 25, unanswered()));
    rejects("client of Endpoint saw an error", |run| run.fail(Target::Endpoint, 30, status(503)));
}

#[test]
fn a_pause_ends_only_with_an_acknowledged_transfer() {
    let mut history = Run::good().history;
    let pause = |history: &History, end| longest_pause(history, &(Duration::ZERO..Duration::from_secs(end))).as_secs();
    assert_eq!([pause(&history, 4), pause(&history, 9)], [2, 6]);
    history.transfers[1].1.outcome = Err(status(503));
    assert_eq!(pause(&history, 9), 8);
}

#[test]
fn digests_must_agree_and_must_change() {
    let check =
        |opening: [&str; 3], closing: [&str; 3]| digests(&opening.map(String::from), &closing.map(String::from));
    assert_eq!(check(["a"; 3], ["b"; 3]), [""; 0]);
    assert!(check(["a"; 3], ["b", "b", "c"])[0].contains("digests differ"));
    assert!(check(["a"; 3], ["a"; 3])[0].contains("did not change"));
}
