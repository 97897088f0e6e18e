//! Checksums, and changes to files that survive a power failure.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::path::Path;

use crate::{Result, StoreError};

const SEAL_VERSION: u8 = 1;
const CHECKSUM_BYTES: usize = 16;

/// Frames `payload` as: version, length (8 bytes), payload, and the start of the BLAKE3 hash of those three.
pub fn seal(payload: &[u8]) -> Vec<u8> {
    let mut sealed = [&[SEAL_VERSION], &(payload.len() as u64).to_be_bytes()[..], payload].concat();
    let hash = blake3::hash(&sealed);
    sealed.extend_from_slice(&hash.as_bytes()[..CHECKSUM_BYTES]);
    sealed
}

/// The payload of the frame that `bytes` start with, if that is whole.
pub fn unseal(bytes: &[u8]) -> Option<&[u8]> {
    let (length, rest) = bytes.strip_prefix(&[SEAL_VERSION])?.split_first_chunk()?;
    let (payload, rest) = rest.split_at_checked(usize::try_from(u64::from_be_bytes(*length)).ok()?)?;
    let hash = blake3::hash(&bytes[..bytes.len() - rest.len()]);
    rest.starts_with(&hash.as_bytes()[..CHECKSUM_BYTES]).then_some(payload)
}

/// The whole file, or `None` if there is none.
pub fn read(path: &Path) -> Result<Option<Vec<u8>>> {
    match fs::read(path) {
        Ok(bytes) => Ok(Some(bytes)),
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        Err(error) => Err(StoreError::failed("read", path, error)),
    }
}

pub fn exists(path: &Path) -> Result<bool> {
    path.try_exists().map_err(|error| StoreError::failed("look for", path, error))
}

/// Leaves either the old file or the new one, whenever the power fails.
pub fn replace(path: &Path, bytes: &[u8]) -> Result<()> {
    let draft = path.with_added_extension("draft");
    let write = || -> io::Result<()> {
        let mut file = File::create(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(&draft, path)
    };
    write().map_err(|error| StoreError::failed("write", path, error))?;
    sync_name(path)
}

/// Makes durable the creation, renaming or removal of `path`, which is a change to the directory that holds it.
pub fn sync_name(path: &Path) -> Result<()> {
    let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
    File::open(directory).and_then(|file| file.sync_all()).map_err(|error| StoreError::failed("sync", directory, error))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_with_any_byte_changed_or_missing_is_refused() {
        let sealed = seal(b"vote");
        assert_eq!(unseal(&sealed), Some(&b"vote"[..]));
        for index in 0..sealed.len() {
            let mut changed = sealed.clone();
            changed[index] ^= 0x80;
            assert_eq!(unseal(&changed), None);
            assert_eq!(unseal(&sealed[..index]), None);
        }
    }
}
