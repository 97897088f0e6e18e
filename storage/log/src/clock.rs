//! Log time, which follows the world's without trusting any one clock.
//!
//! Time that jumps ahead would expire documents early and could never be taken back. So log time advances with elapsed
//! time, and no wall clock moves it by itself. It steps forward only to a time that a quorum of clocks has reached, and
//! when a quorum is behind it, it runs a little slow until they catch up.

use std::time::Duration;

use dunlin_kv::Timestamp;
use tokio::time::Instant;

/// While it is ahead, log time loses one part in this many.
const SLEW_DIVISOR: u32 = 20;

/// Log time may be this far ahead before it slows, as every reading is late by its trip across the network.
const TOLERANCE: Duration = Duration::from_millis(100);

/// One node's wall clock.
#[derive(Debug, Clone, Copy)]
pub struct ClockReading {
    /// What it said.
    pub time: Timestamp,
    /// When that was heard here.
    pub heard_at: Instant,
}

impl ClockReading {
    fn at(self, instant: Instant) -> Timestamp {
        self.time.saturating_add(instant.saturating_duration_since(self.heard_at))
    }
}

/// What a quorum of wall clocks agrees on.
#[derive(Debug, Clone, Copy)]
pub struct ClockAgreement {
    /// A quorum has reached this.
    earliest: ClockReading,
    /// A quorum has not passed this.
    latest: ClockReading,
}

impl ClockAgreement {
    /// `None` unless there are at least `quorum` readings, each of another node.
    pub fn of(mut readings: Vec<ClockReading>, quorum: usize) -> Option<Self> {
        let now = readings.iter().map(|reading| reading.heard_at).max()?;
        readings.sort_by_key(|reading| reading.at(now));
        let earliest = readings[readings.len().checked_sub(quorum)?];
        Some(Self { earliest, latest: readings[quorum.checked_sub(1)?] })
    }

    pub(crate) fn earliest(&self, now: Instant) -> Timestamp {
        self.earliest.at(now)
    }
}

pub(crate) struct LogClock {
    anchor: ClockReading,
    is_slow: bool,
}

impl LogClock {
    pub fn new(time: Timestamp, now: Instant) -> Self {
        Self { anchor: ClockReading { time, heard_at: now }, is_slow: false }
    }

    pub fn time(&self, now: Instant) -> Timestamp {
        let elapsed = now.saturating_duration_since(self.anchor.heard_at);
        self.anchor.time.saturating_add(if self.is_slow { elapsed - elapsed / SLEW_DIVISOR } else { elapsed })
    }

    pub fn steer(&mut self, agreement: &ClockAgreement, now: Instant) {
        let time = self.time(now).max(agreement.earliest(now));
        self.anchor = ClockReading { time, heard_at: now };
        self.is_slow = time > agreement.latest.at(now).saturating_add(TOLERANCE);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(seconds: i64) -> Timestamp {
        Timestamp::from_micros(seconds * 1_000_000)
    }

    /// Log time, in whole seconds, 20 seconds after it stood at 1,000 and heard `clocks` of three nodes.
    fn after_hearing(clocks: &[i64]) -> i64 {
        let now = Instant::now();
        let readings = clocks.iter().map(|&time| ClockReading { time: seconds(time), heard_at: now }).collect();
        let mut clock = LogClock::new(seconds(1000), now);
        if let Some(agreement) = ClockAgreement::of(readings, 2) {
            clock.steer(&agreement, now);
        }
        clock.time(now + Duration::from_secs(20)).micros() / 1_000_000
    }

    #[test]
    fn one_wrong_clock_changes_nothing() {
        for clocks in [&[9000, 1000, 1000][..], &[1000, 5, 1000], &[9000, 1000], &[5, 1000], &[9000], &[]] {
            assert_eq!(after_hearing(clocks), 1020, "{clocks:?}");
        }
    }

    #[test]
    fn a_quorum_steps_time_forward_to_what_all_of_it_has_reached() {
        assert_eq!(after_hearing(&[9000, 2000, 1000]), 2020);
        assert_eq!(after_hearing(&[9000, 2000]), 2020);
    }

    #[test]
    fn a_quorum_that_is_behind_only_slows_time() {
        assert_eq!(after_hearing(&[5, 5, 1000]), 1019);
    }
}
