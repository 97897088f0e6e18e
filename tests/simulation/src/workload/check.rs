//! Whether a history is strictly serializable, and the store holds exactly what it says.
//!
//! No search is needed, as the database names the serial order that it claims: that of the commit times in the ledger.
//! The attempts that committed are played in that order on a plain map. Each must have read what the map held just
//! before it, every snapshot must equal the map at its time, and the order must respect real time.

use std::collections::BTreeMap;

use bytes::Bytes;
use dunlin_kv::{Entry, KeyRange, Timestamp, Version};

use super::history::{Attempt, Outcome};
use super::transaction::{Read, attempt_in_ledger};

/// The number of the attempt that committed at each time.
type Ledger = BTreeMap<Timestamp, usize>;

/// Every version of every key.
#[derive(Default)]
struct Model(BTreeMap<Bytes, BTreeMap<Timestamp, Option<Bytes>>>);

/// `stored` is all that the store holds, later than any time in `attempts`. An error begins with the broken promise.
pub fn check(attempts: &[Attempt], stored: &[Entry]) -> Result<(), String> {
    let ledger = read_ledger(attempts, stored)?;
    check_outcomes(attempts, &ledger)?;
    let model = play(attempts, &ledger)?;
    for (number, attempt) in attempts.iter().enumerate().filter(|(_, it)| it.outcome != Outcome::Tentative) {
        let Attempt { snapshot, promised, reads, .. } = attempt;
        if let Some((time, _)) = ledger.range(snapshot.next()..).next().filter(|(time, _)| *time <= promised) {
            return Err(format!("freshness: attempt {number} read at {snapshot}, and missed the commit at {time}"));
        }
        model.confirm(reads, *snapshot).map_err(|read| format!("snapshot: attempt {number} at {snapshot} {read}"))?;
    }
    if model.scan(&KeyRange::everything(), Timestamp::PENDING) != stored {
        return Err("atomicity: the store does not hold what the attempts in its ledger wrote".to_owned());
    }
    Ok(())
}

fn read_ledger(attempts: &[Attempt], stored: &[Entry]) -> Result<Ledger, String> {
    let (mut ledger, mut transactions) = (Ledger::new(), BTreeMap::new());
    for Entry { key, version: Version { time, .. } } in stored {
        let Some(number) = attempt_in_ledger(key) else { continue };
        let transaction = attempts[number].transaction;
        if let Some(other) = transactions.insert(transaction, time) {
            return Err(format!("exactly once: transaction {transaction} committed at {other} and at {time}"));
        }
        if let Some(other) = ledger.insert(*time, number) {
            return Err(format!("serializability: attempts {other} and {number} both committed at {time}"));
        }
    }
    Ok(ledger)
}

fn check_outcomes(attempts: &[Attempt], ledger: &Ledger) -> Result<(), String> {
    for (number, attempt) in attempts.iter().enumerate() {
        if let Outcome::Committed(time) = attempt.outcome
            && ledger.get(&time) != Some(&number)
        {
            return Err(format!("durability: attempt {number} was acknowledged at {time}, and is lost"));
        }
    }
    match ledger.values().find(|&&number| attempts[number].outcome == Outcome::Refused) {
        Some(number) => Err(format!("exactly once: attempt {number} was refused, and took effect")),
        None => Ok(()),
    }
}

fn play(attempts: &[Attempt], ledger: &Ledger) -> Result<Model, String> {
    let mut model = Model::default();
    for (&time, &number) in ledger {
        let Attempt { began_after, reads, writes, .. } = &attempts[number];
        if time <= *began_after {
            return Err(format!("real time: attempt {number} began after {began_after}, and committed at {time}"));
        }
        model.confirm(reads, time).map_err(|read| format!("serializability: attempt {number} at {time} {read}"))?;
        for write in writes.iter().cloned() {
            model.0.entry(write.key.fill(time)).or_default().insert(time, write.value.map(|value| value.fill(time)));
        }
    }
    Ok(model)
}

impl Model {
    fn scan(&self, range: &KeyRange, time: Timestamp) -> Vec<Entry> {
        let entries = self.0.range::<[u8], _>(range.bounds()).filter_map(|(key, versions)| {
            let (&time, value) = versions.range(..=time).next_back()?;
            Some(Entry { key: key.clone(), version: Version { value: value.clone()?, time } })
        });
        entries.collect()
    }

