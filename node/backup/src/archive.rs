//! The place where backups are kept: a directory or a bucket, with a folder for each.
//!
//! ```text
//! 2030-01-01T00-00-00.000000Z/part-000000.gz, part-000001.gz, …, manifest.json
//! ```

use std::io::{Read, Write};
use std::sync::Arc;

use bytes::Bytes;
use dunlin_proto::backup::Part;
use flate2::Compression;
use flate2::read::GzDecoder;
use flate2::write::GzEncoder;
use object_store::aws::AmazonS3Builder;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use prost::Message;
use tokio::task::spawn_blocking;

use crate::manifest::{Manifest, PartFile, checksum, damaged};
use crate::{Error, Result};

const MANIFEST: &str = "manifest.json";

/// Backups in one chain, the full one included. A restore holds a part of each in memory.
pub(crate) const MAX_CHAIN: usize = 32;

/// More than any part that a backup writes: its usual size, a page and the largest version.
const MAX_PART_BYTES: u64 = 64 << 20;

/// A directory or a bucket that holds backups.
#[derive(Clone)]
pub struct Archive {
    store: Arc<dyn ObjectStore>,
    root: Path,
    location: Arc<str>,
}

impl Archive {
    /// Opens `s3://BUCKET/PREFIX`, with the `AWS_*` variables, or else a directory, which is made if `creates`.
    pub fn open(location: &str, creates: bool) -> Result<Self> {
        let refused = |cause: &dyn std::fmt::Display| Error(format!("Cannot open {location}: {cause}."));
        let (store, root): (Arc<dyn ObjectStore>, _) = match location.split_once("://") {
            Some(("s3", rest)) => {
                let (bucket, prefix) = rest.split_once('/').unwrap_or((rest, ""));
                let builder = AmazonS3Builder::from_env().with_bucket_name(bucket);
                (Arc::new(builder.build().map_err(|error| refused(&error))?), Path::from(prefix))
            }
            Some(_) => return Err(refused(&"give a directory, or s3://BUCKET/PREFIX")),
            None => {
                if creates {
                    create_private_directory(location).map_err(|error| refused(&error))?;
                }
                std::fs::read_dir(location).map_err(|error| refused(&error))?;
                let store = LocalFileSystem::new_with_prefix(location).map_err(|error| refused(&error))?;
                (Arc::new(store.with_fsync(true)), Path::default())
            }
        };
        Ok(Self { store, root, location: location.into() })
    }

    /// The backup called `name`, or else the newest that finished.
    pub(crate) async fn manifest(&self, name: Option<&str>) -> Result<Manifest> {
        let location = &self.location;
        let (manifest, absence) = match name {
            Some(name) => {
                (self.read_manifest(name).await?, format!("There is no finished backup {name} in {location}."))
            }
            None => (
                self.newest().await?,
                format!("There is no finished backup in {location}. Name the folder that `dunlin backup` was given."),
            ),
        };
        manifest.ok_or(Error(absence))
    }

    pub(crate) async fn newest(&self) -> Result<Option<Manifest>> {
        let listing = self.store.list_with_delimiter(Some(&self.root)).await.map_err(|error| self.failed(&error))?;
        let mut names: Vec<&str> = listing.common_prefixes.iter().filter_map(Path::filename).collect();
        names.sort_unstable();
        for name in names.into_iter().rev() {
            if let Some(manifest) = self.read_manifest(name).await? {
                return Ok(Some(manifest));
            }
        }
        Ok(None)
    }

    /// `last` and the backups that it adds to, oldest first.
    pub(crate) async fn chain(&self, last: Manifest) -> Result<Vec<Manifest>> {
        let mut chain = vec![last];
        while let Some(previous) = &chain[0].previous {
            let manifest = self.read_manifest(previous).await?.filter(|_| chain.len() < MAX_CHAIN);
            let missing = || damaged(&chain[0].name, &format!("it adds to {previous}, which is missing"));
            let manifest = manifest.ok_or_else(missing)?;
            chain.insert(0, manifest);
        }
        Ok(chain)
    }

    pub(crate) async fn write_manifest(&self, manifest: &Manifest) -> Result<()> {
        self.write(&manifest.name, MANIFEST, manifest.encode()?).await
    }

    pub(crate) async fn write_part(&self, name: &str, number: usize, part: Part) -> Result<PartFile> {
        let compress = move || {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
            encoder.write_all(&part.encode_to_vec()).and_then(|()| encoder.finish())
        };
        let bytes = spawn_blocking(compress)
            .await
            .map_err(|error| self.failed(&error))?
            .map_err(|error| self.failed(&error))?;
        let file = PartFile { bytes: bytes.len() as u64, blake3: checksum(&bytes) };
        self.write(name, &part_name(number), bytes).await.map(|()| file)
    }

    pub(crate) async fn read_part(&self, manifest: &Manifest, number: usize) -> Result<Part> {
        let file = part_name(number);
        let damaged = |cause| damaged(&manifest.name, &format!("{file} {cause}"));
        let bytes = self.read(&manifest.name, &file).await?.ok_or_else(|| damaged("is missing"))?;
        if checksum(&bytes) != manifest.parts[number].blake3 {
            return Err(damaged("does not match its checksum"));
        }
        let expand = move || {
            let mut plain = Vec::new();
            GzDecoder::new(&bytes[..]).take(MAX_PART_BYTES).read_to_end(&mut plain).ok()?;
            Part::decode(Bytes::from(plain)).ok()
        };
        spawn_blocking(expand).await.ok().flatten().ok_or_else(|| damaged("cannot be read"))
    }

    async fn read_manifest(&self, name: &str) -> Result<Option<Manifest>> {
        self.read(name, MANIFEST).await?.map(|bytes| Manifest::decode(name, &bytes)).transpose()
    }

    async fn read(&self, name: &str, file: &str) -> Result<Option<Bytes>> {
        match self.store.get(&self.path(name, file)).await {
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            found => {
                found.map_err(|error| self.failed(&error))?.bytes().await.map(Some).map_err(|error| self.failed(&error))
            }
        }
    }

    async fn write(&self, name: &str, file: &str, bytes: Vec<u8>) -> Result<()> {
        self.store.put(&self.path(name, file), bytes.into()).await.map(drop).map_err(|error| self.failed(&error))
    }

    fn path(&self, name: &str, file: &str) -> Path {
        self.root.clone().join(name).join(file)
    }

    fn failed(&self, cause: &dyn std::fmt::Display) -> Error {
        Error(format!("Cannot use {}: {cause}.", self.location))
    }
}

fn part_name(number: usize) -> String {
    format!("part-{number:06}.gz")
}

/// A backup holds every document, and the hashes of every secret.
fn create_private_directory(path: &str) -> std::io::Result<()> {
    std::os::unix::fs::DirBuilderExt::mode(std::fs::DirBuilder::new().recursive(true), 0o700).create(path)
}
