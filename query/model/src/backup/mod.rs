//! What a backup and a restore ask of a cluster.
//!
//! A backup is every version under the prefixes of some databases, up to one time. A restore puts those versions back
//! under prefixes that nothing refers to, and then links them in with one ordinary transaction:
//!
//! ```text
//! survey ─▶ for each database: claim, clear ─▶ insert, insert, … ─▶ link
//! ```
//!
//! Until the link, no secret opens the restored data, and if it never comes, collection erases what was inserted.
//! Databases keep their ids wherever those are free, since secrets name them.

mod relocation;
mod source;
mod target;

pub use relocation::{Placed, Relocation};
pub use source::{Backup, Outline, Place};
pub use target::{Link, Restore, Survey};

use crate::{Error, Stop};

fn refused(reason: impl Into<String>) -> Error {
    Stop::Refused(reason.into()).into()
}
