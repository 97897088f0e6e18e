//! In a serial order, the bookings of a day found none before them, then one, then two, and then the day was full.

use std::collections::BTreeMap;

use serde::Deserialize;

use crate::workloads::Fate;
use crate::workloads::rules::exactly_once;
use crate::workloads::verdict::Tally;

pub const CAPACITY: usize = 3;

#[derive(Default)]
pub struct History(pub Vec<Attempt>);

pub struct Attempt {
    pub id: u64,
    pub day: u64,
    pub fate: Fate,
}

#[derive(Deserialize)]
pub struct Booking {
    attempt: u64,
    day: u64,
    /// How many others of its day it saw.
    found: usize,
}

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        let with = |fate| self.0.iter().filter(move |attempt| attempt.fate == fate);
        vec![Tally::of("bookings", with(Fate::Ok)), Tally::of("refusals", with(Fate::Refused))]
    }

    pub fn check(&self, bookings: &[Booking]) -> Vec<String> {
        let sent = self.0.iter().map(|attempt| (attempt.id, attempt.fate));
        let mut violations = exactly_once("booking", sent, bookings.iter().map(|booking| booking.attempt));
        let mut days: BTreeMap<u64, Vec<usize>> = BTreeMap::new();
        bookings.iter().for_each(|booking| days.entry(booking.day).or_default().push(booking.found));
        for (day, found) in &mut days {
            found.sort_unstable();
            if !found.iter().copied().eq(0..found.len().min(CAPACITY)) {
                violations.push(format!("write skew: the bookings of day {day} found {found:?} others"));
            }
        }
        for Attempt { id, day, .. } in self.0.iter().filter(|attempt| attempt.fate == Fate::Refused) {
            if days.get(day).map_or(0, Vec::len) < CAPACITY {
                violations.push(format!("booking {id} was refused, though day {day} never filled"));
            }
        }
        violations
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::fixtures::{Example, counts};

    struct Run(History, Vec<Booking>);

    impl Example for Run {
        fn good() -> Self {
            let fates = [Fate::Ok, Fate::Unknown, Fate::Ok, Fate::Refused, Fate::Unknown];
            let attempts = fates.into_iter().zip(0..).map(|(fate, id)| Attempt { id, day: 7, fate });
            let bookings = (0..3).map(|attempt| Booking { attempt, day: 7, found: attempt as usize });
            Self(History(attempts.collect()), bookings.collect())
        }

        fn violations(&self) -> Vec<String> {
            self.0.check(&self.1)
        }
    }

    #[test]
    fn each_booking_must_see_those_before_it() {
        assert_eq!(counts(&Run::good().0.tally()), [2, 1]);
        Run::accepts(|_| {});
        Run::rejects("found [0, 0, 2]", |run| run.1[1].found = 0);
        Run::rejects("found [0, 1, 2, 3]", |run| run.1.push(Booking { attempt: 4, day: 7, found: 3 }));
        Run::rejects("day 8 never filled", |run| run.0.0[3].day = 8);
        Run::rejects("2 was acknowledged and lost", |run| run.1.truncate(2));
    }
}
