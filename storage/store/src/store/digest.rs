//! A fingerprint of the data, for comparing replicas.
//!
//! Each version is hashed by itself and the hashes are added up. A sum ignores order, so it does not matter which table
//! a version has reached on a replica that is further along. It detects accidents, and is no proof against forgery.

use bytes::Bytes;
use dunlin_kv::Timestamp;

use super::{View, encoding, overflow};
use crate::{Result, StoreError, Table};

impl View {
    /// A hash of every version and deletion up to and including `at`, which must not be after the view's time. It reads
    /// the whole store.
    pub fn digest(&self, at: Timestamp) -> Result<[u8; 32]> {
        if at > self.position().time {
            return Err(StoreError::invalid(format!("time {at} has not been applied yet")));
        }
        let mut sum = Sum::default();
        for row in overflow::scan_from(self.rows(), Table::Current, Bytes::new()) {
            let (key, value) = row?;
            let version = encoding::decode_current_value(value)?;
            if version.time <= at {
                sum.add(&key, version.time, Some(&version.value));
            }
        }
        for row in overflow::scan_from(self.rows(), Table::History, Bytes::new()) {
            let (row_key, value) = row?;
            let (escaped, time) = encoding::split_history_key(&row_key)?;
            if time <= at {
                sum.add(&encoding::unescape(escaped)?, time, encoding::decode_history_value(&value)?.as_deref());
            }
        }
        Ok(blake3::hash(sum.0.map(u128::to_be_bytes).as_flattened()).into())
    }
}

#[derive(Default)]
struct Sum([u128; 2]);

impl Sum {
    fn add(&mut self, key: &[u8], time: Timestamp, value: Option<&[u8]>) {
        let hash = blake3::Hasher::new()
            .update(&(key.len() as u64).to_be_bytes())
            .update(key)
            .update(&time.micros().to_be_bytes())
            .update(&[u8::from(value.is_some())])
            .update(value.unwrap_or_default())
            .finalize();
        for (total, half) in self.0.iter_mut().zip(hash.as_bytes().as_chunks().0) {
            *total = total.wrapping_add(u128::from_be_bytes(*half));
        }
    }
}
