//! What the coordinators store.
//!
//! Every value starts with one byte, the version of its format.
//!
//! | Key | The rest of the value |
//! |---|---|
//! | `topology` | the revision as eight big-endian bytes, then the file as it was given |
//! | `rollout` | [`Rollout`] as JSON |
//! | `health/NODE` | [`Condition`] as JSON. It is written when it changes, so its commit time says since when |
//! | `database/NAME` | the short name of its cluster as JSON |

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::{
    Commit, CommitError, Direction, Freshness, KeyRange, ScanLimit, Snapshot, Storage, Timestamp, Version, Write,
};
use dunlin_placement::Roster;
use dunlin_topology::Topology;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::error::Result;
use crate::{Condition, CoordinatorError};

const FORMAT: u8 = 1;

const TOPOLOGY: &str = "topology";
const ROLLOUT: &str = "rollout";
const HEALTH: &str = "health/";
const DATABASE: &str = "database/";

const PAGE: ScanLimit = ScanLimit { entries: 1_000, bytes: 1 << 20 };

/// The topology that the operator wants.
pub(crate) struct Revision {
    pub number: u64,
    pub file: Bytes,
    pub topology: Topology,
}

/// How far the group has come.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Rollout {
    pub completed_revision: u64,
    pub roster: Roster,
}

/// Each node's condition, and since when.
pub(crate) type Conditions = BTreeMap<String, (Condition, Timestamp)>;

/// A transaction on the records. It sees all that any member has stored, and commits only if none of what it read has
/// changed.
pub(crate) struct Records {
    storage: Arc<dyn Storage>,
    host: Arc<dyn Host>,
    snapshot: Arc<dyn Snapshot>,
    commit: Commit,
}

impl Records {
    pub async fn open(storage: Arc<dyn Storage>, host: Arc<dyn Host>) -> Result<Self> {
        let snapshot = storage.snapshot(Freshness { linearized: true, ..Freshness::default() }).await?;
        let commit = Commit { snapshot: snapshot.time(), ..Commit::default() };
        Ok(Self { storage, host, snapshot, commit })
    }

    pub fn time(&self) -> Timestamp {
        self.snapshot.time()
    }

    /// Whether the writes are known to have taken effect. If not, start again: no write here does harm by repetition.
    pub async fn commit(self) -> Result<bool> {
        if self.commit.writes.is_empty() {
            return Ok(true);
        }
        match self.storage.commit(self.commit).await {
            Ok(_) => Ok(true),
            Err(CommitError::Conflict { .. } | CommitError::Stale { .. } | CommitError::Unknown) => Ok(false),
            Err(error) => {
                Err(CoordinatorError::Unavailable(format!("The coordinator cannot store its records: {error}.")))
            }
        }
    }

    pub async fn revision(&mut self) -> Result<Option<Revision>> {
        let Some(version) = self.get(TOPOLOGY).await? else { return Ok(None) };
        let body = body(&version)?;
        let (number, file) = body.split_first_chunk().ok_or_else(|| unreadable("it is cut short"))?;
        let topology = Topology::parse("the stored topology", file).map_err(unreadable)?;
        Ok(Some(Revision { number: u64::from_be_bytes(*number), file: version.value.slice_ref(file), topology }))
    }

    pub fn set_revision(&mut self, number: u64, file: &[u8]) {
        self.write(TOPOLOGY, Some([&number.to_be_bytes(), file].concat()));
    }

    pub async fn rollout(&mut self) -> Result<Rollout> {
        self.get(ROLLOUT).await?.map_or(Ok(Rollout::default()), |version| decode(&version))
    }

    pub fn set_rollout(&mut self, rollout: &Rollout) {
        self.write(ROLLOUT, Some(encode(rollout)));
    }

    /// Not part of what the transaction depends on, since any node's health may change at any time regardless.
    pub async fn conditions(&self) -> Result<Conditions> {
        let entries = self.scan(HEALTH).await?.into_iter();
        entries.map(|(node, version)| Ok((node, (decode(&version)?, version.time)))).collect()
    }

    pub fn set_condition(&mut self, node: &str, condition: Option<Condition>) {
        self.write(&format!("{HEALTH}{node}"), condition.as_ref().map(encode));
    }

    pub async fn database(&mut self, name: &str) -> Result<Option<String>> {
        self.get(&format!("{DATABASE}{name}")).await?.as_ref().map(decode).transpose()
    }

    pub async fn databases(&mut self) -> Result<BTreeMap<String, String>> {
        self.commit.reads.push(KeyRange::prefix(DATABASE.as_bytes()));
        self.scan(DATABASE).await?.into_iter().map(|(name, version)| Ok((name, decode(&version)?))).collect()
    }

    pub fn set_database(&mut self, name: &str, cluster: Option<&str>) {
        self.write(&format!("{DATABASE}{name}"), cluster.as_ref().map(encode));
    }

