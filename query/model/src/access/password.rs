//! Hashing and checking passwords with bcrypt, which is what Fauna's exports hold.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use bcrypt::{HashParts, Version};

use crate::{Result, Stop, Text, Transaction};

/// The costs that a hash may have. Each doubles the work, and the last takes about a second.
pub const PASSWORD_COSTS: RangeInclusive<u32> = 4..=14;

/// Eight times Fauna's work, and still little enough for one query to make hundreds of users.
pub const DEFAULT_PASSWORD_COST: u32 = 8;

/// bcrypt ignores the rest of a password.
const MAX_PASSWORD_BYTES: usize = 72;

/// How many hashes, and how many checks, a request remembers for its next attempt.
const MAX_REMEMBERED: usize = 16_384;

/// How often a query that waits for a hash looks at its deadline.
const PATIENCE: Duration = Duration::from_millis(20);

/// What a request has worked out, by the digest of the password.
#[derive(Default)]
pub(super) struct Passwords {
    /// Under the place of the hash among those of its attempt, so that equal passwords get different salts.
    hashes: HashMap<(blake3::Hash, usize), Text>,
    /// Under the hash that it was checked against.
    checks: HashMap<(blake3::Hash, Text), bool>,
}

/// Whether `text` is a hash that can be checked in reasonable time.
pub(crate) fn is_bcrypt_hash(text: &str) -> bool {
    text.parse().is_ok_and(|parts: HashParts| PASSWORD_COSTS.contains(&parts.get_cost()))
}

impl Transaction {
    pub(crate) fn hash_password(&mut self, password: &str) -> Result<Text> {
        let password = significant(password);
        let key = (blake3::hash(&password), self.access.passwords_hashed);
        self.access.passwords_hashed += 1;
        if let Some(hash) = self.access.ticket.stamps().passwords.hashes.get(&key) {
            return Ok(hash.clone());
        }
        let (cost, salt) = (self.shared.gate.password_cost(), self.shared.host.random_bytes());
        let parts = self.await_hasher(move || bcrypt::hash_with_salt(password, cost, salt))?;
        let hash = Text::from(parts.map_err(|_| failed())?.format_for_version(Version::TwoA));
        let hashes = &mut self.access.ticket.stamps().passwords.hashes;
        if hashes.len() < MAX_REMEMBERED {
            hashes.insert(key, hash.clone());
        }
        Ok(hash)
    }

    pub(super) fn password_matches(&mut self, password: &str, hash: Text) -> Result<bool> {
        let password = significant(password);
        let key = (blake3::hash(&password), hash.clone());
        if let Some(matches) = self.access.ticket.stamps().passwords.checks.get(&key) {
            return Ok(*matches);
        }
        // A restored backup brings hashes that no write has checked.
        let matches =
            is_bcrypt_hash(&hash) && self.await_hasher(move || bcrypt::verify(password, &hash))?.unwrap_or(false);
        let checks = &mut self.access.ticket.stamps().passwords.checks;
        if checks.len() < MAX_REMEMBERED {
            checks.insert(key, matches);
        }
        Ok(matches)
    }

    fn await_hasher<T: Send + 'static>(&mut self, work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
        dunlin_host::haste::leave();
        self.guarded(|this| {
            let _place = this.access.ticket.take_place(&this.shared.gate)?;
            let pending = this.shared.gate.hasher.submit(this.shared.host.as_ref(), work);
            loop {
                match pending.result.recv_timeout(PATIENCE) {
                    Ok(result) => return Ok(result),
                    Err(RecvTimeoutError::Timeout) => this.charge(0)?,
                    Err(RecvTimeoutError::Disconnected) => return Err(failed().into()),
                }
            }
        })
    }
}

fn significant(password: &str) -> Vec<u8> {
    password.bytes().take(MAX_PASSWORD_BYTES).collect()
}

fn failed() -> Stop {
    Stop::Internal("a password could not be hashed".to_owned())
}
