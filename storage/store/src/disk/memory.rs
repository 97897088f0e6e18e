//! A disk for the simulator.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Disk, Register, check_register_size};
use crate::engine::memory::MemoryMap;
use crate::engine::undo::{PlainMap, UndoEngine};
use crate::{Engine, Result};

/// A disk in memory, with no threads and no randomness. Clones share it.
#[derive(Clone, Default)]
pub struct MemoryDisk(Arc<Mutex<Contents>>);

#[derive(Default)]
struct Contents {
    engines: BTreeMap<String, StoredEngine>,
    registers: BTreeMap<String, MemoryMap>,
    files: BTreeMap<String, Bytes>,
}

#[derive(Default)]
struct StoredEngine {
    map: MemoryMap,
    /// Snapshots hold only if all writes go through one engine, so a second opening shares the first.
    open: Weak<UndoEngine<MemoryMap>>,
}

impl MemoryDisk {
    /// Fails the power: forgets all that was not synced. Engines and registers opened before give errors from now on.
    pub fn crash(&self) {
        let mut contents = self.0.lock();
        for engine in contents.engines.values_mut() {
            *engine = StoredEngine { map: engine.map.crash(), open: Weak::new() };
        }
        for register in contents.registers.values_mut() {
            *register = register.crash();
        }
    }

    /// Crashes, and replaces the disk with an empty one.
    pub fn wipe(&self) {
        self.crash();
        *self.0.lock() = Contents::default();
    }
}

impl Disk for MemoryDisk {
    fn open_engine(&self, name: &str) -> Result<Arc<dyn Engine>> {
        let mut contents = self.0.lock();
        let stored = contents.engines.entry(name.to_owned()).or_default();
        let engine = stored.open.upgrade().unwrap_or_else(|| Arc::new(UndoEngine::new(stored.map.clone())));
        stored.open = Arc::downgrade(&engine);
        Ok(engine)
    }

    fn set_aside(&self, name: &str) -> Result<()> {
        self.0.lock().engines.remove(name);
        Ok(())
    }

    fn read_file(&self, name: &str) -> Result<Option<Bytes>> {
        Ok(self.0.lock().files.get(name).cloned())
    }

    fn replace_file(&self, name: &str, bytes: &[u8]) -> Result<()> {
        self.0.lock().files.insert(name.to_owned(), Bytes::copy_from_slice(bytes));
        Ok(())
    }

    fn open_register(&self, name: &str) -> Result<Arc<dyn Register>> {
        Ok(Arc::new(MemoryRegister(self.0.lock().registers.entry(name.to_owned()).or_default().clone())))
    }

    fn describe(&self) -> String {
        "(in memory)".to_owned()
    }
}

/// A map with only the empty key.
struct MemoryRegister(MemoryMap);

impl Register for MemoryRegister {
    fn read(&self) -> Result<Option<Bytes>> {
        self.0.get(&[])
    }

    fn write(&self, bytes: &[u8]) -> Result<()> {
        check_register_size(bytes)?;
        self.0.write(BTreeMap::from([(Bytes::new(), Some(Bytes::copy_from_slice(bytes)))]))
    }

    fn sync(&self) -> Result<()> {
        self.0.sync()
    }
}
