//! Places for engines and small files.

mod file;
mod format;
mod local;
mod memory;
mod register;
mod settings;

use std::sync::Arc;

use bytes::Bytes;

pub(crate) use file::sync_name;
pub use local::LocalDisk;
pub use memory::MemoryDisk;
pub use settings::{DiskSettings, EngineKind};

use crate::{Engine, Result, StoreError};

/// The most that a [`Register`] holds. With its framing it fits in one 512-byte sector.
pub const MAX_REGISTER_BYTES: usize = 256;

/// Everything that a node keeps. Engines, files and registers each have their own names.
pub trait Disk: Send + Sync + 'static {
    /// Opens an engine, which is empty if it is new.
    fn open_engine(&self, name: &str) -> Result<Arc<dyn Engine>>;

    /// Opens an engine for rows that are written once, synced at once, and deleted in about the same order.
    fn open_log(&self, name: &str) -> Result<Arc<dyn Engine>> {
        self.open_engine(name)
    }

    /// Moves a closed or unopenable engine out of the way, deleting nothing, so that it next opens empty.
    fn set_aside(&self, name: &str) -> Result<()>;

    /// What [`Disk::replace_file`] last wrote. A file that fails its checksum is an error.
    fn read_file(&self, name: &str) -> Result<Option<Bytes>>;

    /// Writes a whole file, atomically and durably.
    fn replace_file(&self, name: &str, bytes: &[u8]) -> Result<()>;

    /// Opens a register, which has no value if it is new. It must not be open already.
    fn open_register(&self, name: &str) -> Result<Arc<dyn Register>>;

    /// Where the data is, for messages.
    fn describe(&self) -> String;
}

/// A small value outside the engines that is cheap to change. After a crash it is one that was written, and never
/// older than the last one synced.
pub trait Register: Send + Sync {
    /// The newest value.
    fn read(&self) -> Result<Option<Bytes>>;

    /// Replaces the value with up to [`MAX_REGISTER_BYTES`], without syncing.
    fn write(&self, bytes: &[u8]) -> Result<()>;

    /// Makes durable every write that has returned. It may be called while another thread writes.
    fn sync(&self) -> Result<()>;
}

fn check_register_size(bytes: &[u8]) -> Result<()> {
    if bytes.len() > MAX_REGISTER_BYTES {
        return Err(StoreError::invalid(format!("a register holds at most {MAX_REGISTER_BYTES} bytes")));
    }
    Ok(())
}
