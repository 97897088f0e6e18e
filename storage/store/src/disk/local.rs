//! A data directory.

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::register::FileRegister;
use super::{Disk, DiskSettings, EngineKind, Register, file, format};
use crate::engine::fjall::FjallEngine;
use crate::engine::journal::Journal;
use crate::engine::sled::SledMap;
use crate::engine::undo::UndoEngine;
use crate::{Engine, Result, StoreError};

/// A directory that this process has to itself until the value is dropped.
#[derive(Debug)]
pub struct LocalDisk {
    path: PathBuf,
    settings: DiskSettings,
    /// Two replacements of one file would share a draft.
    replacing: Mutex<()>,
    /// The operating system releases the lock however the process ends.
    _lock: File,
}

impl LocalDisk {
    /// Opens the directory, making it for its owner alone if it is absent. Files that are not its own are left alone.
    pub fn open(path: impl AsRef<Path>, settings: DiskSettings) -> Result<Self> {
        let path = path.as_ref();
        if !path.is_dir() {
            DirBuilder::new().recursive(true).mode(0o700).create(path).map_err(|error| unusable(path, &error))?;
            file::sync_name(path)?;
        }
        let lock = lock(path)?;
        format::establish(path, settings.engine)?;
        Ok(Self { path: path.to_owned(), settings, replacing: Mutex::new(()), _lock: lock })
    }

    fn engine_path(&self, name: &str) -> PathBuf {
        self.path.join(format!("{name}.{}", self.settings.engine))
    }

    fn journal_path(&self, name: &str) -> PathBuf {
        self.path.join(format!("{name}.journal"))
    }

    fn file_path(&self, name: &str) -> PathBuf {
        self.path.join(format!("{name}.record"))
    }

    fn open_engine_at(&self, path: &Path) -> Result<Arc<dyn Engine>> {
        Ok(match self.settings.engine {
            EngineKind::Fjall => Arc::new(FjallEngine::open(path, self.settings.cache_bytes)?),
            EngineKind::Sled => Arc::new(UndoEngine::new(SledMap::open(path, self.settings.cache_bytes)?)),
        })
    }
}

impl Disk for LocalDisk {
    fn open_engine(&self, name: &str) -> Result<Arc<dyn Engine>> {
        // An engine that was killed while making its files may never open. The marker shows that it holds nothing yet.
        let path = self.engine_path(name);
        let marker = path.with_added_extension("creating");
        if file::exists(&path)? {
            if !file::exists(&marker)? {
                return self.open_engine_at(&path);
            }
            fs::remove_dir_all(&path).map_err(|error| StoreError::failed("remove", &path, error))?;
        }
        file::replace(&marker, &[])?;
        let engine = self.open_engine_at(&path)?;
        engine.sync()?;
        fs::remove_file(&marker).map_err(|error| StoreError::failed("remove", &marker, error))?;
        file::sync_name(&marker)?;
        Ok(engine)
    }

    fn open_log(&self, name: &str) -> Result<Arc<dyn Engine>> {
        // A log that was begun in fjall stays there.
        if self.settings.engine == EngineKind::Sled || file::exists(&self.engine_path(name))? {
            return self.open_engine(name);
        }
        let path = self.journal_path(name);
        let journal = Journal::open(&path)?;
        file::sync_name(&path)?;
        Ok(Arc::new(UndoEngine::new(journal)))
    }

    fn set_aside(&self, name: &str) -> Result<()> {
        move_aside(&self.engine_path(name))?;
        move_aside(&self.journal_path(name))
    }

    fn read_file(&self, name: &str) -> Result<Option<Bytes>> {
        let path = self.file_path(name);
        let Some(sealed) = file::read(&path)? else { return Ok(None) };
        match file::unseal(&sealed) {
            Some(payload) => Ok(Some(Bytes::copy_from_slice(payload))),
            None => Err(StoreError::damaged(format!("{} fails its checksum", path.display()))),
        }
    }

    fn replace_file(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let _replacing = self.replacing.lock();
        file::replace(&self.file_path(name), &file::seal(bytes))
    }

    fn open_register(&self, name: &str) -> Result<Arc<dyn Register>> {
        Ok(Arc::new(FileRegister::open(self.path.join(format!("{name}.register")))?))
    }

    fn describe(&self) -> String {
        self.path.display().to_string()
    }
}

fn move_aside(path: &Path) -> Result<()> {
    if !file::exists(path)? {
        return Ok(());
    }
    let place = |number: u32| path.with_added_extension(format!("aside-{number}"));
    let mut number = 1;
    while file::exists(&place(number))? {
        number += 1;
    }
    fs::rename(path, place(number)).map_err(|error| StoreError::failed("move", path, error))?;
    file::sync_name(path)
}

fn lock(directory: &Path) -> Result<File> {
    let lock = File::options().create(true).append(true).open(directory.join("lock"));
    let lock = lock.map_err(|error| unusable(directory, &error))?;
    match lock.try_lock() {
        Ok(()) => Ok(lock),
        Err(TryLockError::WouldBlock) => Err(StoreError::Refused(format!(
            "the data directory {} is in use by another dunlin process; stop that process or use another directory",
            directory.display()
        ))),
        Err(TryLockError::Error(error)) => Err(unusable(directory, &error)),
    }
}

fn unusable(directory: &Path, error: &std::io::Error) -> StoreError {
    let cause = match error.kind() {
        ErrorKind::AlreadyExists => "it is a file".to_owned(),
        _ => error.to_string(),
    };
    StoreError::Refused(format!(
        "cannot use {} as the data directory: {cause}; choose a directory that you can write to",
        directory.display()
    ))
}
