//! Notices when fjall has opened with a gap in its writes.
//!
//! fjall cuts a journal at the first entry that it cannot decode, and opens as if all were well. That is right for a
//! write torn by a crash. After damage in mid-file it leaves a state that never existed, in one of two ways:
//!
//! - One table had been flushed past the cut and another had not. So each batch leaves a [`Tally`] in every table that
//!   it changes, and on opening no table may know of a batch that another has lost.
//! - The cut is in an older journal, and a newer one is replayed on top. Older journals were synced whole, so
//!   [`SealedJournals`] watches that opening removes nothing from them.
//!
//! A cut that leaves a whole earlier state passes. The layers above know how far they had synced.

use std::fs::{self, File};
use std::io;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::{Result, StoreError, Table};

/// fjall's cut destroys the evidence, so this file remembers it.
const DAMAGE_MARKER: &str = "damaged";

const READ_BYTES: u64 = 64 << 10;

/// For each table, how many batches have changed it.
#[derive(Clone, Copy, Default)]
pub struct Tally([u64; Table::ALL.len()]);

impl Tally {
    /// The true tally, given what each table last recorded, if the tables agree.
    pub fn reconcile(recorded: &[Self; Table::ALL.len()]) -> Option<Self> {
        let own = Self(std::array::from_fn(|table| recorded[table].0[table]));
        recorded.iter().all(|tally| tally.0.iter().zip(own.0).all(|(known, own)| *known <= own)).then_some(own)
    }

    pub fn count(&mut self, table: Table) {
        self.0[table as usize] += 1;
    }

    pub fn encode(&self) -> Vec<u8> {
        self.0.map(u64::to_be_bytes).concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (counts, []) = bytes.as_chunks() else { return None };
        Some(Self(<[_; Table::ALL.len()]>::try_from(counts).ok()?.map(u64::from_be_bytes)))
    }
}

/// Every journal but the newest, as it was before fjall opened it.
pub struct SealedJournals {
    directory: PathBuf,
    /// Each file, and where its contents ended.
    journals: Vec<(File, u64)>,
}

impl SealedJournals {
    pub fn measure(directory: &Path) -> Result<Self> {
        if directory.join(DAMAGE_MARKER).exists() {
            return Err(gap(directory));
        }
        let journals = measure(directory).map_err(|error| StoreError::failed("read", directory, error))?;
        Ok(Self { directory: directory.to_owned(), journals })
    }

    pub fn check_uncut(self) -> Result<()> {
        let failed = |error| StoreError::failed("check", &self.directory, error);
        for (journal, end) in &self.journals {
            if journal.metadata().map_err(failed)?.len() < *end {
                File::create(self.directory.join(DAMAGE_MARKER)).map_err(failed)?;
                File::open(&self.directory).and_then(|directory| directory.sync_all()).map_err(failed)?;
                return Err(gap(&self.directory));
            }
        }
        Ok(())
    }
}

pub fn gap(directory: &Path) -> StoreError {
    StoreError::damaged(format!("writes are missing from the middle of a journal in {}", directory.display()))
}

fn measure(directory: &Path) -> io::Result<Vec<(File, u64)>> {
    if !directory.try_exists()? {
        return Ok(Vec::new());
    }
    let mut journals = Vec::new();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        let number = entry.file_name().to_str().and_then(|name| name.strip_suffix(".jnl")?.parse::<u64>().ok());
        journals.extend(number.map(|number| (number, entry.path())));
    }
    journals.sort();
    journals.pop();
    let open = |(_, path)| File::open(path).and_then(|file| end_of_contents(&file).map(|end| (file, end)));
    journals.into_iter().map(open).collect()
}

/// A journal is made long in advance, so it may end in zeros that were never written.
fn end_of_contents(journal: &File) -> io::Result<u64> {
    let mut end = journal.metadata()?.len();
    while end > 0 {
        let start = end.saturating_sub(READ_BYTES);
        let mut block = vec![0; (end - start) as usize];
        journal.read_exact_at(&mut block, start)?;
        if let Some(last) = block.iter().rposition(|&byte| byte != 0) {
            return Ok(start + last as u64 + 1);
        }
        end = start;
    }
    Ok(0)
}
