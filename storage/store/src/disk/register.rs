//! A register in a file.
//!
//! A write that the power interrupts can ruin the block that it touches. So the file has three slots, a block each, and
//! a write never touches the slot that was last synced or the one that is being synced. Each slot holds a checksummed
//! sequence number and value; on opening, the highest number that passes its checksum wins.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use bytes::Bytes;
use parking_lot::Mutex;

use super::{Register, check_register_size, file};
use crate::{Result, StoreError};

const SLOTS: usize = 3;
const SLOT_BYTES: usize = 4096;

pub struct FileRegister {
    file: File,
    path: PathBuf,
    state: Mutex<State>,
    /// Held throughout a sync, so that only one slot at a time is being synced.
    sync_turn: Mutex<()>,
}

struct State {
    /// The number of writes ever made. A new file holds number 0, which stands for no value.
    sequence: u64,
    value: Bytes,
    newest_slot: usize,
    syncing_slot: usize,
    synced_slot: usize,
}

impl FileRegister {
    pub fn open(path: PathBuf) -> Result<Self> {
        let contents = match file::read(&path)? {
            Some(contents) => contents,
            None => {
                let mut contents = encode_slot(0, &[]);
                contents.resize(SLOTS * SLOT_BYTES, 0);
                file::replace(&path, &contents)?;
                contents
            }
        };
        let slots = contents.chunks(SLOT_BYTES).take(SLOTS).enumerate();
        let newest = slots.filter_map(|(slot, bytes)| Some((decode_slot(bytes)?, slot))).max();
        let Some(((sequence, value), slot)) = newest else {
            return Err(StoreError::damaged(format!("{} fails its checksum", path.display())));
        };
        // What a killed process left may be in the operating system's cache alone.
        let file = File::options().write(true).open(&path).and_then(|file| file.sync_data().map(|()| file));
        let file = file.map_err(|error| StoreError::failed("open", &path, error))?;
        let value = Bytes::copy_from_slice(value);
        let state = State { sequence, value, newest_slot: slot, syncing_slot: slot, synced_slot: slot };
        Ok(Self { file, path, state: Mutex::new(state), sync_turn: Mutex::new(()) })
    }
}

impl Register for FileRegister {
    fn read(&self) -> Result<Option<Bytes>> {
        let state = self.state.lock();
        Ok((state.sequence > 0).then(|| state.value.clone()))
    }

    fn write(&self, bytes: &[u8]) -> Result<()> {
        check_register_size(bytes)?;
        let mut state = self.state.lock();
        let is_free = |slot: &usize| *slot != state.synced_slot && *slot != state.syncing_slot;
        let slot = (0..SLOTS).find(is_free).expect("two slots at most are taken");
        let written = self.file.write_all_at(&encode_slot(state.sequence + 1, bytes), (slot * SLOT_BYTES) as u64);
        written.map_err(|error| StoreError::failed("write", &self.path, error))?;
        state.sequence += 1;
        state.value = Bytes::copy_from_slice(bytes);
        state.newest_slot = slot;
        Ok(())
    }

    fn sync(&self) -> Result<()> {
        let _turn = self.sync_turn.lock();
        let slot = {
            let mut state = self.state.lock();
            if state.newest_slot == state.synced_slot {
                return Ok(());
            }
            state.syncing_slot = state.newest_slot;
            state.syncing_slot
        };
        self.file.sync_data().map_err(|error| StoreError::failed("sync", &self.path, error))?;
        self.state.lock().synced_slot = slot;
        Ok(())
    }
}

fn encode_slot(sequence: u64, value: &[u8]) -> Vec<u8> {
    file::seal(&[&sequence.to_be_bytes(), value].concat())
}

fn decode_slot(bytes: &[u8]) -> Option<(u64, &[u8])> {
    let (sequence, value) = file::unseal(bytes)?.split_first_chunk()?;
    Some((u64::from_be_bytes(*sequence), value))
}
