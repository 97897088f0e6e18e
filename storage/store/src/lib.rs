//! What one node keeps on its disk.
//!
//! There are three layers, each of which knows only the one below it:
//!
//! - a [`Store`] keeps every version of the keys in some ranges, and hands out consistent [`View`]s of them;
//! - an [`Engine`] is an ordered map with atomic batches and snapshots: fjall, sled or memory;
//! - a [`Disk`] is a place for engines and a few small files: a locked directory, or memory that can be crashed.
//!
//! Nothing here knows of Raft, reads a clock or is asynchronous. Every call may block.

mod disk;
mod engine;
mod error;
mod store;

pub use disk::{Disk, DiskSettings, EngineKind, LocalDisk, MAX_REGISTER_BYTES, MemoryDisk, Register};
pub use engine::{Batch, Engine, EngineSnapshot, MAX_ENGINE_KEY_BYTES, MAX_ENGINE_VALUE_BYTES, Scan, Table};
pub use error::{Result, StoreError};
pub use store::{
    Assignment, CopiedVersion, Digest, Effect, FillPage, FillRequest, Measure, Position, Store, Update, View,
};
