//! Each increment gets a number of its own, in order, and each job leaves the queue once, in order.

use std::collections::{BTreeMap, HashSet};

use serde::Deserialize;

use crate::workloads::Fate;
use crate::workloads::call::Call;
use crate::workloads::rules::{Floor, exactly_once};
use crate::workloads::verdict::Tally;

/// The key of the counter that is updated by id. The others are upserted.
pub const COUNTER: u64 = 0;

#[derive(Default)]
pub struct History {
    /// For each key. An increment is told the count that it left.
    pub increments: BTreeMap<u64, Vec<Call<i64>>>,
    pub pushes: Vec<(u64, Fate)>,
    pub pops: Vec<Call<Job>>,
}

#[derive(Debug, Clone, Copy, Deserialize)]
pub struct Job {
    ticket: u64,
    /// The time of its commit, which is its place in the queue.
    pushed: i64,
}

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        vec![
            Tally::of("increments", self.increments.get(&COUNTER).into_iter().flatten().filter_map(Call::ok)),
            Tally::of(
                "upserts",
                self.increments.range(COUNTER + 1..).flat_map(|(_, calls)| calls).filter_map(Call::ok),
            ),
            Tally::of("jobs taken", self.pops.iter().filter_map(Call::ok)),
        ]
    }

    /// `counters` has the key and the count of each document, and `remaining` the jobs that are still queued.
    pub fn check(&self, counters: &[(u64, i64)], remaining: &[Job]) -> Vec<String> {
        let (mut counts, mut violations) = (BTreeMap::new(), Vec::new());
        for &(key, count) in counters {
            violations.extend(counts.insert(key, count).map(|_| format!("counter {key} has two documents")));
        }
        for (key, calls) in &self.increments {
            let problems = check_counter(calls, counts.get(key).copied().unwrap_or_default());
            violations.extend(problems.into_iter().map(|problem| format!("counter {key} {problem}")));
        }
        violations.extend(self.check_queue(remaining));
        violations
    }

    fn check_queue(&self, remaining: &[Job]) -> Vec<String> {
        let taken = || self.pops.iter().filter_map(Call::ok);
        let found = || taken().map(|(_, job)| job).chain(remaining);
        // A pop without an answer may have taken any one job, so losses are counted and not named.
        let excused =
            self.pushes.iter().map(|&(ticket, fate)| (ticket, if fate == Fate::Ok { Fate::Unknown } else { fate }));
        let mut violations = exactly_once("job", excused, found().map(|job| job.ticket));
        let tickets: HashSet<_> = found().map(|job| job.ticket).collect();
        let gone = self.pushes.iter().filter(|(ticket, fate)| *fate == Fate::Ok && !tickets.contains(ticket)).count();
        let unanswered = self.pops.iter().filter(|call| call.fate() == Fate::Unknown).count();
        if gone > unanswered {
            violations.push(format!("{gone} jobs are gone, and only {unanswered} pops had no answer"));
        }

        let newest_taken = Floor::new(taken().map(|(time, job)| (time, job.pushed)));
        let all = taken().chain(remaining.iter().map(|job| (i64::MAX, job)));
        let overtaken = all.filter(|(time, job)| job.pushed < newest_taken.before(*time));
        violations.extend(overtaken.map(|(_, job)| format!("{job:?} was overtaken in the queue")));
        violations
    }
}

fn check_counter(calls: &[Call<i64>], closing: i64) -> Vec<String> {
    let successes = || calls.iter().filter_map(|call| call.ok().map(|(time, count)| (&call.span, time, *count)));
    let by_clock = Floor::new(successes().map(|(span, _, count)| (span.end, count)));
    let by_time = Floor::new(successes().map(|(_, time, count)| (time, count)));
    let (mut given, mut problems) = (HashSet::new(), Vec::new());
    for (span, time, count) in successes() {
        if !given.insert(count) {
            problems.push(format!("gave {count} twice"));
        } else if count < by_clock.before(span.start).max(by_time.before(time)) {
            problems.push(format!("gave {count} at {time}, after a higher number"));
        } else if !(1..=closing).contains(&count) {
            problems.push(format!("gave {count}, and ends at {closing}"));
        }
    }
    let possible = calls.iter().filter(|call| !call.fate().had_no_effect()).count();
    if closing > possible as i64 {
        problems.push(format!("ends at {closing}, after at most {possible} increments"));
    }
    problems
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::call::Outcome;
    use crate::workloads::fixtures::{Example, call, counts, ok};

    struct Run {
        history: History,
        counters: Vec<(u64, i64)>,
        remaining: Vec<Job>,
    }

    fn job(ticket: u64) -> Job {
        Job { ticket, pushed: ticket as i64 }
    }

    impl Run {
        fn set_last_increment(&mut self, call: Call<i64>) {
            self.history.increments.get_mut(&COUNTER).unwrap()[2] = call;
        }
    }

    impl Example for Run {
        fn good() -> Self {
            let history = History {
                increments: BTreeMap::from([(COUNTER, vec![ok(0, 10, 2), call(0, Outcome::Unknown), ok(2, 20, 3)])]),
                pushes: vec![(1, Fate::Ok), (2, Fate::Unknown), (3, Fate::Ok)],
                pops: vec![ok(0, 10, job(1)), ok(2, 20, job(2))],
            };
            Self { history, counters: vec![(COUNTER, 3)], remaining: vec![job(3)] }
        }

        fn violations(&self) -> Vec<String> {
            self.history.check(&self.counters, &self.remaining)
        }
    }

    #[test]
    fn a_counter_gives_each_number_once_and_in_order() {
        assert_eq!(counts(&Run::good().history.tally()), [2, 0, 2]);
        Run::accepts(|_| {});
        Run::accepts(|run| run.set_last_increment(ok(0, 5, 1)));
        Run::rejects("gave 2 twice", |run| run.set_last_increment(ok(0, 20, 2)));
        Run::rejects("after a higher number", |run| run.set_last_increment(ok(2, 5, 1)));
        Run::rejects("after a higher number", |run| run.set_last_increment(ok(0, 20, 1)));
        Run::rejects("gave 3, and ends at 2", |run| run.counters[0].1 = 2);
        Run::rejects("ends at 4, after at most 3", |run| run.counters[0].1 = 4);
        Run::rejects("two documents", |run| run.counters.push((COUNTER, 3)));
    }

    #[test]
    fn a_job_is_taken_once_and_in_its_turn() {
        Run::accepts(|run| run.history.pops[0].outcome = Outcome::Unknown);
        Run::rejects("1 jobs are gone", |run| run.remaining.clear());
        Run::rejects("job 1 was applied twice", |run| run.history.pops[1] = ok(2, 20, job(1)));
        Run::rejects("job 2 was refused and yet applied", |run| run.history.pushes[1].1 = Fate::Failed);
        Run::rejects("overtaken", |run| run.history.pops[1] = ok(2, 5, job(2)));
        Run::rejects("overtaken", |run| run.remaining[0].pushed = 0);
    }
}
