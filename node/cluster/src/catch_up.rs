//! Brings a store that has fallen behind the trimmed log up to date.
//!
//! Raft sends such a node only a checkpoint, and then new entries as usual, so the node votes all along and its own
//! log holds whatever happens during the copy. This task copies a peer's store, which is at some position past the
//! checkpoint, and replays the log from there until the store is level with Raft again.

use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use dunlin_host::Host;
use dunlin_kv::Timestamp;
use dunlin_log::Applier;
use dunlin_peer::Lane;
use dunlin_proto::cluster::{self as proto, CopyChunk, CopyRequest};
use dunlin_store::{Position, Row, View};
use futures_util::{Stream, stream};
use tokio::time::{Instant, sleep, sleep_until, timeout};
use tonic::{Status, Streaming};

use crate::NodeError;
use crate::state::State;

const MAX_CHUNK_BYTES: u64 = 1 << 20;

/// A source that sends nothing for this long is given up.
const CHUNK_TIMEOUT: Duration = Duration::from_secs(60);

const RETRY_DELAY: Duration = Duration::from_millis(200);

/// Catches the store up whenever it is behind, for ever.
pub(crate) async fn run(state: &State) -> Result<(), NodeError> {
    let mut progress = state.applier.progress();
    while progress.wait_for(|progress| progress.is_behind()).await.is_ok() {
        let (position, committed) = {
            let progress = progress.borrow();
            (progress.position(), progress.committed)
        };
        // A leader without its data could commit nothing.
        state.group.set_electable(false);
        let entries = match position {
            Some(position) => state.group.read_committed(position.index..committed).await?,
            None => Vec::new(),
        };
        if entries.is_empty() {
            copy_from_any_peer(state).await?;
        } else {
            blocking(state, move |applier| applier.replay(&entries)).await?;
        }
        state.group.set_electable(true);
    }
    Ok(())
}

async fn copy_from_any_peer(state: &State) -> Result<(), NodeError> {
    // The leader has enough to do, so it is asked last.
    let leader = state.group.leadership().borrow().leader.clone();
    let mut sources = state.peers.names();
    if sources.is_empty() {
        return Err(crate::identity::damaged(&*state.disk, "its store lacks entries that the log no longer has"));
    }
    sources.sort_by_key(|&name| leader.as_deref() == Some(name));
    for source in sources {
        if copy_from(state, source).await? {
            state.copies.fetch_add(1, Ordering::Relaxed);
            return Ok(());
        }
    }
    sleep(RETRY_DELAY).await;
    Ok(())
}

/// Says whether the copy arrived whole. Only a fault of this node's own is an error.
async fn copy_from(state: &State, source: &str) -> Result<bool, NodeError> {
    let Some(mut client) = state.client(source, Lane::Data) else { return Ok(false) };
    let min_entries = state.group.log().checkpoint_entries();
    let request = CopyRequest { cluster_id: state.cluster_id(), min_entries };
    let Ok(Ok(response)) = timeout(CHUNK_TIMEOUT, client.copy(request)).await else { return Ok(false) };
    let mut chunks = response.into_inner();

    tracing::info!("this node is behind the trimmed log, so it copies the store of {source}");
    state.synced_entries.store(0, Ordering::Relaxed);
    blocking(state, |applier| applier.begin_copy()).await?;
    while let Some(chunk) = next_chunk(&mut chunks).await {
        if chunk.rows.is_empty() {
            let position = Position { index: chunk.entries, time: Timestamp::from_micros(chunk.time) };
            blocking(state, move |applier| applier.finish_copy(position)).await?;
            tracing::info!("the copy is complete, as of log entry {}", position.index);
            return Ok(true);
        }
        let rows = chunk.rows.into_iter().map(row_from_wire).collect();
        blocking(state, move |applier| applier.continue_copy(rows)).await?;
    }
    tracing::warn!("the copy from {source} broke off");
    Ok(false)
}

async fn next_chunk(chunks: &mut Streaming<CopyChunk>) -> Option<CopyChunk> {
    timeout(CHUNK_TIMEOUT, chunks.message()).await.ok()?.ok()?
}

async fn blocking(
    state: &State,
    work: impl FnOnce(&Applier) -> std::io::Result<()> + Send + 'static,
) -> Result<(), NodeError> {
    let applier = state.applier.clone();
    Ok(state.host.run_blocking(move || work(&applier)).await?)
}

/// The other end: all of `view`, no faster than `bytes_per_second`.
pub(crate) fn send(
    view: View,
    bytes_per_second: u64,
    host: Arc<dyn Host>,
) -> impl Stream<Item = tonic::Result<CopyChunk>> {
    let sender = Sender { view, host, bytes_per_second, last: None, next_at: Instant::now() };
    stream::try_unfold(Some(sender), |sender| async move {
        let Some(mut sender) = sender else { return Ok(None) };
        let chunk = sender.next_chunk().await?;
        let rest = (!chunk.rows.is_empty()).then_some(sender);
        Ok(Some((chunk, rest)))
    })
}

struct Sender {
    view: View,
    host: Arc<dyn Host>,
    bytes_per_second: u64,
    last: Option<Row>,
    next_at: Instant,
}

impl Sender {
    async fn next_chunk(&mut self) -> tonic::Result<CopyChunk> {
        sleep_until(self.next_at).await;
        let started = Instant::now();
        let (view, last) = (self.view.clone(), self.last.take());
        let max_bytes = MAX_CHUNK_BYTES.min(self.bytes_per_second) as usize;
        let rows = self.host.run_blocking(move || view.export(last.as_ref(), max_bytes)).await;
        let rows = rows.map_err(|error| Status::internal(error.to_string()))?;

        let bytes: usize = rows.iter().map(|row| row.key.len() + row.value.len()).sum();
        let pause = Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64);
        self.next_at = started + pause.min(CHUNK_TIMEOUT / 2);
        self.last = rows.last().cloned();
        let Position { index, time } = self.view.position();
        Ok(CopyChunk { entries: index, time: time.micros(), rows: rows.into_iter().map(row_to_wire).collect() })
    }
}

fn row_to_wire(row: Row) -> proto::Row {
    proto::Row { table: row.table.into(), key: row.key, value: row.value }
}

/// No table has the number 255, so the store refuses a row whose number does not fit.
fn row_from_wire(row: proto::Row) -> Row {
    Row { table: row.table.try_into().unwrap_or(u8::MAX), key: row.key, value: row.value }
}
