//! Taking a backup.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use dunlin_kv::{KeyRange, Timestamp};
use dunlin_model::{Backup, DatabaseId};
use dunlin_proto::backup::request::Kind;
use dunlin_proto::backup::{self as proto, DatabaseRequest, Item, Location, Outline, Page, PageRequest, Part, Place};
use prost::Message;
use tokio::task::JoinHandle;

use crate::archive::MAX_CHAIN;
use crate::manifest::{Manifest, PartFile};
use crate::messages::{Cluster, find, range};
use crate::{Archive, Error, Progress, Result, Route, Server, Watcher};

/// A part is written once it has this much, before compression.
const PART_BYTES: usize = 4 << 20;

/// What to back up.
#[derive(Debug, Clone, Copy)]
pub struct BackupOptions<'a> {
    /// One database with its descendants, or a whole cluster.
    pub source: Route<'a>,
    /// Whether to leave out what the newest backup in the archive has, if there is one and its chain is not full.
    pub is_incremental: bool,
}

/// Writes one snapshot of the source to a new folder of `archive`.
pub async fn back_up(
    server: &dyn Server,
    archive: &Archive,
    options: BackupOptions<'_>,
    watcher: Watcher<'_>,
) -> Result<Manifest> {
    let Location { cluster, database: top } = find(server, options.source).await?;
    let database = if let Route::Database(path) = options.source { path.to_owned() } else { String::new() };
    let mut manifest = Manifest { cluster: cluster.clone(), database, databases: vec![top], ..Manifest::default() };
    let previous = previous(archive, &manifest, options.is_incremental).await?;

    let cluster = Cluster { server, name: cluster };
    let backup: proto::Backup = cluster.ask(Kind::Begin(true)).await?;
    (manifest.name, manifest.time, manifest.lineage) = (folder_name(backup.time), backup.time, backup.lineage);
    let previous = previous.filter(|previous| previous.lineage == backup.lineage && previous.time < backup.time);
    manifest.previous = previous.as_ref().map(|previous| previous.name.clone());

    let mut saver = Saver {
        cluster: &cluster,
        backup,
        archive,
        watcher,
        manifest,
        part: Part::default(),
        part_bytes: 0,
        writing: None,
    };
    let saved = saver.save(previous.as_ref()).await;
    // Each page has checked the hold, and one that is not released lapses.
    let _ = cluster.ask::<()>(Kind::End(backup)).await;
    saved?;
    archive.write_manifest(&saver.manifest).await.map(|()| saver.manifest)
}

/// The backup to add to. An archive is for one source, or a plain restore could pick the wrong one.
async fn previous(archive: &Archive, next: &Manifest, is_incremental: bool) -> Result<Option<Manifest>> {
    let Some(newest) = archive.newest().await? else { return Ok(None) };
    if (&newest.cluster, &newest.database) != (&next.cluster, &next.database) {
        let source = if newest.database.is_empty() {
            "a whole cluster".to_owned()
        } else {
            format!("the database {:?}", newest.database)
        };
        return Err(Error(format!("That place holds backups of another source, {source}. Choose another place.")));
    }
    let mut chain = if is_incremental { archive.chain(newest).await? } else { Vec::new() };
    Ok(chain.pop().filter(|_| chain.len() + 1 < MAX_CHAIN))
}

/// The time, in a form that sorts and that every file system takes.
fn folder_name(micros: i64) -> String {
    let second = dunlin_model::Time::from(Timestamp::from_micros(micros - micros.rem_euclid(1_000_000))).to_string();
    format!("{}.{:06}Z", second.trim_end_matches('Z').replace(':', "-"), micros.rem_euclid(1_000_000))
}

struct Saver<'a> {
    cluster: &'a Cluster<'a>,
    backup: proto::Backup,
    archive: &'a Archive,
    watcher: Watcher<'a>,
    manifest: Manifest,
    part: Part,
    part_bytes: usize,
    /// The part before, which is compressed and stored while the next is read.
    writing: Option<JoinHandle<Result<PartFile>>>,
}

