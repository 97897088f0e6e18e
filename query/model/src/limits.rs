//! Fauna's limits on what is written.

/// The largest encoded document.
pub const MAX_DOCUMENT_BYTES: usize = 8 << 20;

/// The most bytes of terms and values in one index entry, before collation.
pub const MAX_INDEX_ENTRY_BYTES: usize = 64_000;

/// The most bytes of documents and index entries that one transaction writes, before collation.
pub const MAX_TRANSACTION_BYTES: usize = 16 << 20;

/// The longest chain of child databases. Each request reads a record for each of its database's ancestors.
pub const MAX_DATABASE_DEPTH: usize = 64;

const _: () = assert!(MAX_DOCUMENT_BYTES < MAX_TRANSACTION_BYTES);
const _: () = assert!(MAX_TRANSACTION_BYTES < dunlin_kv::MAX_COMMIT_BYTES);
const _: () = assert!(MAX_INDEX_ENTRY_BYTES < dunlin_kv::MAX_KEY_BYTES);
