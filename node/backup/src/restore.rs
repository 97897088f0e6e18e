//! Restoring a backup. It is read twice: once to check it and the names that it needs, and once to load it.

use bytes::Bytes;
use dunlin_kv::Timestamp;
use dunlin_model::{DatabaseId, Placed, Relocation, Time};
use dunlin_proto::backup::request::Kind;
use dunlin_proto::backup::{ClearRequest, InsertRequest, Item, LinkRequest, Location, Page, Survey, SurveyRequest};
use futures_util::{Stream, StreamExt, TryStreamExt, stream};
use prost::Message;

use crate::manifest::{Manifest, damaged};
use crate::messages::{Cluster, find, item, locate, revision};
use crate::stream::items;
use crate::{Archive, Error, Progress, Result, Route, Server, Watcher};

/// One request inserts about this much, which is one entry of the log.
const INSERT_BYTES: usize = 1 << 20;

/// Requests at once, so that the log has the next entry while it applies the last.
const INSERTS_IN_FLIGHT: usize = 3;

/// Progress is reported after this many revisions.
const REPORT_INTERVAL: u64 = 1 << 12;

/// What to restore, and where.
#[derive(Debug, Clone, Copy, Default)]
pub struct RestoreOptions<'a> {
    /// The backup's name, if not the newest.
    pub backup: Option<&'a str>,
    /// The path to give the database, or to put a whole cluster's databases under.
    pub name: Option<&'a str>,
    /// The cluster to put it on, if not the one with the name of the cluster that it came from, or else the first.
    pub cluster: Option<&'a str>,
    /// A random number, which tells this restore from any other.
    pub number: u64,
}

/// What a restore did.
#[derive(Debug, Clone)]
pub struct Restored {
    /// The backup.
    pub manifest: Manifest,
    /// The paths of the databases that it made, without their descendants.
    pub paths: Vec<String>,
    /// Whether the backup's secrets open them. They do not if the originals are still there.
    pub keeps_secrets: bool,
}

/// Reads the whole of a backup, or of the newest, and fails if it is damaged.
pub async fn verify(archive: &Archive, backup: Option<&str>, watcher: Watcher<'_>) -> Result<Manifest> {
    let manifest = archive.manifest(backup).await?;
    let chain = archive.chain(manifest.clone()).await?;
    check(archive, &chain, &Relocation::new(DatabaseId(manifest.databases[0]), []), watcher).await.map(|_| manifest)
}

/// Loads a backup into a cluster. It changes nothing unless the backup is whole and its names are free.
pub async fn restore(
    server: &dyn Server,
    archive: &Archive,
    options: RestoreOptions<'_>,
    watcher: Watcher<'_>,
) -> Result<Restored> {
    let manifest = archive.manifest(options.backup).await?;
    let chain = archive.chain(manifest.clone()).await?;
    let own_name = manifest.database.rsplit('/').next().filter(|name| !name.is_empty());
    let path = options.name.or(own_name);
    let (parent_path, name) = path.map_or(("", None), |path| {
        path.rsplit_once('/').map_or(("", Some(path)), |(parent, name)| (parent, Some(name)))
    });
    if let Some(problem) = name.and_then(Relocation::name_problem) {
        return Err(Error(format!("A database cannot be called {:?}: {problem}", name.unwrap_or_default())));
    }
    let parent = find_parent(server, parent_path, options.cluster, &manifest.cluster).await?;
    let cluster = Cluster { server, name: parent.cluster };
    let survey: Survey = cluster.ask(Kind::Survey(SurveyRequest { databases: manifest.databases.clone() })).await?;
    let relocation = relocate(&manifest, &survey, name.is_some())?;

    let contents = check(archive, &chain, &relocation, watcher).await?;
    let paths = path.map_or_else(|| contents.names(), |path| Ok(vec![path.to_owned()]))?;
    check_room(server, &paths, contents.fills_root && survey.is_root_used).await?;

    let (restore, ids) = (options.number, manifest.databases.iter().map(|&id| relocation.id(DatabaseId(id))));
    for database in ids.filter(|&id| id != DatabaseId::ROOT || contents.fills_root) {
        clear(&cluster, restore, database).await?;
    }
    let inserts = batches(placed(archive, &chain, &relocation, "Restoring", watcher), contents.fills_root);
    let insert = |items| cluster.ask::<()>(Kind::Insert(InsertRequest { restore, items }));
    inserts.try_for_each_concurrent(INSERTS_IN_FLIGHT, insert).await?;

    let (top, name) = (relocation.id(DatabaseId(manifest.databases[0])).0, name.unwrap_or_default().to_owned());
    let Contents { documents, fills_root, building } = contents;
    cluster
        .ask::<()>(Kind::Link(LinkRequest {
            restore,
            parent: parent.database,
            documents,
            top,
            name,
            fills_root,
            building,
        }))
        .await?;
    Ok(Restored { manifest, paths, keeps_secrets: relocation.keeps_secrets() })
}

/// Secrets name their cluster, so a database goes back to the one that it came from if it can.
async fn find_parent(server: &dyn Server, path: &str, wanted: Option<&str>, former: &str) -> Result<Location> {
    match (path, wanted) {
        ("", Some(cluster)) => find(server, Route::Cluster(cluster)).await,
        ("", None) => match locate(server, Route::Cluster(former)).await? {
            Some(location) => Ok(location),
            None => find(server, Route::Cluster("")).await,
        },
        (path, None) => find(server, Route::Database(path)).await,
        (_, Some(_)) => Err(Error("A child database lives on its parent's cluster; leave out --cluster.".to_owned())),
    }
}

