//! Copies in the shards that this node is given, and frees those that it has given up.
//!
//! From the map that assigns it a range, a node applies the log's writes to that range. Versions never change, so the
//! older ones can then be fetched at leisure, a page at a time, from whichever node has them. Nothing pauses, no source
//! keeps any state, and after a crash the copy goes on from the last page that was synced.

use std::time::Duration;

use dunlin_log::{Placement, Progress};
use dunlin_peer::Lane;
use dunlin_store::{FillPage, FillRequest};
use dunlin_telemetry::metrics::COPIED_BYTES;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use crate::state::State;
use crate::{NodeError, wire};

/// Applying the log waits while a page is stored, so pages are small.
pub(crate) const MAX_PAGE_BYTES: u32 = 256 << 10;

const PAGE_TIMEOUT: Duration = Duration::from_secs(10);

const RETRY_DELAY: Duration = Duration::from_millis(100);

/// Lets the log's writes in between one batch of deletions and the next.
const FREE_PAUSE: Duration = Duration::from_millis(2);

const RECLAIM_INTERVAL: Duration = Duration::from_secs(10);

/// Fills for ever.
pub(crate) async fn fill(state: &State) -> Result<(), NodeError> {
    let rate = state.config.log.copy_bytes_per_second;
    loop {
        let Some(request) = state.applier.view().and_then(|view| view.next_fill()) else {
            state.sync_soon.notify_one();
            wait_for_work(state, |view| view.next_fill().is_some()).await;
            continue;
        };
        let started = Instant::now();
        let Some(page) = fetch(state, &request, MAX_PAGE_BYTES.min(rate.try_into().unwrap_or(u32::MAX))).await else {
            sleep(RETRY_DELAY).await;
            continue;
        };
        let bytes: usize =
            page.versions.iter().map(|it| it.key.len() + it.value.as_ref().map_or(0, |it| it.len())).sum();
        state.with_applier(move |applier| applier.fill(&request, page)).await?;
        COPIED_BYTES.add(bytes as u64);
        sleep_until(started + Duration::from_secs_f64(bytes as f64 / rate as f64)).await;
    }
}

/// Frees for ever.
pub(crate) async fn free(state: &State) -> Result<(), NodeError> {
    loop {
        wait_for_work(state, |view| view.has_garbage()).await;
        state.with_applier(|applier| applier.free_some()).await?;
        sleep(FREE_PAUSE).await;
    }
}

/// Gets back the space of what has been freed or collected, for ever.
pub(crate) async fn reclaim(state: &State) -> Result<(), NodeError> {
    loop {
        sleep(RECLAIM_INTERVAL).await;
        state.with_applier(|applier| applier.reclaim()).await?;
    }
}

/// Looks now and then, as waking at every change of the store would cost each commit.
async fn wait_for_work(state: &State, has_work: impl Fn(&dunlin_store::View) -> bool) {
    let has_work = |progress: &Progress| progress.view.as_ref().is_some_and(&has_work);
    let mut maps = state.applier.maps();
    while !has_work(&state.applier.progress().borrow()) {
        let _ = timeout(5 * RETRY_DELAY, maps.changed()).await;
    }
}

async fn fetch(state: &State, request: &FillRequest, max_bytes: u32) -> Option<FillPage> {
    let map = state.applier.map()?;
    let shard = map.shard_of(&request.range.start);
    let names = |numbers| map.numbered(numbers).map(|node| node.name.clone()).collect();
    let sources = [state.nearest_first(names(&shard.owners)), state.nearest_first(names(&shard.incoming))].concat();
    for source in sources {
        let Some(mut client) = state.client(&source, Lane::Data) else { continue };
        let message = wire::fill_request(state.cluster_id(), request, max_bytes);
        if let Ok(Ok(page)) = timeout(PAGE_TIMEOUT, client.fill(message)).await {
            return Some(wire::fill_page_from(page.into_inner()));
        }
    }
    None
}