impl Saver<'_> {
    async fn save(&mut self, previous: Option<&Manifest>) -> Result<()> {
        let Place { documents, mut dropped } =
            self.cluster.ask(Kind::Place(self.about(self.manifest.databases[0]))).await?;
        dropped.sort();
        self.add(documents).await?;
        let known: BTreeSet<&u64> = previous.iter().flat_map(|previous| &previous.databases).collect();
        for (database, restored_at) in self.list_databases().await? {
            let since = previous
                .map(|previous| previous.time)
                .filter(|&since| known.contains(&database) && restored_at < since);
            for keys in without(Backup::keys_of(DatabaseId(database)), &dropped) {
                self.save_range(keys, since).await?;
            }
        }
        self.start_writing().await?;
        self.finish_writing().await
    }

    /// Adds the descendants to the manifest, and says when each database was last restored.
    async fn list_databases(&mut self) -> Result<BTreeMap<u64, i64>> {
        let mut restored = BTreeMap::new();
        while let Some(&database) = self.manifest.databases.get(restored.len()) {
            let Outline { children, restored_at } = self.cluster.ask(Kind::Outline(self.about(database))).await?;
            if restored.insert(database, restored_at).is_some() {
                return Err(Error(format!("The database {database} has two parents.")));
            }
            self.manifest.databases.extend(children);
        }
        Ok(restored)
    }

    async fn save_range(&mut self, keys: KeyRange, since: Option<i64>) -> Result<()> {
        let mut rest = Some(range(keys.into()));
        while rest.is_some() {
            let page: Page =
                self.cluster.ask(Kind::Page(PageRequest { backup: Some(self.backup), range: rest, since })).await?;
            self.add(page.items).await?;
            rest = page.rest;
        }
        Ok(())
    }

    async fn add(&mut self, items: Vec<Item>) -> Result<()> {
        self.manifest.revisions += items.len() as u64;
        // A fingerprint takes much more room in memory than in the file.
        self.part_bytes += items.iter().map(|item| item.encoded_len().max(size_of::<Item>() / 2)).sum::<usize>();
        self.part.items.extend(items);
        (self.watcher)(Progress { phase: "Saving", done: self.manifest.revisions, total: None });
        if self.part_bytes < PART_BYTES { Ok(()) } else { self.start_writing().await }
    }

    async fn start_writing(&mut self) -> Result<()> {
        self.finish_writing().await?;
        let (archive, name, number) = (self.archive.clone(), self.manifest.name.clone(), self.manifest.parts.len());
        let part = std::mem::take(&mut self.part);
        self.part_bytes = 0;
        self.writing = Some(tokio::spawn(async move { archive.write_part(&name, number, part).await }));
        Ok(())
    }

    async fn finish_writing(&mut self) -> Result<()> {
        if let Some(writing) = self.writing.take() {
            self.manifest.parts.push(writing.await.map_err(|error| Error(error.to_string()))??);
        }
        Ok(())
    }

    fn about(&self, database: u64) -> DatabaseRequest {
        DatabaseRequest { backup: Some(self.backup), database }
    }
}

/// The parts of `keys` that start with none of `prefixes`, which are sorted.
fn without(mut keys: KeyRange, prefixes: &[Bytes]) -> Vec<KeyRange> {
    let within = prefixes.partition_point(|it| *it < keys.start)..prefixes.partition_point(|it| *it < keys.end);
    let mut parts = Vec::new();
    for dropped in prefixes[within].iter().map(|prefix| KeyRange::prefix(prefix)) {
        parts.push(KeyRange::new(keys.start.clone(), dropped.start));
        keys.start = keys.start.max(dropped.end);
    }
    parts.into_iter().chain([keys]).filter(|part| !part.is_empty()).collect()
}
