//! The record of this process's one run: a digest of every event with its time, and how often each kind happened.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::LazyLock;

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::system;

static TRACE: LazyLock<Mutex<Trace>> = LazyLock::new(Mutex::default);

#[derive(Default)]
struct Trace {
    hasher: blake3::Hasher,
    counts: BTreeMap<&'static str, u64>,
}

/// What a run that passed says of itself.
#[derive(Serialize, Deserialize)]
pub struct Report {
    pub digest: String,
    pub counts: BTreeMap<String, u64>,
}

/// Adds to the digest alone.
pub fn absorb(parts: &[&[u8]]) {
    let hasher = &mut TRACE.lock().hasher;
    hasher.update(&(system::elapsed().as_micros() as u64).to_le_bytes());
    for part in parts {
        hasher.update(&(part.len() as u32).to_le_bytes()).update(part);
    }
}

pub fn count(kind: &'static str, times: u64) {
    if times > 0 {
        *TRACE.lock().counts.entry(kind).or_default() += times;
    }
}

/// Something that was done to the fleet, or that the fleet did.
pub fn event(kind: &'static str, details: impl Display) {
    tracing::info!(target: "dunlin_simulation", "{kind}: {details}");
    record(kind, details);
}

/// Something that a client was told.
pub fn answer(kind: &'static str, details: impl Display) {
    tracing::debug!(target: "clients", "{kind}: {details}");
    record(kind, details);
}

fn record(kind: &'static str, details: impl Display) {
    absorb(&[kind.as_bytes(), details.to_string().as_bytes()]);
    count(kind, 1);
}

pub fn report() -> Report {
    let trace = TRACE.lock();
    let counts = trace.counts.iter().map(|(kind, count)| (kind.to_string(), *count)).collect();
    Report { digest: trace.hasher.finalize().to_string(), counts }
}