    fn confirm(&self, reads: &[Read], time: Timestamp) -> Result<(), String> {
        let brief = |entries: &[Entry]| Vec::from_iter(entries.iter().map(|entry| entry.version.time.micros()));
        for Read { range, found } in reads {
            let held = self.scan(range, time);
            if *found != held {
                return Err(format!("read versions {:?} from {:?}, not {:?}", brief(found), range.start, brief(&held)));
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::transaction::{Transaction, row_key};
    use super::*;

    fn at(micros: i64) -> Timestamp {
        Timestamp::from_micros(micros)
    }

    /// Attempts 0 and 1 scan a table and each add a row to it, at times 10 and 20. Attempt 2 then scans it.
    struct Case {
        attempts: Vec<Attempt>,
        /// What really took effect, and when.
        applied: Vec<(usize, i64)>,
    }

    impl Case {
        fn new() -> Self {
            let mut case = Self { attempts: Vec::new(), applied: Vec::new() };
            for (number, time) in [(0, 10), (1, 20), (2, 30)] {
                let puts = Vec::from_iter((number < 2).then(|| row_key(0, number as u8)));
                let writes = Transaction { puts, ..Transaction::default() }.writes(number, 1);
                let outcome = if number < 2 { Outcome::Committed(at(time)) } else { Outcome::Read };
                case.attempts.push(Attempt { transaction: number, writes, outcome, ..Attempt::default() });
                case.read_at(number, time - 5);
                case.applied.extend((number < 2).then_some((number, time)));
            }
            case
        }

        fn read_at(&mut self, number: usize, time: i64) {
            let range = KeyRange::new(row_key(0, 0), row_key(0, 9));
            let mut found = self.stored();
            found.retain(|entry| range.contains(&entry.key) && entry.version.time <= at(time));
            (self.attempts[number].snapshot, self.attempts[number].reads) = (at(time), vec![Read { range, found }]);
        }

        fn stored(&self) -> Vec<Entry> {
            let mut stored = BTreeMap::new();
            for &(number, time) in &self.applied {
                for write in self.attempts[number].writes.clone() {
                    let version = Version { value: write.value.unwrap().bytes, time: at(time) };
                    stored.insert(write.key.fill(at(time)), version);
                }
            }
            stored.into_iter().map(|(key, version)| Entry { key, version }).collect()
        }
    }

    /// The promise that is broken once `spoil` has changed a good history.
    fn broken(spoil: impl FnOnce(&mut Case)) -> Option<String> {
        let mut case = Case::new();
        spoil(&mut case);
        Some(check(&case.attempts, &case.stored()).err()?.split_once(':')?.0.to_owned())
    }

    #[test]
    fn what_the_promises_allow_passes() {
        assert_eq!(broken(|_| ()), None);
        assert_eq!(broken(|case| case.attempts[1].outcome = Outcome::Read), None, "its client died");
        assert_eq!(broken(|case| case.read_at(2, 15)), None, "an ordinary read may be stale");
        assert_eq!(broken(|case| case.attempts[2].promised = at(29)), None, "no commit lies in between");
    }

    #[test]
    fn each_kind_of_bad_history_is_refused() {
        type Spoil = fn(&mut Case);
        let cases: [(&str, Spoil); 9] = [
            ("durability", |case| case.applied.truncate(1)),
            ("exactly once", |case| case.applied.push((1, 22))),
            ("exactly once", |case| case.attempts[1].transaction = 0),
            ("exactly once", |case| case.attempts[1].outcome = Outcome::Refused),
            ("serializability", |case| case.read_at(1, 5)),
            ("serializability", |case| case.applied[1].1 = 10),
            ("real time", |case| case.attempts[0].began_after = at(20)),
            ("snapshot", |case| drop(case.attempts[2].reads[0].found.remove(0))),
            ("freshness", |case| {
                case.read_at(2, 15);
                case.attempts[2].promised = at(20);
            }),
        ];
        for (promise, spoil) in cases {
            assert_eq!(broken(spoil).as_deref(), Some(promise));
        }
    }

    #[test]
    fn half_of_a_commit_is_refused() {
        let case = Case::new();
        assert!(check(&case.attempts, &case.stored()[1..]).unwrap_err().starts_with("atomicity"));
    }
}
