//! Decides whether a register's history is linearizable, from the clients' clock and the values alone.
//!
//! In general that takes a search. Here no value is written twice, so each read names its write, and the question can
//! be decided by sorting, much as in Gibbons and Korach's "Testing Shared Memories".
//!
//! Any legal order is a row of *reigns*. A reign starts with a plain write, and nothing else can come inside it:
//!
//! ```text
//! write 1 < reads of 1 < set 1 to 2 < reads of 2 < set 2 to 3 < reads of 3
//! ```
//!
//! So a history is linearizable exactly if no value was replaced by two comparisons, the order inside each reign agrees
//! with real time, and the reigns can be put in a row. One reign must come before another if any of its operations
//! ended before any of the other's began. That relation has a cycle only if it has one of length two.
//!
//! A write with an unknown outcome never ends. If nobody saw its value, leaving it out is the most lenient choice.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use crate::workloads::call::Call;
use crate::workloads::verdict::Tally;
use crate::workloads::{Fate, Span};

/// What each register holds at the start.
pub const INITIAL: u64 = 0;

/// The operations on each register. A read or a comparison is told the value that it found.
#[derive(Default)]
pub struct History(BTreeMap<usize, Vec<(Operation, Call<u64>)>>);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Operation {
    Read,
    Write(u64),
    CompareAndSet { expected: u64, value: u64 },
}

/// A value that may have been written, and what was done with it.
struct Version {
    write: Span,
    is_acknowledged: bool,
    replaces: Option<u64>,
    reads: Vec<Span>,
}

struct Reign {
    first_value: u64,
    first_end: Duration,
    last_start: Duration,
}

impl History {
    pub fn record(&mut self, register: usize, operation: Operation, call: Call<u64>) {
        self.0.entry(register).or_default().push((operation, call));
    }

    pub fn tally(&self) -> Vec<Tally> {
        let successes = || self.0.values().flatten().filter_map(|(operation, call)| Some((*operation, *call.ok()?.1)));
        let is_swap = |(it, found): &_| matches!(it, Operation::CompareAndSet { expected, .. } if expected == found);
        vec![
            Tally::of("reads", successes().filter(|(operation, _)| *operation == Operation::Read)),
            Tally::of("writes", successes().filter(|(operation, _)| matches!(operation, Operation::Write(_)))),
            Tally::of("comparisons that set", successes().filter(is_swap)).needing(3),
        ]
    }

    pub fn check(&self) -> Vec<String> {
        let judge = |(register, calls): (&usize, &Vec<_>)| {
            linearize(calls).err().map(|why| format!("register {register} is not linearizable: {why}"))
        };
        self.0.iter().filter_map(judge).collect()
    }
}

fn linearize(calls: &[(Operation, Call<u64>)]) -> Result<(), String> {
    let versions = that_took_effect(versions(calls)?)?;
    let mut successors = HashMap::new();
    for (&value, version) in &versions {
        if let Some(old) = version.replaces
            && let Some(rival) = successors.insert(old, value)
        {
            return Err(format!("{old} was replaced both by {rival} and by {value}"));
        }
    }
    let (mut reigns, mut covered) = (Vec::new(), 0);
    for (&first, _) in versions.iter().filter(|(_, version)| version.replaces.is_none()) {
        let values = std::iter::successors(Some(first), |value| successors.get(value).copied());
        reigns.push(reign(first, values.map(|value| (value, &versions[&value])).inspect(|_| covered += 1))?);
    }
    if covered < versions.len() {
        return Err("some comparisons found each other's values, in a circle".to_owned());
    }
    put_in_a_row(reigns)
}

