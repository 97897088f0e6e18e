//! All reads lie on one rising path, at the place that their times give, and none is behind what it was told of.

use crate::workloads::Target;
use crate::workloads::rules::Floor;
use crate::workloads::verdict::Tally;

pub const DIALS: usize = 4;

/// Only successes, since a failure can neither show nor excuse a step back.
#[derive(Default)]
pub struct History {
    pub turns: Vec<Turn>,
    pub reads: Vec<Read>,
}

#[derive(Debug)]
pub struct Turn {
    pub dial: usize,
    pub time: i64,
    pub value: i64,
}

#[derive(Debug)]
pub struct Read {
    pub target: Target,
    /// What was known when it was sent, if it carried that time.
    pub after: Option<Sight>,
    pub sight: Sight,
}

#[derive(Debug, Clone, Copy, Default)]
pub struct Sight {
    pub time: i64,
    pub values: [i64; DIALS],
}

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        vec![
            Tally::of("turns", &self.turns),
            Tally::of("reads", &self.reads),
            Tally::of("with the last time seen", self.reads.iter().filter_map(|read| read.after)),
        ]
    }

    pub fn check(&self) -> Vec<String> {
        let is_behind =
            |read: &&Read| read.after.is_some_and(|it| read.sight.time < it.time || !read.sight.covers(&it));
        let behind = self.reads.iter().filter(is_behind).map(|Read { target, after, sight }| {
            format!("{target:?} went back: it showed {sight:?} to a client that had seen {after:?}")
        });
        behind.chain(self.forks()).chain((0..DIALS).flat_map(|dial| self.against_time(dial))).collect()
    }

    /// Two reads of which each has a turn that the other lacks.
    fn forks(&self) -> Vec<String> {
        let mut sights: Vec<_> = self.reads.iter().map(|read| read.sight).collect();
        sights.sort_by_key(|sight| sight.values.iter().sum::<i64>());
        let forks = sights.windows(2).filter(|pair| !pair[1].covers(&pair[0]));
        forks.map(|pair| format!("long fork: {:?} and {:?}", pair[0], pair[1])).collect()
    }

    fn against_time(&self, dial: usize) -> Vec<String> {
        let turns = || self.turns.iter().filter(|turn| turn.dial == dial);
        let reads = || self.reads.iter().map(|read| (read.sight.time, read.sight.values[dial]));
        let floor = Floor::new(reads().chain(turns().map(|turn| (turn.time, turn.value))));
        let stale = reads().filter(|&(time, value)| value < floor.before(time + 1));
        let repeated = turns().filter(|turn| turn.value <= floor.before(turn.time));
        (stale.map(|(time, value)| format!("dial {dial} read as {value} at {time}, when it was already higher")))
            .chain(repeated.map(|turn| format!("{turn:?} gave a value that had been seen before its time")))
            .collect()
    }
}

impl Sight {
    fn covers(&self, other: &Self) -> bool {
        self.values.iter().zip(&other.values).all(|(own, other)| own >= other)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::fixtures::{Example, counts};

    fn sight(time: i64, first: i64, second: i64) -> Sight {
        Sight { time, values: [first, second, 0, 0] }
    }

    impl Example for History {
        fn good() -> Self {
            let read = |after, sight| Read { target: Target::Endpoint, after, sight };
            Self {
                turns: vec![Turn { dial: 0, time: 10, value: 1 }, Turn { dial: 1, time: 20, value: 1 }],
                reads: vec![read(None, sight(15, 1, 0)), read(Some(sight(15, 1, 0)), sight(20, 1, 1))],
            }
        }

        fn violations(&self) -> Vec<String> {
            self.check()
        }
    }

    #[test]
    fn reads_never_go_back_or_apart() {
        assert_eq!(counts(&History::good().tally()), [2, 2, 1]);
        History::accepts(|_| {});
        History::rejects("went back", |history| history.reads[1].sight = sight(12, 1, 0));
        History::rejects("went back", |history| history.reads[1].after = Some(sight(15, 2, 0)));
        History::rejects("long fork", |history| history.reads[1].sight = sight(20, 0, 1));
        History::rejects("dial 1 read as 0 at 20", |history| history.reads[1].sight = sight(20, 1, 0));
        History::rejects("seen before its time", |history| history.reads[0].sight = sight(15, 1, 1));
        History::rejects("seen before its time", |history| history.turns.push(Turn { dial: 0, time: 30, value: 1 }));
    }
}
