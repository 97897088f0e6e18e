//! The parts of hand-made histories.

use std::time::Duration;

use super::call::{Call, Outcome};
use super::verdict::Tally;
use super::{Span, Target};

pub fn seconds(start: u64, end: u64) -> Span {
    Duration::from_secs(start)..Duration::from_secs(end)
}

/// A call to node 0 that takes a second.
pub fn call<T>(start: u64, outcome: Outcome<T>) -> Call<T> {
    Call { target: Target::Node(0), span: seconds(start, start + 1), outcome }
}

pub fn ok<T>(start: u64, time: i64, value: T) -> Call<T> {
    call(start, Outcome::Ok(time, value))
}

pub fn counts(tallies: &[Tally]) -> Vec<usize> {
    tallies.iter().map(|tally| tally.count).collect()
}

/// A good history, which a test spoils in one way.
pub trait Example: Sized {
    fn good() -> Self;

    fn violations(&self) -> Vec<String>;

    #[track_caller]
    fn accepts(change: impl FnOnce(&mut Self)) {
        let mut example = Self::good();
        change(&mut example);
        assert_eq!(example.violations(), [""; 0]);
    }

    #[track_caller]
    fn rejects(expected: &str, change: impl FnOnce(&mut Self)) {
        let mut example = Self::good();
        change(&mut example);
        let violations = example.violations();
        assert!(violations.iter().any(|violation| violation.contains(expected)), "{violations:#?}");
    }
}
