//! What a request cost, in Fauna's units.

pub(crate) const UNITS_PER_COMPUTE_OP: u64 = 50;
const BYTES_PER_READ_OP: usize = 4096;
const BYTES_PER_WRITE_OP: usize = 1024;

/// The cost of a request's last attempt. Authentication and loading the schema are free.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Stats {
    /// Evaluation, at one for each 50 units charged, and at least one.
    pub compute_ops: u64,
    /// One for each 4 KiB, or part of it, of each document and each page of a scan.
    pub read_ops: u64,
    /// One for each KiB, or part of it, of each document written with its index entries.
    pub write_ops: u64,
    /// The time from its arrival to its end, all attempts included.
    pub query_time_ms: u64,
    /// How often it ran again after a conflict.
    pub contention_retries: u64,
    /// The bytes of keys and values read.
    pub storage_bytes_read: u64,
    /// The bytes of keys and values written.
    pub storage_bytes_write: u64,
}

impl Stats {
    pub(crate) fn count_read(&mut self, bytes: usize) {
        self.read_ops += bytes.div_ceil(BYTES_PER_READ_OP).max(1) as u64;
        self.storage_bytes_read += bytes as u64;
    }

    pub(crate) fn count_write(&mut self, bytes: usize) {
        self.write_ops += bytes.div_ceil(BYTES_PER_WRITE_OP) as u64;
        self.storage_bytes_write += bytes as u64;
    }

    pub(crate) fn with_compute(self, units: u64) -> Self {
        Self { compute_ops: units.div_ceil(UNITS_PER_COMPUTE_OP).max(1), ..self }
    }
}
