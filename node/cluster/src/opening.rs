//! Opens a data directory, and sets aside what is damaged if the other replicas can replace it.

use std::io::ErrorKind;
use std::sync::Arc;

use dunlin_host::Host;
use dunlin_log::Applier;
use dunlin_proto::cluster::Founding;
use dunlin_raft::{LogStore, Recovery};
use dunlin_store::{Disk, Store, StoreError};

use crate::config::quorum;
use crate::{NodeConfig, NodeError, identity};

pub(crate) const STORE_NAME: &str = "store";

pub(crate) struct Opened {
    pub applier: Arc<Applier>,
    pub log: LogStore,
    pub founding: Option<Founding>,
}

pub(crate) async fn open(config: &NodeConfig, host: &Arc<dyn Host>, disk: &Arc<dyn Disk>) -> Result<Opened, NodeError> {
    let (own_disk, own_config) = (disk.clone(), config.clone());
    let identity = host.run_blocking(move || identity::read(&*own_disk, &own_config)).await?;

    // Each engine replays its journal as it opens, which is most of the time that a restart takes.
    let (own_disk, own_config, is_claimed) = (disk.clone(), config.clone(), identity.is_some());
    let store = host.run_blocking(move || open_store(&*own_disk, &own_config, is_claimed));
    let (applier, log) = tokio::join!(biased; store, open_log(config, host, disk));
    let (applier, log) = (applier?, log?);

    if log.is_empty() && applier.map().is_some_and(|map| map.nodes.len() == 1) && config.members.len() == 1 {
        return Err(identity::damaged(&**disk, "its log is missing"));
    }
    Ok(Opened { applier: Arc::new(applier), log, founding: identity.and_then(|identity| identity.founding) })
}

fn open_store(disk: &dyn Disk, config: &NodeConfig, is_claimed: bool) -> Result<Applier, NodeError> {
    let open = || Store::open(disk.open_engine(STORE_NAME)?);
    let store = match open() {
        Err(StoreError::Damaged(problem)) if config.founders().len() > 1 => {
            tracing::warn!("the store is damaged ({problem}), so this node sets it aside and copies its shards again");
            disk.set_aside(STORE_NAME)?;
            open()?
        }
        opened => opened?,
    };
    if !is_claimed {
        if store.view().is_none_or(|view| view.position().index > 0) {
            return Err(identity::damaged(disk, "it has data but no identity file"));
        }
        identity::write(disk, config, None)?;
    }
    Ok(Applier::new(store, config.name.clone())?)
}

async fn open_log(config: &NodeConfig, host: &Arc<dyn Host>, disk: &Arc<dyn Disk>) -> Result<LogStore, NodeError> {
    // Admitting a new id takes a quorum of the other replicas.
    let replicas = config.founders().len();
    let recovery = if replicas > quorum(replicas) { Recovery::StartAgain } else { Recovery::Refuse };
    LogStore::open(disk.clone(), host.clone(), recovery).await.map_err(|error| match error.kind() {
        ErrorKind::InvalidData => identity::damaged(&**disk, error),
        _ => error.into(),
    })
}
