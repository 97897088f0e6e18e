//! The sled engine. All tables share one tree, as only a batch on one tree is atomic.

use std::collections::{BTreeMap, HashSet};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};
use parking_lot::Mutex;

use super::undo::PlainMap;
use crate::{Result, StoreError};

/// sled's background threads keep its files locked for a moment after it is closed, so opening waits this often.
const LOCK_ATTEMPTS: u32 = 500;
const LOCK_PAUSE: Duration = Duration::from_millis(10);

/// sled deadlocks if a file truncation is queued behind as many unwritten segments as it has I/O threads, which is
/// seven. With its default of 512 KiB, a burst of writes on a busy machine gets that far ahead. A database cannot be
/// opened with another size, so this is part of the data format.
const SEGMENT_BYTES: usize = 8 << 20;

pub(crate) struct SledMap {
    tree: sled::Db,
    path: PathBuf,
    /// The path and length of each blob file at the last sync.
    synced_blobs: Mutex<HashSet<(PathBuf, u64)>>,
}

impl SledMap {
    pub fn open(path: &Path, cache_bytes: u64) -> Result<Self> {
        let config = sled::Config::new().path(path).cache_capacity(cache_bytes).segment_size(SEGMENT_BYTES);
        let mut attempts = 1;
        let tree = loop {
            match config.open() {
                Err(error) if is_locked(&error) && attempts < LOCK_ATTEMPTS => thread::sleep(LOCK_PAUSE),
                opened => break opened.map_err(|error| failure("open", path, error))?,
            }
            attempts += 1;
        };
        Ok(Self { tree, path: path.to_owned(), synced_blobs: Mutex::default() })
    }

    /// sled puts each large page in a file of its own, and its `flush` syncs none of them.
    fn sync_blobs(&self) -> io::Result<()> {
        let directory = self.path.join("blobs");
        let mut synced = self.synced_blobs.lock();
        let mut present = HashSet::new();
        for entry in fs::read_dir(&directory)? {
            let path = entry?.path();
            let outcome = fs::metadata(&path).and_then(|metadata| {
                let blob = (path, metadata.len());
                if !synced.contains(&blob) {
                    File::open(&blob.0)?.sync_data()?;
                }
                Ok(blob)
            });
            match outcome {
                Ok(blob) => drop(present.insert(blob)),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
        if !present.is_subset(&synced) {
            File::open(&directory)?.sync_all()?;
        }
        *synced = present;
        Ok(())
    }
}

impl PlainMap for SledMap {
    fn get(&self, key: &[u8]) -> Result<Option<Bytes>> {
        let value = self.tree.get(key).map_err(|error| failure("read", &self.path, error))?;
        Ok(value.map(Bytes::from_owner))
    }

    fn first(&self, range: &KeyRange, direction: Direction) -> Result<Option<(Bytes, Bytes)>> {
        let mut rows = self.tree.range(&range.start[..]..&range.end[..]);
        let row = match direction {
            Direction::Forward => rows.next(),
            Direction::Backward => rows.next_back(),
        };
        let row = row.transpose().map_err(|error| failure("read", &self.path, error))?;
        Ok(row.map(|(key, value)| (Bytes::from_owner(key), Bytes::from_owner(value))))
    }

    fn write(&self, changes: BTreeMap<Bytes, Option<Bytes>>) -> Result<()> {
        let mut batch = sled::Batch::default();
        for (key, value) in changes {
            match value {
                Some(value) => batch.insert(&key[..], &value[..]),
                None => batch.remove(&key[..]),
            }
        }
        self.tree.apply_batch(batch).map_err(|error| failure("write to", &self.path, error))
    }

    fn sync(&self) -> Result<()> {
        self.tree.flush().map_err(|error| failure("sync", &self.path, error))?;
        self.sync_blobs().map_err(|error| StoreError::failed("sync", &self.path, error))
    }
}

/// sled has no error kind for this.
fn is_locked(error: &sled::Error) -> bool {
    matches!(error, sled::Error::Io(cause) if cause.to_string().starts_with("could not acquire lock"))
}

fn failure(action: &str, path: &Path, error: sled::Error) -> StoreError {
    match error {
        sled::Error::Corruption { .. } => StoreError::damaged(format!("sled found corruption in {}", path.display())),
        sled::Error::Io(cause) => StoreError::failed(action, path, cause),
        other => StoreError::failed(action, path, other),
    }
}