fn versions(calls: &[(Operation, Call<u64>)]) -> Result<BTreeMap<u64, Version>, String> {
    let start = Duration::ZERO..Duration::ZERO;
    let initial = Version { write: start, is_acknowledged: true, replaces: None, reads: Vec::new() };
    let (mut versions, mut reads) = (BTreeMap::from([(INITIAL, initial)]), Vec::new());
    for (operation, call) in calls.iter().filter(|(_, call)| !call.fate().had_no_effect()) {
        let found = call.ok().map(|(_, found)| *found);
        let (value, replaces) = match *operation {
            Operation::Write(value) => (value, None),
            Operation::CompareAndSet { expected, value } if found.is_none_or(|it| it == expected) => {
                (value, Some(expected))
            }
            _ => {
                reads.extend(found.map(|found| (found, call.span.clone())));
                continue;
            }
        };
        let is_acknowledged = call.fate() == Fate::Ok;
        let write = call.span.start..if is_acknowledged { call.span.end } else { Duration::MAX };
        versions.insert(value, Version { write, is_acknowledged, replaces, reads: Vec::new() });
    }
    for (value, span) in reads {
        versions.get_mut(&value).ok_or_else(|| never_written(value))?.reads.push(span);
    }
    Ok(versions)
}

/// Those that were acknowledged or read, and all that they replaced.
fn that_took_effect(mut versions: BTreeMap<u64, Version>) -> Result<BTreeMap<u64, Version>, String> {
    let certain = versions.iter().filter(|(_, version)| version.is_acknowledged || !version.reads.is_empty());
    let (mut pending, mut effective): (Vec<_>, _) = (certain.map(|(value, _)| *value).collect(), BTreeMap::new());
    while let Some(value) = pending.pop() {
        match versions.remove(&value) {
            Some(version) => {
                pending.extend(version.replaces);
                effective.insert(value, version);
            }
            None if effective.contains_key(&value) => {}
            None => return Err(never_written(value)),
        }
    }
    Ok(effective)
}

fn never_written(value: u64) -> String {
    format!("{value} was seen, and no write of it can have succeeded")
}

fn reign<'a>(first_value: u64, versions: impl Iterator<Item = (u64, &'a Version)>) -> Result<Reign, String> {
    let mut reign = Reign { first_value, first_end: Duration::MAX, last_start: Duration::ZERO };
    for (value, version) in versions {
        for (what, spans) in [("the write", std::slice::from_ref(&version.write)), ("a read", &version.reads[..])] {
            if let Some(span) = spans.iter().find(|span| span.end < reign.last_start) {
                let (end, start) = (span.end, reign.last_start);
                return Err(format!("{what} of {value} ended at {end:?}, and what must precede it began at {start:?}"));
            }
            for span in spans {
                reign.first_end = reign.first_end.min(span.end);
                reign.last_start = reign.last_start.max(span.start);
            }
        }
    }
    Ok(reign)
}