    async fn get(&mut self, key: &str) -> Result<Option<Version>> {
        let range = KeyRange::single(key.as_bytes());
        let (snapshot, key) = (self.snapshot.clone(), range.start.clone());
        self.commit.reads.push(range);
        Ok(self.host.run_blocking(move || snapshot.get(&key)).await?)
    }

    /// The entries under `prefix`, by the rest of their keys.
    async fn scan(&self, prefix: &'static str) -> Result<Vec<(String, Version)>> {
        let snapshot = self.snapshot.clone();
        let scan = move || {
            let mut entries = Vec::new();
            let mut rest = Some(KeyRange::prefix(prefix.as_bytes()));
            while let Some(range) = rest {
                let page = snapshot.scan(&range, Direction::Forward, PAGE)?;
                let name = |key: &[u8]| String::from_utf8_lossy(&key[prefix.len()..]).into_owned();
                entries.extend(page.entries.into_iter().map(|entry| (name(&entry.key), entry.version)));
                rest = page.rest;
            }
            Ok(entries)
        };
        self.host.run_blocking(scan).await
    }

    fn write(&mut self, key: &str, body: Option<Vec<u8>>) {
        let value = body.map(|body| [&[FORMAT], body.as_slice()].concat().into());
        self.commit.writes.push(Write { key: key.to_owned().into(), value });
    }
}

fn encode(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("records have only strings for keys")
}

fn decode<T: DeserializeOwned>(version: &Version) -> Result<T> {
    serde_json::from_slice(body(version)?).map_err(unreadable)
}

fn body(version: &Version) -> Result<&[u8]> {
    version.value.strip_prefix(&[FORMAT]).ok_or_else(|| unreadable("a newer release wrote it, so upgrade this one"))
}

fn unreadable(reason: impl std::fmt::Display) -> CoordinatorError {
    CoordinatorError::Unavailable(format!("The coordinator cannot understand one of its records: {reason}."))
}

#[cfg(test)]
mod tests {
    use dunlin_host::SystemHost;
    use dunlin_kv::ReferenceStorage;

    use super::*;

    const FILE: &str =
        "region_groups: {us: {c: {r: {provider: p, zone: z, cidr: 10.0.0.0/8, machine: m, nodes: [0]}}}}";

    async fn open(storage: &Arc<ReferenceStorage>) -> Records {
        Records::open(storage.clone(), Arc::new(SystemHost)).await.unwrap()
    }

    #[tokio::test]
    async fn the_format_never_changes() {
        let rollout = r#"{"completed_revision":6,"roster":{"leaving":[{"name":"prod.us.c.r.q1","role":"query","cluster":"prod.us.c","replica":"prod.us.c.r","host":null,"may_found":false,"is_leaving":true}],"founded":["prod.us.c"]}}"#;
        let storage = Arc::new(ReferenceStorage::new(Timestamp::ZERO));
        let mut records = open(&storage).await;
        records.set_revision(7, FILE.as_bytes());
        records.set_rollout(&serde_json::from_str(rollout).unwrap());
        records.set_condition("prod.us.c.r.0", Some(Condition::Down));
        records.set_database("shop", Some("c"));
        assert!(records.commit().await.unwrap());

        let stored = |key: &str| storage.latest().get(key.as_bytes()).unwrap().unwrap().value;
        assert_eq!(stored("topology"), format!("\x01\0\0\0\0\0\0\0\x07{FILE}"));
        assert_eq!(stored("rollout"), format!("\x01{rollout}"));
        assert_eq!(stored("health/prod.us.c.r.0"), "\x01\"down\"");
        assert_eq!(stored("database/shop"), "\x01\"c\"");

        let mut records = open(&storage).await;
        let revision = records.revision().await.unwrap().unwrap();
        assert_eq!((revision.number, revision.file), (7, FILE.into()));
        assert_eq!(records.conditions().await.unwrap()["prod.us.c.r.0"], (Condition::Down, records.time()));
    }

    #[tokio::test]
    async fn a_later_format_is_not_guessed_at() {
        let storage = Arc::new(ReferenceStorage::new(Timestamp::ZERO));
        let writes = vec![Write { key: "database/shop".into(), value: Some("\x02\"c\"".into()) }];
        storage.commit_now(Commit { writes, ..Commit::default() }).unwrap();
        assert!(open(&storage).await.databases().await.unwrap_err().to_string().contains("a newer release"));
    }

    #[tokio::test]
    async fn a_cluster_is_not_removed_under_a_database_that_is_being_placed() {
        let storage = Arc::new(ReferenceStorage::new(Timestamp::ZERO));
        let (mut applying, mut placing) = (open(&storage).await, open(&storage).await);
        assert!(applying.databases().await.unwrap().is_empty());
        applying.set_revision(2, FILE.as_bytes());
        placing.set_database("shop", Some("gone"));
        assert!(placing.commit().await.unwrap());
        assert!(!applying.commit().await.unwrap());
    }
}
