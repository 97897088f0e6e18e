//! A fingerprint of the data, for comparing replicas.
//!
//! Each version is hashed by itself and the hashes are added up. A sum ignores order, so it does not matter which table
//! a version has reached, or how a replica has spread the keys over its nodes. It detects accidents, and is no proof
//! against forgery.

use std::ops::AddAssign;

use dunlin_kv::{KeyRange, Timestamp};

use super::View;
use super::versions::StoredVersion;
use crate::{Result, StoreError};

/// A sum of hashes of versions. The digests of the parts of a range add up to that of the range.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Digest([u128; 2]);

impl View {
    /// The digest of every version and deletion in `range` up to and including `at`. The view must hold the range and
    /// have applied that time. It reads the whole range.
    pub fn digest(&self, range: &KeyRange, at: Timestamp) -> Result<Digest> {
        if at > self.position().time {
            return Err(StoreError::invalid(format!("time {at} has not been applied yet")));
        }
        let range = self.readable(range).map_err(|_| StoreError::invalid("the range to digest is not held"))?;
        let mut sum = Digest::default();
        for version in self.versions(&range, None) {
            let version = version?;
            if version.time <= at {
                sum += Digest::of(&version);
            }
        }
        Ok(sum)
    }
}

impl Digest {
    /// Its form on the wire.
    pub fn to_bytes(self) -> [u8; 32] {
        let halves = self.0.map(u128::to_be_bytes);
        std::array::from_fn(|index| halves.as_flattened()[index])
    }

    /// The reverse of [`Digest::to_bytes`].
    pub fn from_bytes(bytes: [u8; 32]) -> Self {
        let (halves, _) = bytes.as_chunks();
        Self([halves[0], halves[1]].map(u128::from_be_bytes))
    }

    fn of(StoredVersion { key, time, value, .. }: &StoredVersion) -> Self {
        let hash = blake3::Hasher::new()
            .update(&(key.len() as u64).to_be_bytes())
            .update(key)
            .update(&time.micros().to_be_bytes())
            .update(&[u8::from(value.is_some())])
            .update(value.as_deref().unwrap_or_default())
            .finalize();
        Self::from_bytes(hash.into())
    }
}

impl AddAssign for Digest {
    fn add_assign(&mut self, other: Self) {
        for (total, half) in self.0.iter_mut().zip(other.0) {
            *total = total.wrapping_add(half);
        }
    }
}
