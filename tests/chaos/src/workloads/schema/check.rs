//! A change of the schema is atomic and takes its place in the serial order, and a built index equals its documents.

use std::collections::BTreeSet;

use serde::Deserialize;

use crate::workloads::Span;
use crate::workloads::rules::Floor;
use crate::workloads::verdict::Tally;

/// A document, a function, a definition and the name of a collection.
const PLACES: usize = 4;

/// Only successes: a change that was not acknowledged shows in what the others saw.
#[derive(Default)]
pub struct History(pub Vec<Observation>);

pub struct Observation {
    pub span: Span,
    pub time: i64,
    /// What it found in each place, before any change of its own.
    pub generations: Vec<i64>,
    pub role: Role,
}

#[derive(Clone, PartialEq, Eq)]
pub enum Role {
    Change { is_building: bool },
    Write,
    Read { is_linearized: bool, index: Option<Result<(), String>> },
}

/// The indexed value and the number of each part, from one snapshot.
#[derive(Deserialize)]
pub struct Comparison {
    entries: Vec<(i64, u32)>,
    documents: Vec<(i64, u32)>,
}

impl Comparison {
    /// This is done at once, since a long run could not keep every comparison.
    pub fn judge(mut self) -> Result<(), String> {
        self.documents.sort_unstable();
        let places = 0..self.entries.len().max(self.documents.len());
        let mut pairs = places.map(|place| (self.entries.get(place), self.documents.get(place)));
        let difference = pairs.find(|(entry, document)| entry != document);
        difference
            .map_or(Ok(()), |(entry, document)| Err(format!("has {entry:?} where its documents have {document:?}")))
    }
}

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        let roles = || self.0.iter().map(|observation| &observation.role);
        let compared = self.0.iter().filter(|it| matches!(it.role, Role::Read { index: Some(_), .. }));
        let rebuilt: BTreeSet<_> = compared.map(Observation::found).filter(|generation| *generation > 0).collect();
        vec![
            Tally::of("writes", roles().filter(|role| **role == Role::Write)),
            Tally::of("changes with a build", roles().filter(|role| **role == Role::Change { is_building: true }))
                .needing(2),
            Tally::of("rebuilt indexes compared", rebuilt).needing(2),
        ]
    }

    pub fn check(&self) -> Vec<String> {
        let by_time = Floor::new(self.0.iter().map(|observation| (observation.time, observation.left())));
        let by_clock = Floor::new(self.0.iter().map(|observation| (observation.span.end, observation.left())));
        let judge = |observation: &Observation| {
            let Observation { span, time, generations, role } = observation;
            let is_strict = !matches!(role, Role::Read { is_linearized: false, .. });
            let problem = match role {
                _ if *generations != [observation.found(); PLACES] => "saw a part of a change".to_owned(),
                _ if observation.found() < by_time.before(*time) => "ran on a schema from before its time".to_owned(),
                _ if is_strict && observation.found() < by_clock.before(span.start) => {
                    "missed a change that was known before it began".to_owned()
                }
                Role::Read { index: Some(Err(difference)), .. } => format!("read a built index that {difference}"),
                _ => return None,
            };
            Some(format!("the query at {time}, which found the generations {generations:?}, {problem}"))
        };
        self.0.iter().filter_map(judge).collect()
    }
}

impl Observation {
    fn found(&self) -> i64 {
        self.generations.first().copied().unwrap_or_default()
    }

    fn left(&self) -> i64 {
        self.found() + i64::from(matches!(self.role, Role::Change { .. }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::fixtures::{Example, counts, seconds};

    fn observe(start: u64, time: i64, generation: i64, role: Role) -> Observation {
        Observation { span: seconds(start, start + 1), time, generations: vec![generation; PLACES], role }
    }

    fn read(is_linearized: bool, entries: &[(i64, u32)]) -> Role {
        let comparison = Comparison { entries: entries.to_vec(), documents: vec![(5, 1), (-5, 2)] };
        Role::Read { is_linearized, index: Some(comparison.judge()) }
    }

    const RIGHT: &[(i64, u32)] = &[(-5, 2), (5, 1)];

    impl Example for History {
        fn good() -> Self {
            let change = observe(0, 10, 0, Role::Change { is_building: true });
            Self(vec![change, observe(2, 20, 1, Role::Write), observe(4, 30, 1, read(true, RIGHT))])
        }

        fn violations(&self) -> Vec<String> {
            self.check()
        }
    }

    #[test]
    fn a_change_is_one_transaction() {
        assert_eq!(counts(&History::good().tally()), [1, 1, 1]);
        History::accepts(|history| history.0.push(observe(6, 5, 0, read(false, RIGHT))));
        History::rejects("missed a change", |history| history.0.push(observe(6, 5, 0, read(true, RIGHT))));
        History::rejects("a part of a change", |history| history.0[1].generations[1] = 0);
        History::rejects("a part of a change", |history| history.0[1].generations.push(1));
        History::rejects("from before its time", |history| history.0.push(observe(0, 11, 0, Role::Write)));
        History::rejects("from before its time", |history| {
            history.0.push(observe(0, 11, 0, Role::Change { is_building: true }));
        });
    }

    #[test]
    fn a_built_index_has_just_its_documents() {
        History::rejects("has None where", |history| history.0[2].role = read(true, &[(-5, 2)]));
        History::rejects("have None", |history| history.0[2].role = read(true, &[(-5, 2), (5, 1), (6, 1)]));
        History::rejects("has Some((5, 1)) where", |history| history.0[2].role = read(true, &[(5, 1), (-5, 2)]));
    }
}
