//! The numbers that name databases, collections and documents.

use std::sync::atomic::{AtomicI64, Ordering};

use dunlin_kv::Timestamp;

/// A database. The id is that of its `Database` document, and is never used again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DatabaseId(pub u64);

impl DatabaseId {
    /// The database of the root secret, and the ancestor of all others.
    pub const ROOT: Self = Self(0);
}

/// A collection within one database. A user collection has the id of its `Collection` document.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CollectionId(pub u32);

impl CollectionId {
    /// `Database`: the children of a database.
    pub const DATABASE: Self = Self(1);
    /// `Key`: the secrets that open a database or one of its children.
    pub const KEY: Self = Self(2);
    /// `Collection`: the definitions of user collections.
    pub const COLLECTION: Self = Self(3);
    /// `Function`: user-defined functions.
    pub const FUNCTION: Self = Self(4);
    /// `Role`: user-defined roles.
    pub const ROLE: Self = Self(5);
    /// `AccessProvider`: the issuers of tokens from outside.
    pub const ACCESS_PROVIDER: Self = Self(6);
    /// `Token`: the secrets that act as a user's document.
    pub const TOKEN: Self = Self(7);
    /// `Credential`: the passwords of users' documents.
    pub const CREDENTIAL: Self = Self(8);
    /// `Index`: the indexes of FQL v4, which FQL v10 and FSL do not show.
    pub const INDEX: Self = Self(9);

    /// The native collections whose documents make up a schema.
    pub const SCHEMA: [Self; 4] = [Self::COLLECTION, Self::FUNCTION, Self::ROLE, Self::ACCESS_PROVIDER];

    /// Ids below this one are kept for native collections.
    pub(crate) const FIRST_USER: Self = Self(1024);

    /// Whether the collection is part of the catalog, and so exists in every database.
    pub fn is_native(self) -> bool {
        self < Self::FIRST_USER
    }

    /// Whether its documents are known to users by name, and not by id.
    pub fn is_named(self) -> bool {
        matches!(self, Self::DATABASE | Self::INDEX) || self.schema_position().is_some()
    }

    /// Whether it is a native collection that users may give indexes and unique constraints.
    pub fn takes_indexes(self) -> bool {
        matches!(self, Self::DATABASE | Self::KEY | Self::TOKEN | Self::CREDENTIAL)
    }

    pub(crate) fn schema_position(self) -> Option<usize> {
        Self::SCHEMA.iter().position(|&kind| kind == self)
    }
}

/// How many nodes of a cluster can hand out ids at once.
pub const MAX_WORKERS: u16 = 1024;

/// Makes document ids that grow with log time and differ between nodes: `tick * MAX_WORKERS + worker`.
#[derive(Debug, Default)]
pub(crate) struct IdSource {
    last_tick: AtomicI64,
}

impl IdSource {
    /// This gives Fauna's 18 digits, and 250,000 ids a second before a node runs ahead of the log.
    const MICROS_PER_TICK: i64 = 4;

    pub(crate) fn next(&self, now: Timestamp, worker: u16) -> i64 {
        assert!(worker < MAX_WORKERS, "a worker number is below {MAX_WORKERS}");
        self.last_tick.fetch_max(now.micros() / Self::MICROS_PER_TICK - 1, Ordering::Relaxed);
        let tick = self.last_tick.fetch_add(1, Ordering::Relaxed) + 1;
        tick * i64::from(MAX_WORKERS) + i64::from(worker)
    }
}
