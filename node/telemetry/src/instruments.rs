//! Numbers that many threads add to. Each is a few atomics in a static, so recording takes no lock, looks nothing up
//! and allocates nothing, and memory does not grow when nobody scrapes.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// The upper bounds of a histogram's buckets, in microseconds.
pub(crate) const BOUNDS: [u64; 17] = [
    250,
    500,
    1_000,
    2_500,
    5_000,
    10_000,
    25_000,
    50_000,
    100_000,
    250_000,
    500_000,
    1_000_000,
    2_500_000,
    5_000_000,
    10_000_000,
    30_000_000,
    120_000_000,
];

/// A number that only grows.
#[derive(Default)]
pub struct Counter(AtomicU64);

/// How many of something there are now.
#[derive(Default)]
pub struct Gauge(AtomicU64);

/// One of the things that a [`Gauge`] counts, until it is dropped.
pub struct Hold(&'static Gauge);

/// How long something took.
#[derive(Default)]
pub struct Histogram {
    /// The last is for whatever exceeds every bound.
    buckets: [Counter; BOUNDS.len() + 1],
    micros: Counter,
}

impl Counter {
    /// Zero.
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// Adds `amount`.
    pub fn add(&self, amount: u64) {
        self.0.fetch_add(amount, Relaxed);
    }

    /// The total so far.
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl Gauge {
    /// Zero.
    pub const fn new() -> Self {
        Self(AtomicU64::new(0))
    }

    /// Counts one more for as long as the result is kept.
    pub fn hold(&'static self) -> Hold {
        self.0.fetch_add(1, Relaxed);
        Hold(self)
    }

    /// Replaces the number.
    pub fn set(&self, value: u64) {
        self.0.store(value, Relaxed);
    }

    /// The number now.
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.0.fetch_sub(1, Relaxed);
    }
}

impl Histogram {
    /// An empty one.
    pub const fn new() -> Self {
        Self { buckets: [const { Counter::new() }; BOUNDS.len() + 1], micros: Counter::new() }
    }

    /// Records one duration.
    pub fn record(&self, duration: Duration) {
        let micros = u64::try_from(duration.as_micros()).unwrap_or(u64::MAX);
        self.buckets[BOUNDS.partition_point(|&bound| bound < micros)].add(1);
        self.micros.add(micros);
    }

    /// How many were within each bound, then how many there were in all.
    pub(crate) fn cumulative_counts(&self) -> impl Iterator<Item = u64> {
        self.buckets.iter().scan(0, |total, bucket| {
            *total += bucket.get();
            Some(*total)
        })
    }

    pub(crate) fn total(&self) -> Duration {
        Duration::from_micros(self.micros.get())
    }
}