fn put_in_a_row(mut reigns: Vec<Reign>) -> Result<(), String> {
    reigns.sort_by_key(|reign| reign.first_end);
    // For each prefix of the reigns, the one that has the latest start.
    let mut longest: Vec<&Reign> = Vec::new();
    for (position, reign) in reigns.iter().enumerate() {
        let preceding = reigns[..position].partition_point(|other| other.first_end < reign.last_start);
        if let Some(other) = longest[..preceding].last().filter(|other| reign.first_end < other.last_start) {
            return Err(format!(
                "{} was in place by {:?} and gave way to {} by {:?}, yet it or a value set from it was current after {:?}",
                other.first_value, other.first_end, reign.first_value, reign.first_end, other.last_start
            ));
        }
        longest.push(longest.last().copied().filter(|other| other.last_start > reign.last_start).unwrap_or(reign));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{RngExt, SeedableRng};

    use super::Operation::{CompareAndSet, Read, Write};
    use super::*;
    use crate::workloads::call::Outcome;
    use crate::workloads::fixtures::{Example, call, counts, ok, seconds};

    impl Example for History {
        /// 1 is written, replaced by 2, and read. Every time that the server gives is the same, since none is trusted.
        fn good() -> Self {
            let swap = CompareAndSet { expected: 1, value: 2 };
            Self(BTreeMap::from([(0, vec![(Write(1), ok(1, 0, 1)), (swap, ok(3, 0, 1)), (Read, ok(5, 0, 2))])]))
        }

        fn violations(&self) -> Vec<String> {
            self.check()
        }
    }

    #[test]
    fn a_read_may_see_either_side_of_a_write_that_it_overlaps() {
        assert_eq!(counts(&History::good().tally()), [1, 1, 1]);
        History::accepts(|history| history.record(0, Read, ok(3, 0, 1)));
        History::accepts(|history| history.record(0, Read, ok(3, 0, 2)));
    }

    #[test]
    fn stale_early_and_invented_reads() {
        History::rejects("0 was in place", |history| history.record(0, Read, ok(7, 0, INITIAL)));
        History::rejects("the write of 2 ended", |history| history.record(0, Read, ok(7, 0, 1)));
        History::rejects("a read of 2 ended", |history| history.record(0, Read, ok(1, 0, 2)));
        History::rejects("9 was seen", |history| history.record(0, Read, ok(7, 0, 9)));
    }

    #[test]
    fn lost_updates() {
        let rival = CompareAndSet { expected: 1, value: 3 };
        History::accepts(|history| history.record(0, rival, ok(3, 0, 2)));
        History::rejects("1 was replaced both by 2 and by 3", |history| history.record(0, rival, ok(3, 0, 1)));
        History::rejects("gave way to 3", |history| {
            history.record(0, Write(3), ok(7, 0, 3));
            history.record(0, Read, ok(9, 0, 2));
        });
    }

    #[test]
    fn an_unknown_write_takes_effect_at_any_later_time_but_only_once() {
        let then = |outcome: Outcome<u64>, reads: &'static [u64]| {
            move |history: &mut History| {
                history.record(0, Write(3), call(7, outcome));
                reads.iter().zip(5..).for_each(|(value, turn)| history.record(0, Read, ok(2 * turn, 0, *value)));
            }
        };
        History::accepts(then(Outcome::Unknown, &[2, 2]));
        History::accepts(then(Outcome::Unknown, &[2, 3]));
        History::rejects("gave way to 3", then(Outcome::Unknown, &[3, 2]));
        History::rejects("3 was seen", then(Outcome::Failed, &[3]));
    }

    /// Tries every order that real time allows.
    fn search(calls: &[(Operation, Call<u64>)], held: u64) -> bool {
        let ends = || calls.iter().filter(|(_, call)| call.ok().is_some()).map(|(_, call)| call.span.end);
        let Some(first_end) = ends().min() else { return true };
        calls.iter().enumerate().filter(|(_, (_, call))| call.span.start <= first_end).any(
            |(index, (operation, call))| {
                let next = match *operation {
                    Write(value) => value,
                    _ if call.ok().is_some_and(|(_, found)| *found != held) => return false,
                    CompareAndSet { expected, value } if expected == held => value,
                    _ => held,
                };
                search(&[&calls[..index], &calls[index + 1..]].concat(), next)
            },
        )
    }

    #[test]
    fn it_agrees_with_an_exhaustive_search() {
        let (mut random, mut linearizable) = (StdRng::seed_from_u64(1), 0);
        for _ in 0..20_000 {
            let length = random.random_range(2..=6);
            let operation = |value| {
                let [expected, found] = [(); 2].map(|()| random.random_range(0..=length / 2 + 1));
                let (operation, found) = match random.random_range(0..5) {
                    0 => (Read, found),
                    1 => (CompareAndSet { expected, value }, found),
                    2 => (CompareAndSet { expected, value }, expected),
                    _ => (Write(value), value),
                };
                let outcome = if random.random_bool(0.25) { Outcome::Unknown } else { Outcome::Ok(0, found) };
                let start = random.random_range(1..8);
                (operation, Call { span: seconds(start, start + random.random_range(0..4)), ..call(0, outcome) })
            };
            let calls: Vec<_> = (1..=length).map(operation).collect();
            let expected = search(&calls, INITIAL);
            assert_eq!(linearize(&calls).is_ok(), expected, "{calls:#?}");
            linearizable += usize::from(expected);
        }
        assert!((2000..18_000).contains(&linearizable), "{linearizable}");
    }
}
