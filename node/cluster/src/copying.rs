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
use dunlin_log::{Synced, is_receipt};
use dunlin_peer::Lane;
use dunlin_proto::cluster::{CopyChunk, CopyRequest, Record};
use dunlin_store::{Position, View};
use futures_util::{Stream, stream};
use tokio::time::{sleep, timeout};
use tonic::Status;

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
        return Err(identity::damaged(&*state.disk, "its store lacks entries that the log no longer has"));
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
    };
    let Ok(Ok(response)) = timeout(CHUNK_TIMEOUT, client.copy(request)).await else { return Ok(false) };
    let mut chunks = response.into_inner();

    tracing::info!("this node is behind the trimmed log, so it starts again from {source}");
    *state.synced.lock() = Synced::default();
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
