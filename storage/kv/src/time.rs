//! Log time.

use std::fmt;
use std::time::Duration;

/// A point in a cluster's log time, in microseconds since 1970. Every commit has its own, and they only grow.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(i64);

impl Timestamp {
    /// Before every commit.
    pub const ZERO: Self = Self(0);

    /// Stands for a transaction's own commit time until the sequencer has chosen it: see [`crate::Stamped`]. It is
    /// later than every real time, so a transaction sorts its own writes last.
    pub const PENDING: Self = Self(i64::MAX);

    /// The time that many microseconds after 1970.
    pub const fn from_micros(micros: i64) -> Self {
        Self(micros)
    }

    /// Microseconds since 1970.
    pub const fn micros(self) -> i64 {
        self.0
    }

    /// One microsecond later.
    pub const fn next(self) -> Self {
        Self(self.0.saturating_add(1))
    }

    /// `duration` later.
    pub fn saturating_add(self, duration: Duration) -> Self {
        Self(self.0.saturating_add(whole_micros(duration)))
    }

    /// `duration` earlier.
    pub fn saturating_sub(self, duration: Duration) -> Self {
        Self(self.0.saturating_sub(whole_micros(duration)))
    }
}

fn whole_micros(duration: Duration) -> i64 {
    i64::try_from(duration.as_micros()).unwrap_or(i64::MAX)
}

impl fmt::Display for Timestamp {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}
