//! The rules that several checkers share.

use std::collections::BTreeSet;
use std::time::Duration;

use super::Fate;

/// An acknowledged write is stored once, one that had no effect never, and any other at most once.
pub fn exactly_once(
    noun: &str,
    sent: impl IntoIterator<Item = (u64, Fate)>,
    stored: impl IntoIterator<Item = u64>,
) -> Vec<String> {
    let mut unclaimed = BTreeSet::new();
    let repeats = stored.into_iter().filter(|id| !unclaimed.insert(*id));
    let mut violations: Vec<_> = repeats.map(|id| format!("{noun} {id} was applied twice")).collect();
    for (id, fate) in sent {
        match unclaimed.remove(&id) {
            false if fate == Fate::Ok => violations.push(format!("{noun} {id} was acknowledged and lost")),
            true if fate.had_no_effect() => violations.push(format!("{noun} {id} was refused and yet applied")),
            _ => {}
        }
    }
    violations.extend(unclaimed.iter().map(|id| format!("{noun} {id} is stored but was never sent")));
    violations
}

/// The highest of some values that had come by each moment.
pub struct Floor<Moment = Duration>(Vec<(Moment, i64)>);

impl<Moment: Ord + Copy> Floor<Moment> {
    pub fn new(arrivals: impl IntoIterator<Item = (Moment, i64)>) -> Self {
        let mut arrivals: Vec<_> = arrivals.into_iter().collect();
        arrivals.sort_unstable();
        let mut highest = i64::MIN;
        for (_, value) in &mut arrivals {
            highest = highest.max(*value);
            *value = highest;
        }
        Self(arrivals)
    }

    /// The highest value from strictly before `moment`, or the lowest number if there is none.
    pub fn before(&self, moment: Moment) -> i64 {
        self.0[..self.0.partition_point(|(arrival, _)| *arrival < moment)].last().map_or(i64::MIN, |(_, value)| *value)
    }
}
