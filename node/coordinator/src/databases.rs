//! Which cluster each top-level database lives in.

use std::collections::BTreeMap;

use dunlin_topology::Cluster;

use crate::coordinator::{Shared, in_time};
use crate::error::Result;
use crate::records::{Records, Revision};
use crate::{Coordinator, CoordinatorError};

const MAX_NAME_BYTES: usize = 1024;

impl Coordinator {
    /// Reserves a place for a database, on the named cluster or else the emptiest, and returns that cluster's short
    /// name. Call it before creating the database. A name that has a place keeps it.
    pub async fn place_database(&self, name: &str, cluster: Option<&str>) -> Result<String> {
        check_name(name)?;
        in_time(async {
            loop {
                let (mut records, revision) = self.shared.open().await?;
                if let Some(home) = records.database(name).await? {
                    if cluster.is_some_and(|cluster| cluster != home) {
                        return Err(CoordinatorError::Refused(format!("The database {name:?} is already on {home}.")));
                    }
                    return Ok(home);
                }
                let home = match cluster {
                    Some(cluster) => self.shared.named_cluster(&revision, cluster)?,
                    None => self.shared.emptiest_cluster(&mut records, &revision).await?,
                };
                records.set_database(name, Some(&home.name));
                if records.commit().await? {
                    return Ok(home.name.clone());
                }
            }
        })
        .await
    }

    /// Gives up the place of a database that has been deleted, or was never created.
    pub async fn release_database(&self, name: &str) -> Result<()> {
        check_name(name)?;
        in_time(async {
            loop {
                let (mut records, _) = self.shared.open().await?;
                if records.database(name).await?.is_some() {
                    records.set_database(name, None);
                }
                if records.commit().await? {
                    return Ok(());
                }
            }
        })
        .await
    }

    /// The short name of each database's cluster.
    pub async fn databases(&self) -> Result<BTreeMap<String, String>> {
        in_time(async { self.shared.open().await?.0.databases().await }).await
    }
}

impl Shared {
    fn clusters<'a>(&self, revision: &'a Revision) -> Result<&'a [Cluster]> {
        let group = revision.topology.region_groups.iter().find(|group| group.name == self.group);
        let removed = || CoordinatorError::Refused(format!("The region group {} has been removed.", self.group));
        Ok(&group.ok_or_else(removed)?.clusters)
    }

    fn named_cluster<'a>(&self, revision: &'a Revision, name: &str) -> Result<&'a Cluster> {
        let clusters = self.clusters(revision)?;
        clusters.iter().find(|cluster| cluster.name == name).ok_or_else(|| {
            let (group, names) = (&self.group, Vec::from_iter(clusters.iter().map(|cluster| cluster.name.as_str())));
            CoordinatorError::Invalid(format!("There is no cluster {name:?} in {group}; it has {}.", names.join(", ")))
        })
    }

    /// Of those that have a leader, the one with the fewest bytes. Among those that differ by little, the one with the
    /// fewest databases, so that new ones, which are all empty, are spread out.
    async fn emptiest_cluster<'a>(&self, records: &mut Records, revision: &'a Revision) -> Result<&'a Cluster> {
        let clusters = self.clusters(revision)?;
        if let [only] = clusters {
            return Ok(only);
        }
        let databases = records.databases().await?;
        let views = self.survey.look(&records.rollout().await?.roster.processes(&revision.topology, &self.group)).await;
        let fullness = |cluster: &'a Cluster| {
            let view = views.get(&cluster.full_name)?;
            view.reports.values().find(|report| report.health.is_leader && report.health.is_current)?;
            let count = databases.values().filter(|home| **home == cluster.name).count();
            Some((cluster, (view.bytes() / self.config.shards.min_bytes, count)))
        };
        let emptiest = clusters.iter().filter_map(fullness).min_by_key(|(_, fullness)| *fullness);
        let none = || CoordinatorError::Unavailable(format!("No cluster of {} has a leader.", self.group));
        Ok(emptiest.ok_or_else(none)?.0)
    }
}

fn check_name(name: &str) -> Result<()> {
    if (1..=MAX_NAME_BYTES).contains(&name.len()) {
        return Ok(());
    }
    Err(CoordinatorError::Invalid(format!("Give the database a name of 1 to {MAX_NAME_BYTES} bytes.")))
}
