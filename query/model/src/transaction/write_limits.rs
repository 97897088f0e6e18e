//! The configured limits on what a query writes.
//!
//! The codec and the view enforce what storage can take at all. These may be lower, so they judge only new writes: a
//! larger document from before stays readable, and can be indexed and deleted.

use super::Transaction;
use crate::index::IndexEntry;
use crate::{Error, Result, limits};

impl Transaction {
    /// Checks a record of `record_bytes` that has just been written, and the `entries` that are about to be.
    pub(super) fn check_write_limits(&self, record_bytes: usize, entries: &[IndexEntry]) -> Result<()> {
        let limits = limits();
        let sizes = entries.iter().map(IndexEntry::size);
        let (subject, limit) = if record_bytes > limits.document_bytes {
            ("Document size exceeds", limits.document_bytes)
        } else if sizes.clone().any(|size| size > limits.index_entry_bytes + IndexEntry::OVERHEAD_BYTES) {
            ("An index entry's terms and values exceed", limits.index_entry_bytes)
        } else if self.view.size() + sizes.sum::<usize>() > limits.transaction_bytes {
            ("Transaction size exceeds", limits.transaction_bytes)
        } else {
            return Ok(());
        };
        Err(Error::too_large(format!("{subject} the limit of {limit} bytes.")))
    }
}
