//! Backups whose checksums are right and whose contents are not. They are restored or refused.

use std::io::{Read, Write};
use std::sync::{Arc, LazyLock};
use std::time::Duration;
use std::{fs, path::Path};

use bytes::Bytes;
use dunlin_backup::{Archive, BackupOptions, Error, Refusal, RestoreOptions, Route, Server};
use dunlin_kv::ReferenceStorage;
use flate2::{Compression, read::GzDecoder, write::GzEncoder};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::Input;
use crate::database::{Database, ROOT, SAMPLE, wait};
use crate::stored::{RECORDS, storage_of};

const MANIFEST: &str = "manifest.json";
const PART: &str = "part-000000.gz";

/// The manifest of a backup of the sample database, and its one part without compression.
static BACKUP: LazyLock<(Value, Vec<u8>)> = LazyLock::new(|| {
    let database = Database::over(storage_of(RECORDS.clone()).expect("the sample"));
    let (folder, options) =
        (TempDir::new().expect("a folder"), BackupOptions { source: Route::Cluster(""), is_incremental: false });
    let made = wait(dunlin_backup::back_up(&database, &archive(folder.path()), options, &|_| {})).expect("a backup");
    let read = |name| fs::read(folder.path().join(&made.name).join(name)).expect("a file of the backup");
    let mut part = Vec::new();
    GzDecoder::new(&read(PART)[..]).read_to_end(&mut part).expect("gzip");
    (serde_json::from_slice(&read(MANIFEST)).expect("JSON"), part)
});

pub fn parts() -> Vec<Input> {
    vec![BACKUP.1.clone()]
}

pub fn manifests() -> Vec<Input> {
    vec![BACKUP.0["backup"].to_string().into()]
}

pub fn part(input: &[u8]) {
    // Most damage breaks the framing, which is a library's to notice, and that is quicker seen without any files.
    if <dunlin_proto::backup::Part as prost::Message>::decode(input).is_ok() {
        _ = restore(BACKUP.0["backup"].clone(), input);
    }
}

pub fn manifest(input: &[u8]) {
    if let Ok(description @ Value::Object(_)) = serde_json::from_slice(input) {
        _ = restore(description, &BACKUP.1);
    }
}

/// Restores the backup both as a whole cluster and as one database, which moves its keys.
pub fn restore(mut description: Value, part: &[u8]) -> Result<(), Error> {
    let checksum = |bytes: &[u8]| blake3::hash(bytes).to_hex().to_string();
    let mut encoder = GzEncoder::new(Vec::new(), Compression::none());
    let part = encoder.write_all(part).and_then(|()| encoder.finish()).expect("gzip");
    if let Some(recorded) = description.pointer_mut("/parts/0/blake3") {
        *recorded = checksum(&part).into();
    }
    let mut manifest = BACKUP.0.clone();
    manifest["blake3"] = json!(checksum(description.to_string().as_bytes()));
    manifest["backup"] = description;

    let root = TempDir::new().expect("a folder");
    let folder = root.path().join("backup");
    fs::create_dir(&folder).expect("a folder");
    fs::write(folder.join(MANIFEST), manifest.to_string()).and(fs::write(folder.join(PART), part)).expect("files");
    let later = SAMPLE.contents.time().saturating_add(Duration::from_secs(1));
    let (database, archive) = (Database::damaged(Arc::new(ReferenceStorage::new(later))), archive(root.path()));
    [(1, None), (2, Some("copy"))].into_iter().try_for_each(|(number, name)| {
        let options = RestoreOptions { name, number, ..RestoreOptions::default() };
        wait(dunlin_backup::restore(&database, &archive, options, &|_| {})).map(drop)
    })
}

fn archive(folder: &Path) -> Archive {
    Archive::open(&folder.to_string_lossy(), false).expect("an archive")
}

#[async_trait::async_trait]
impl Server for Database {
    async fn call(&self, route: Route<'_>, request: Bytes) -> Result<Option<Bytes>, Error> {
        let secret = if let Route::Database(path) = route { format!("{ROOT}:{path}:admin") } else { ROOT.to_owned() };
        match dunlin_backup::answer(self.v10.engine(), "", &secret, request).await {
            Ok(reply) => Ok(Some(reply)),
            Err(Refusal::NoDatabase) => Ok(None),
            Err(Refusal::Invalid(message) | Refusal::Unavailable(message)) => Err(Error(message)),
        }
    }
}