fn relocate(manifest: &Manifest, survey: &Survey, is_named: bool) -> Result<Relocation> {
    if survey.time < manifest.time {
        let [backup, now] = [manifest.time, survey.time].map(|micros| Time::from(Timestamp::from_micros(micros)));
        return Err(Error(format!(
            "The backup is from {backup}, and the cluster's time is only {now}. Check its clocks."
        )));
    }
    if survey.new_ids.len() != manifest.databases.len() {
        return Err(Error("The backup has more databases than one restore can make.".to_owned()));
    }
    let pairs = manifest.databases.iter().zip(&survey.new_ids).map(|(&old, &new)| (DatabaseId(old), DatabaseId(new)));
    let moves = |&(old, _): &(DatabaseId, _)| if old == DatabaseId::ROOT { is_named } else { survey.has_originals };
    Ok(Relocation::new(DatabaseId(manifest.databases[0]), pairs.filter(moves)))
}

/// What checking a backup finds out.
#[derive(Default)]
struct Contents {
    /// Those to link.
    documents: Vec<Item>,
    /// Whether the root database has a schema that goes into the root.
    fills_root: bool,
    /// The databases with unfinished index builds.
    building: Vec<u64>,
}

impl Contents {
    fn names(&self) -> Result<Vec<String>> {
        let names = self.documents.iter().map(|document| Relocation::name_in(&revision(document.clone())));
        names.filter_map(|name| name.transpose()).map(|name| Ok(name?.to_string())).collect()
    }
}

async fn check(
    archive: &Archive,
    chain: &[Manifest],
    relocation: &Relocation,
    watcher: Watcher<'_>,
) -> Result<Contents> {
    let mut all = placed(archive, chain, relocation, "Checking", watcher).boxed();
    let (mut contents, mut count) = (Contents::default(), 0);
    while let Some((placed, is_newest)) = all.try_next().await? {
        count += 1;
        match placed {
            Placed::Linked(document) => contents.documents.push(item(document)),
            Placed::Inserted(revision) if is_newest => {
                contents.fills_root |= Relocation::defines_root(&revision);
                contents.building.extend(Relocation::builder_in(&revision).map(|database| database.0));
            }
            Placed::Inserted(_) | Placed::Skipped => {}
        }
    }
    match chain.last().filter(|manifest| manifest.revisions != count) {
        Some(manifest) => Err(damaged(&manifest.name, "it does not hold as many versions as its manifest says")),
        None => Ok(contents),
    }
}

async fn check_room(server: &dyn Server, paths: &[String], is_root_in_the_way: bool) -> Result<()> {
    const ADVICE: &str = "Nothing was restored; choose another name with --name.";
    for path in paths {
        if locate(server, Route::Database(path)).await?.is_some() {
            return Err(Error(format!("The database {path:?} already exists. {ADVICE}")));
        }
    }
    match is_root_in_the_way {
        true => Err(Error(format!(
            "The root database already exists with a schema, and the backup's has one too. {ADVICE}"
        ))),
        false => Ok(()),
    }
}

async fn clear(cluster: &Cluster<'_>, restore: u64, database: DatabaseId) -> Result<()> {
    let mut rest = None;
    loop {
        rest = cluster.ask::<Page>(Kind::Clear(ClearRequest { restore, database: database.0, rest })).await?.rest;
        if rest.is_none() {
            return Ok(());
        }
    }
}

/// What becomes of each revision, and whether it is the newest of its key.
fn placed<'a>(
    archive: &Archive,
    chain: &[Manifest],
    relocation: &'a Relocation,
    phase: &'static str,
    watcher: Watcher<'a>,
) -> impl Stream<Item = Result<(Placed, bool)>> + Send + use<'a> {
    let (total, mut done, mut last_key) = (chain.last().map(|manifest| manifest.revisions), 0_u64, Bytes::new());
    items(archive, chain).map(move |item| {
        let item = item?;
        done += 1;
        if done.is_multiple_of(REPORT_INTERVAL) || Some(done) == total {
            watcher(Progress { phase, done, total });
        }
        let is_newest = std::mem::replace(&mut last_key, item.key.clone()) != item.key;
        let placed = if item.is_outer {
            relocation.place_outer(revision(item))
        } else {
            relocation.place(revision(item), is_newest)
        };
        Ok((placed?, is_newest))
    })
}

/// The revisions to insert, a request's worth at a time. The root's are left out unless it has a schema to fill.
fn batches<'a>(
    placed: impl Stream<Item = Result<(Placed, bool)>> + Send + 'a,
    fills_root: bool,
) -> impl Stream<Item = Result<Vec<Item>>> + 'a {
    let root = dunlin_model::Backup::keys_of(DatabaseId::ROOT);
    stream::try_unfold((placed.fuse().boxed(), root), move |(mut placed, root)| async move {
        let (mut batch, mut bytes) = (Vec::new(), 0);
        while bytes < INSERT_BYTES
            && let Some((placed, is_newest)) = placed.try_next().await?
        {
            if let Placed::Inserted(revision) = placed
                && (fills_root || !root.contains(&revision.key))
            {
                let item = Item { is_newest, ..item(revision) };
                bytes += item.encoded_len();
                batch.push(item);
            }
        }
        Ok((!batch.is_empty()).then_some((batch, (placed, root))))
    })
}
