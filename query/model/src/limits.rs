//! The limits on a request. An operator may change those in [`Limits`]; its defaults are Fauna's.
//!
//! They belong to the process, as its allocator does, so that a codec or a parser can consult them with no context.

use std::sync::OnceLock;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The largest encoded document that storage takes.
pub const MAX_DOCUMENT_BYTES: usize = 8 << 20;

/// The most bytes of terms and values in one index entry that storage takes, before collation.
pub const MAX_INDEX_ENTRY_BYTES: usize = 64_000;

/// The most bytes of documents and index entries in one transaction that the log takes, before collation.
pub const MAX_TRANSACTION_BYTES: usize = 16 << 20;

/// The longest chain of child databases. Each request reads a record for each of its database's ancestors.
pub const MAX_DATABASE_DEPTH: usize = 64;

const _: () = assert!(MAX_DOCUMENT_BYTES < MAX_TRANSACTION_BYTES);
const _: () = assert!(MAX_TRANSACTION_BYTES < dunlin_kv::MAX_COMMIT_BYTES);
const _: () = assert!(MAX_INDEX_ENTRY_BYTES < dunlin_kv::MAX_KEY_BYTES);

const DAY_MS: usize = 24 * 60 * 60 * 1000;

static INSTALLED: OnceLock<Limits> = OnceLock::new();

/// The limits of this process.
pub fn limits() -> &'static Limits {
    INSTALLED.get().unwrap_or(&Limits::DEFAULT)
}

/// Declares each limit once: its meaning, its default and the values that it may take.
macro_rules! limits {
    ($($(#[$doc:meta])* $name:ident = $default:expr, $range:expr;)*) => {
        /// The `limits` section of the settings.
        #[derive(Debug, Clone, Copy, Serialize, Deserialize)]
        #[serde(default)]
        pub struct Limits {
            $($(#[$doc])* pub $name: usize,)*
        }

        impl Limits {
            pub(crate) const DEFAULT: Self = Self { $($name: $default,)* };

            fn check_ranges(&self) -> Result<(), String> {
                for (name, value, range) in [$((stringify!($name), self.$name, $range),)*] {
                    if !range.contains(&value) {
                        let (least, most) = range.into_inner();
                        return Err(format!("the setting `limits.{name}` must be from {least} to {most}"));
                    }
                }
                Ok(())
            }
        }
    };
}

limits! {
    /// The body of a request.
    request_bytes = 8 << 20, 1024..=64 << 20;
    /// The headers of a request.
    header_bytes = 8 << 10, 1024..=48 << 10;
    /// The tags of a query.
    query_tags = 25, 0..=1000;
    /// The header that holds them.
    query_tags_bytes = 3000, 0..=48 << 10;
    /// The time that a request gets unless it asks for another.
    default_timeout_ms = 120_000, 1..=DAY_MS;
    /// The most time that it may ask for.
    max_timeout_ms = 600_000, 1..=DAY_MS;
    /// How long history outlasts `history_days`, so that cursors and long queries always have some.
    history_grace_ms = 900_000, 1000..=DAY_MS;
    /// The memory that one evaluation may hold.
    memory_bytes = 1 << 30, 1 << 20..=1 << 40;
    /// The memory that all evaluations may hold together.
    total_memory_bytes = 4 << 30, 1 << 20..=1 << 44;
    /// The compute ops of one evaluation, or zero for any number.
    compute_ops = 0, 0..=1 << 40;
    /// One encoded document.
    document_bytes = MAX_DOCUMENT_BYTES, 1024..=MAX_DOCUMENT_BYTES;
    /// The terms and values of one index entry.
    index_entry_bytes = MAX_INDEX_ENTRY_BYTES, 256..=MAX_INDEX_ENTRY_BYTES;
    /// The documents and index entries that one query writes.
    transaction_bytes = MAX_TRANSACTION_BYTES, 1024..=MAX_TRANSACTION_BYTES;
    /// The elements of a v10 page, of a set that is held whole, and of `Array.sequence`.
    set_elements = 16_000, 16..=1 << 22;
    /// The UTF-16 units of a string that a query builds.
    string_length = 16 << 20, 1024..=128 << 20;
    /// The v10 calls in progress at once.
    stack_frames = 2048, 16..=16_384;
    /// The elements of a v4 page.
    v4_page_size = 100_000, 64..=1 << 22;
    /// The v4 calls in progress at once.
    v4_stack_frames = 200, 16..=2048;
    /// The roles that the documents of one collection can be members of.
    roles_per_collection = 64, 1..=1024;
    /// The documents that a new index covers in the transaction that makes it. More are indexed in the background.
    index_build_documents = 128, 0..=4096;
    /// The indexes of a database that are being built in the background.
    index_builds = 500, 1..=16_384;
    /// The FSL files of a database.
    schema_files = 1024, 2..=16_384;
}

impl Default for Limits {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl Limits {
    /// Makes these the limits of the process, or says what is wrong with them. A second call changes nothing.
    pub fn install(self) -> Result<(), String> {
        self.check_ranges()?;
        for (lesser, greater, is_ordered) in [
            ("default_timeout_ms", "max_timeout_ms", self.default_timeout_ms <= self.max_timeout_ms),
            ("memory_bytes", "total_memory_bytes", self.memory_bytes <= self.total_memory_bytes),
        ] {
            if !is_ordered {
                return Err(format!("the setting `limits.{lesser}` must be at most `limits.{greater}`"));
            }
        }
        INSTALLED.get_or_init(|| self);
        Ok(())
    }

    /// The time that a request gets unless it asks for another.
    pub fn default_timeout(&self) -> Duration {
        Duration::from_millis(self.default_timeout_ms as u64)
    }

    /// How long history outlasts `history_days`.
    pub fn history_grace(&self) -> Duration {
        Duration::from_millis(self.history_grace_ms as u64)
    }

    /// The most time that a request gets.
    pub fn max_timeout(&self) -> Duration {
        Duration::from_millis(self.max_timeout_ms as u64)
    }
}
