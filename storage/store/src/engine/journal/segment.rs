//! One file of a journal: `N.segment` while it is part of the journal, and `N.spare` before and after.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bytes::Bytes;

use super::record::{End, Header, Record, Span};
use crate::disk::sync_name;
use crate::{Result, StoreError};

/// Making one delays a commit by some milliseconds. A larger record has a segment to itself.
const SEGMENT_BYTES: u64 = 4 << 20;

/// The kernel caches a file in pieces as large as the writes that made it, and a sync looks through a whole piece.
const FILL_BYTES: usize = 8 << 10;

const SEGMENT: &str = "segment";
const SPARE: &str = "spare";

/// The files in a journal's directory.
pub struct Listing {
    /// Those of its segments, in order.
    pub numbers: Vec<u64>,
    pub spares: Vec<PathBuf>,
}

pub struct Segment {
    pub number: u64,
    /// The keys and values of its rows that have not been replaced or deleted.
    pub live_bytes: u64,
    handle: Arc<Handle>,
    end: End,
    /// Whether it takes records. One that an earlier process wrote does not: behind a torn record there may be whole
    /// ones, which were never synced and must not come back.
    is_open: bool,
}

pub struct Handle {
    file: File,
    path: PathBuf,
}

impl Listing {
    /// Makes the directory if it is absent.
    pub fn read(directory: &Path) -> Result<Self> {
        let failed = |error| StoreError::failed("read", directory, error);
        fs::create_dir_all(directory).map_err(failed)?;
        let mut listing = Self { numbers: Vec::new(), spares: Vec::new() };
        for entry in fs::read_dir(directory).map_err(failed)? {
            let path = entry.map_err(failed)?.path();
            let number = path.file_stem().and_then(|stem| stem.to_str()?.parse::<u64>().ok());
            match number.zip(path.extension().and_then(|extension| extension.to_str())) {
                Some((number, SEGMENT)) => listing.numbers.push(number),
                Some((_, SPARE)) => listing.spares.push(path),
                _ => {}
            }
        }
        listing.numbers.sort_unstable();
        Ok(listing)
    }
}

impl Segment {
    /// Reads a segment, which must take up exactly where `previous` ends.
    pub fn read(directory: &Path, number: u64, previous: Option<&Self>) -> Result<(Self, Vec<Record>)> {
        let (path, mut contents) = (path_of(directory, number, SEGMENT), Vec::new());
        let file = File::open(&path).and_then(|mut file| file.read_to_end(&mut contents).map(|_| file));
        let file = file.map_err(|error| StoreError::failed("read", &path, error))?;
        let Some((header, mut end)) = Header::decode(&contents).filter(|(header, _)| header.number == number) else {
            return Err(StoreError::damaged(format!("the header of {} fails its checksum", path.display())));
        };
        if previous.is_some_and(|previous| header != previous.next_header()) {
            return Err(StoreError::damaged(format!("writes are missing from before {}", path.display())));
        }
        let mut records = Vec::new();
        while let Some((record, next)) = Record::decode(&contents, end) {
            records.push(record);
            end = next;
        }
        Ok((Self { number, live_bytes: 0, handle: Arc::new(Handle { file, path }), end, is_open: false }, records))
    }

    /// Closes `previous` and starts the segment after it, for a first record of `record_bytes`.
    ///
    /// A file gets its name only when its header and all that precedes it are durable. So no crash leaves a journal
    /// that looks damaged.
    pub fn start(
        directory: &Path,
        previous: Option<&mut Self>,
        spare: Option<PathBuf>,
        record_bytes: u64,
    ) -> Result<Self> {
        let header = previous.as_deref().map_or(Header { number: 0, previous_checksum: 0 }, Self::next_header);
        if let Some(previous) = previous {
            previous.is_open = false;
            previous.handle.sync()?;
        }
        let ((frame, end), path) = (header.encode(), path_of(directory, header.number, SEGMENT));
        let draft = spare.unwrap_or_else(|| path_of(directory, header.number, SPARE));
        let prepare = || -> io::Result<File> {
            let file = File::options().read(true).write(true).create(true).truncate(false).open(&draft)?;
            for offset in (file.metadata()?.len().max(record_bytes)..SEGMENT_BYTES).step_by(FILL_BYTES) {
                file.write_all_at(&[0; FILL_BYTES][..FILL_BYTES.min((SEGMENT_BYTES - offset) as usize)], offset)?;
            }
            file.write_all_at(&frame, 0)?;
            file.sync_data()?;
            fs::rename(&draft, &path).map(|()| file)
        };
        let file = prepare().map_err(|error| StoreError::failed("write", &draft, error))?;
        sync_name(&path)?;
        Ok(Self { number: header.number, live_bytes: 0, handle: Arc::new(Handle { file, path }), end, is_open: true })
    }

    fn next_header(&self) -> Header {
        Header { number: self.number + 1, previous_checksum: self.end.checksum }
    }

    pub fn is_open(&self) -> bool {
        self.is_open
    }

    pub fn has_room_for(&self, record_bytes: u64) -> bool {
        self.is_open && self.end.offset + record_bytes <= SEGMENT_BYTES
    }

    pub fn handle(&self) -> Arc<Handle> {
        self.handle.clone()
    }

    pub fn append(&mut self, first_needed: u64, changes: BTreeMap<Bytes, Option<Bytes>>) -> Result<Record> {
        let (record, frame, end) = Record::encode(first_needed, changes, self.end);
        self.handle.file.write_all_at(&frame, self.end.offset).map_err(|error| self.handle.failed("write", &error))?;
        self.end = end;
        Ok(record)
    }

    pub fn value(&self, span: Span) -> Result<Bytes> {
        let mut value = vec![0; span.length as usize];
        self.handle.file.read_exact_at(&mut value, span.offset).map_err(|error| self.handle.failed("read", &error))?;
        match span.matches(&value) {
            true => Ok(value.into()),
            false => Err(StoreError::damaged(format!("a value in {} fails its checksum", self.handle.path.display()))),
        }
    }

    /// Takes it out of the journal, and gives the spare that it has become, if one `is_wanted` and it has the usual size.
    pub fn retire(self, is_wanted: bool) -> Result<Option<PathBuf>> {
        let path = &self.handle.path;
        let spare = (is_wanted && self.end.offset <= SEGMENT_BYTES).then(|| path.with_extension(SPARE));
        let retired = spare.as_ref().map_or_else(|| fs::remove_file(path), |spare| fs::rename(path, spare));
        retired.map_err(|error| self.handle.failed("remove", &error))?;
        // If the next one went and this one came back, the journal would have a gap.
        sync_name(path).map(|()| spare)
    }
}

impl Handle {
    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().map_err(|error| self.failed("sync", &error))
    }

    fn failed(&self, action: &str, error: &io::Error) -> StoreError {
        StoreError::failed(action, &self.path, error)
    }
}

fn path_of(directory: &Path, number: u64, extension: &str) -> PathBuf {
    directory.join(format!("{number}.{extension}"))
}
