//! Starts a store again when it is behind the trimmed log.
//!
//! Only the log's own records are copied here: the map, the fence and the receipts. From their position the node
//! follows the log as usual, so nobody has to keep entries for it, and it is soon ready again, reading from other nodes.
//! Its shards then arrive as those of any new owner do.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use bytes::Bytes;
use dunlin_host::Host;
use dunlin_kv::Timestamp;
use dunlin_log::{Placement, is_receipt};
use dunlin_peer::Lane;
use dunlin_proto::cluster::{CopyChunk, CopyRequest, Record};
use dunlin_store::{Position, View};
use futures_util::{Stream, stream};
use tokio::time::{sleep, timeout};
use tonic::{Code, Status};

use crate::state::State;
use crate::{NodeError, identity};

const MAX_CHUNK_BYTES: usize = 1 << 20;

/// A source that sends nothing for this long is given up.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(10);

const RETRY_DELAY: Duration = Duration::from_millis(200);

/// Tries each peer once.
pub(crate) async fn start_again(state: &State) -> Result<(), NodeError> {
    let sources = state.nearest_first(state.peers.names());
    if sources.is_empty() {
        return Err(beyond_repair(state));
    }
    for source in &sources {
        if copy_from(state, source).await? {
            state.copies.fetch_add(1, Ordering::Relaxed);
            return Ok(());
        }
    }
    sleep(RETRY_DELAY).await;
    Ok(())
}

/// Says whether the records arrived whole. Only a fault of this node's own is an error.
async fn copy_from(state: &State, source: &str) -> Result<bool, NodeError> {
    let Some(mut client) = state.client(source, Lane::Data) else { return Ok(false) };
    let own_entries = state.applier.view().map_or(0, |view| view.position().index);
    let request = CopyRequest {
        cluster_id: state.cluster_id(),
        min_entries: state.group.log().checkpoint_entries().max(own_entries + 1),
        wants_outline: state.config.is_query_node(),
        holder: (own_entries > 0).then(|| state.config.name.clone()),
    };
    let mut chunks = match timeout(CHUNK_TIMEOUT, client.copy(request)).await {
        Ok(Ok(response)) => response.into_inner(),
        Ok(Err(status)) if status.code() == Code::DataLoss => return Err(beyond_repair(state)),
        _ => return Ok(false),
    };

    tracing::info!("this node is behind the trimmed log, so it starts again from {source}");
    state.with_applier(|applier| applier.begin_copy()).await?;
    while let Ok(Ok(Some(chunk))) = timeout(CHUNK_TIMEOUT, chunks.message()).await {
        if chunk.records.is_empty() {
            let position = Position { index: chunk.entries, time: Timestamp::from_micros(chunk.time) };
            state.with_applier(move |applier| applier.finish_copy(position)).await?;
            return Ok(true);
        }
        let records = chunk.records.into_iter().map(|record| (record.key, record.value)).collect();
        state.with_applier(move |applier| applier.continue_copy(records)).await?;
    }
    tracing::warn!("the copy from {source} broke off");
    Ok(false)
}

fn beyond_repair(state: &State) -> NodeError {
    identity::damaged(&*state.disk, "its store lacks entries that the log no longer has, and has no other replica")
}

/// Lets the asker give up its data only if each shard that it owns is whole, and further on, at another owner. The
/// source checks this, as the asker's own map may be long out of date.
pub(crate) fn check_replaceable(state: &State, request: &CopyRequest) -> tonic::Result<()> {
    let Some(holder) = &request.holder else { return Ok(()) };
    let map = state.applier.map().ok_or_else(|| Status::unavailable("this node has no map"))?;
    let Some(holder) = map.node(holder) else { return Ok(()) };
    let survey = state.survey.borrow();
    for shard in map.shards.iter().filter(|shard| shard.owners.contains(&holder.number)) {
        if shard.owners.len() == 1 {
            return Err(Status::data_loss("a shard has no other owner"));
        }
        let mut others = map.numbered(&shard.owners).filter(|node| *node != holder);
        if !others.any(|node| survey.synced_entries(&node.name, state.cluster_id()) >= request.min_entries) {
            return Err(Status::unavailable("no other owner of a shard is known to hold it"));
        }
    }
    Ok(())
}

/// The other end: the records of `view`.
pub(crate) fn send(
    view: View,
    wants_outline: bool,
    host: Arc<dyn Host>,
) -> impl Stream<Item = tonic::Result<CopyChunk>> {
    let first: Option<Option<Bytes>> = Some(None);
    stream::try_unfold(first, move |after| {
        let (view, host) = (view.clone(), host.clone());
        async move {
            let Some(after) = after else { return Ok(None) };
            let Position { index, time } = view.position();
            let records = host.run_blocking(move || view.export_records(after.as_deref(), MAX_CHUNK_BYTES)).await;
            let records = records.map_err(|error| Status::internal(error.to_string()))?.into_iter();
            let wanted = records.take_while(|(key, _)| !(wants_outline && is_receipt(key)));
            let records: Vec<Record> = wanted.map(|(key, value)| Record { key, value }).collect();
            let next = records.last().map(|last| Some(last.key.clone()));
            Ok(Some((CopyChunk { entries: index, time: time.micros(), records }, next)))
        }
    })
}
