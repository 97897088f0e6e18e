//! Corrupting one file of a node that is not running.

use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::{Path, PathBuf};

use dunlin_harness::Result;
use rand::RngExt;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;

const SECTOR_BYTES: u64 = 512;

#[derive(Clone, Copy)]
pub enum Part {
    Log,
    Store,
    Mark,
}

/// Flips a bit or scrambles a sector where a file of `part` has contents, and says what it did.
pub fn inflict(data: &Path, part: Part, random: &mut StdRng) -> Result<String> {
    let mut files = Vec::new();
    for entry in fs::read_dir(data)? {
        let path = entry?.path();
        // What has been set aside has a second extension, and is never read again.
        if path.file_stem().is_some_and(|stem| stem == part.name()) {
            collect_files(&path, &mut files)?;
        }
    }
    files.sort();
    // By size alone, the small files that describe the others would never be hit.
    let is_by_size: bool = random.random();
    let chosen = files.choose_weighted(random, |(_, bytes)| if is_by_size { *bytes } else { 1 });
    let (path, bytes) = chosen.map_err(|_| format!("{} has no {} to damage", data.display(), part.name()))?;
    let file = File::options().read(true).write(true).open(path)?;
    let (offset, mut sector) = written_sector(&file, *bytes, random)?;
    let what = if random.random() {
        let written = sector.iter().rposition(|&byte| byte != 0).unwrap_or(0);
        let place = random.random_range(0..=written);
        sector[place] ^= 1 << random.random_range(0..8);
        format!("a bit flipped in byte {}", offset + place as u64)
    } else {
        random.fill(&mut sector[..]);
        format!("a sector scrambled at byte {offset}")
    };
    file.write_all_at(&sector, offset)?;
    Ok(format!("{what} of {}", path.strip_prefix(data)?.display()))
}

impl Part {
    fn name(self) -> &'static str {
        match self {
            Self::Log => "log",
            Self::Store => "store",
            Self::Mark => "log-mark",
        }
    }
}

/// Each file under `path` that has contents, with their size. A journal is made long in advance, and is sparse.
fn collect_files(path: &Path, files: &mut Vec<(PathBuf, u64)>) -> Result<()> {
    let metadata = fs::metadata(path)?;
    if metadata.is_dir() {
        return fs::read_dir(path)?.try_for_each(|entry| collect_files(&entry?.path(), files));
    }
    let bytes = metadata.len().min(metadata.blocks() * SECTOR_BYTES);
    files.extend((bytes > 0).then(|| (path.to_owned(), bytes)));
    Ok(())
}

/// A random sector among the first `bytes`, or the nearest before it that is not blank.
fn written_sector(file: &File, bytes: u64, random: &mut StdRng) -> Result<(u64, Vec<u8>)> {
    let mut offset = random.random_range(0..bytes) / SECTOR_BYTES * SECTOR_BYTES;
    loop {
        let mut sector = vec![0; SECTOR_BYTES.min(bytes - offset) as usize];
        file.read_exact_at(&mut sector, offset)?;
        if offset == 0 || sector.iter().any(|&byte| byte != 0) {
            return Ok((offset, sector));
        }
        offset -= SECTOR_BYTES;
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn damage_always_lands_on_what_was_written() {
        let data = tempfile::tempdir().unwrap();
        let (path, contents) = (data.path().join("log-mark.register"), [vec![7; 40], vec![0; 9000]].concat());
        for seed in 0..50 {
            fs::write(&path, &contents).unwrap();
            inflict(data.path(), Part::Mark, &mut StdRng::seed_from_u64(seed)).unwrap();
            assert_ne!(fs::read(&path).unwrap()[..40], contents[..40]);
        }
    }
}
