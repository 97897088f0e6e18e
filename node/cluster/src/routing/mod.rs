//! Reads of keys that this node does not hold.
//!
//! A read goes to the shard's owner in this replica, else to the nearest other. If that one is slow the next is asked
//! as well, and the first answer counts; all are the same, as a read names its time. The map is only a hint: a node
//! answers only if it holds the keys and has applied that time, so a stale map costs a retry and never a wrong answer.

mod batch;
mod cache;
mod holder;
mod snapshot;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{
    Direction, KeyRange, ReadError, RevisionPage, RevisionRange, Revisions, ScanLimit, ScanPage, Timestamp, Version,
};
use dunlin_log::Placement;
use dunlin_peer::Lane;
use dunlin_proto::cluster::{DigestRequest, GetRequest, RevisionsRequest};
use dunlin_proto::map::ClusterMap;
use dunlin_store::Digest;
use futures_util::future::try_join_all;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use tokio::time::{Instant, sleep, timeout};
use tonic::Response;

pub(crate) use self::snapshot::RoutedSnapshot;

use self::cache::Cache;
use self::holder::final_answer;
use crate::state::{Route, State};
use crate::wire;

/// A read that no owner has answered for this long fails.
const READ_TIMEOUT: Duration = Duration::from_secs(10);

const RETRY_DELAY: Duration = Duration::from_millis(20);

/// The next owner is asked when the last has taken this much longer than two round trips.
const HEDGE_DELAY: Duration = Duration::from_millis(20);

/// One request's keys come to about this much. The rest wait for the next round.
const MAX_REQUEST_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct RemoteReads {
    cache: Cache,
    round_trips: AtomicU64,
}

impl RemoteReads {
    pub fn round_trips(&self) -> u64 {
        self.round_trips.load(Ordering::Relaxed)
    }
}

impl State {
    /// Asks every owner that it needs at once, so many keys cost one round trip.
    pub async fn get_from_owners(&self, time: Timestamp, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        let mut answers: Vec<Option<Option<Version>>> = vec![None; keys.len()];
        let mut deadline = Instant::now() + READ_TIMEOUT;
        loop {
            let map = self.routing_map()?;
            let mut by_owners: BTreeMap<&[u32], Vec<usize>> = BTreeMap::new();
            for index in (0..keys.len()).filter(|&index| answers[index].is_none()) {
                by_owners.entry(&map.shard_of(&keys[index]).owners).or_default().push(index);
            }
            if by_owners.is_empty() {
                return Ok(answers.into_iter().flatten().collect());
            }
            self.remote.round_trips.fetch_add(1, Ordering::Relaxed);
            let requests = by_owners.iter().map(|(owners, indexes)| self.get_some(&map, owners, time, keys, indexes));
            let found: Vec<_> = try_join_all(requests).await?.into_iter().flatten().collect();
            if found.is_empty() {
                pause_before(deadline).await?;
            } else {
                deadline = Instant::now() + READ_TIMEOUT;
            }
            found.into_iter().for_each(|(index, version)| answers[index] = Some(version));
        }
    }

    /// The answers for the first of `indexes`, or none if no owner gave any.
    async fn get_some(
        &self,
        map: &ClusterMap,
        owners: &[u32],
        time: Timestamp,
        keys: &[Bytes],
        indexes: &[usize],
    ) -> Result<Vec<(usize, Option<Version>)>, ReadError> {
        let mut request = GetRequest { cluster_id: self.cluster_id(), time: time.micros(), keys: Vec::new() };
        let mut bytes = 0;
        for &index in indexes {
            request.keys.push(keys[index].clone());
            bytes += keys[index].len();
            if bytes >= MAX_REQUEST_BYTES {
                break;
            }
        }
        let reply = self.ask_owners(map, owners, time, |route| {
            let request = request.clone();
            async move {
                match route {
                    Route::Here => self.answer_get(request).await,
                    Route::Peer(mut client) => client.get(request).await.map(Response::into_inner),
                }
            }
        });
        let versions = reply.await?.map(|reply| reply.versions).unwrap_or_default();
        Ok(indexes.iter().copied().zip(versions.into_iter().map(wire::version_from)).collect())
    }

    /// Scans as far as the end of one shard.
    pub async fn scan_at_owner(
        &self,
        time: Timestamp,
        range: &KeyRange,
        direction: Direction,
        limit: ScanLimit,
    ) -> Result<ScanPage, ReadError> {
        let scan = |route, part: &KeyRange| {
            let request = wire::scan_request(self.cluster_id(), time, part, direction, limit);
            async move {
                match route {
                    Route::Here => self.answer_scan(request).await,
                    Route::Peer(mut client) => client.scan(request).await.map(Response::into_inner),
                }
            }
        };
        let (reply, part) = self.ask_first_shard(time, range, direction, scan).await?;
        Ok(widen(wire::scan_page_from(reply), &part, range, direction))
    }

    /// Lists revisions as far as the end of one shard.
    pub async fn revisions_at_owner(
        &self,
        time: Timestamp,
        range: &RevisionRange,
        which: Revisions,
        max_bytes: usize,
    ) -> Result<RevisionPage, ReadError> {
        let list = |route, part: &KeyRange| {
            let request = RevisionsRequest {
                cluster_id: self.cluster_id(),
                time: time.micros(),
                range: Some(wire::revision_range(&RevisionRange { keys: part.clone(), below: range.below })),
                wants_obsolete: which == Revisions::Obsolete,
                max_bytes: max_bytes as u64,
            };
            async move {
                match route {
                    Route::Here => self.answer_revisions(request).await,
                    Route::Peer(mut client) => client.revisions(request).await.map(Response::into_inner),
                }
            }
        };
        let (reply, part) = self.ask_first_shard(time, &range.keys, Direction::Forward, list).await?;
        let RevisionPage { revisions, rest } = wire::revision_page_from(reply);
        let (start, below) = rest.map_or((part.end, None), |rest| (rest.keys.start, rest.below));
        let rest = RevisionRange { keys: KeyRange::new(start, range.keys.end.clone()), below };
        Ok(RevisionPage { revisions, rest: Some(rest).filter(|rest| !rest.keys.is_empty()) })
    }

    /// The answer to `request` for the part of `range` that lies in the shard where a walk of it begins, and that part.
    async fn ask_first_shard<T, F: Future<Output = tonic::Result<T>>>(
        &self,
        time: Timestamp,
        range: &KeyRange,
        direction: Direction,
        request: impl Fn(Route, &KeyRange) -> F,
    ) -> Result<(T, KeyRange), ReadError> {
        let deadline = Instant::now() + READ_TIMEOUT;
        loop {
            let map = self.routing_map()?;
            let (shard_range, shard) = map.first_shard(range, direction);
            let part = range.intersection(&shard_range);
            self.remote.round_trips.fetch_add(1, Ordering::Relaxed);
            match self.ask_owners(&map, &shard.owners, time, |route| request(route, &part)).await? {
                Some(reply) => return Ok((reply, part)),
                None => pause_before(deadline).await?,
            }
        }
    }

    /// The digest of this node's replica: the sum of its owners' own.
    pub async fn replica_digest(&self, time: Timestamp) -> Result<Digest, ReadError> {
        loop {
            if let Some(digest) = self.try_replica_digest(&*self.routing_map()?, time).await {
                return Ok(digest);
            }
            sleep(RETRY_DELAY).await;
        }
    }

    async fn try_replica_digest(&self, map: &ClusterMap, time: Timestamp) -> Option<Digest> {
        let replica = &map.node(&self.config.name)?.replica;
        let mut sum = Digest::default();
        for (range, shard) in map.ranges() {
            let owner = map.numbered(&shard.owners).find(|node| node.replica == *replica)?;
            let request =
                DigestRequest { cluster_id: self.cluster_id(), time: time.micros(), range: Some(wire::range(&range)) };
            let reply = match self.route_to(&owner.name, Lane::Data)? {
                Route::Here => self.answer_digest(request).await.ok()?,
                Route::Peer(mut client) => client.digest(request).await.ok()?.into_inner(),
            };
            sum += Digest::from_bytes(reply.digest[..].try_into().ok()?);
        }
        Some(sum)
    }

    fn routing_map(&self) -> Result<std::sync::Arc<ClusterMap>, ReadError> {
        self.applier.map().ok_or_else(|| ReadError::Unavailable("it has no map of its cluster yet".to_owned()))
    }

    /// The first answer of any of `owners`, who are asked nearest first: each when the one before has failed or is slow.
    async fn ask_owners<T, F: Future<Output = tonic::Result<T>>>(
        &self,
        map: &ClusterMap,
        owners: &[u32],
        time: Timestamp,
        request: impl Fn(Route) -> F,
    ) -> Result<Option<T>, ReadError> {
        let mut asked = FuturesUnordered::new();
        for name in self.nearest_first(map.numbered(owners).map(|node| node.name.clone()).collect()) {
            let Some(route) = self.route_to(&name, Lane::Data) else { continue };
            asked.push(request(route).map(|reply| final_answer(reply, time)));
            let patience = HEDGE_DELAY + 2 * self.survey.borrow().round_trip(&name).unwrap_or_default();
            if let Ok(Some(Some(answer))) = timeout(patience, asked.next()).await {
                return answer.map(Some);
            }
        }
        while let Ok(Some(answer)) = timeout(READ_TIMEOUT, asked.next()).await {
            if answer.is_some() {
                return answer.transpose();
            }
        }
        Ok(None)
    }
}

async fn pause_before(deadline: Instant) -> Result<(), ReadError> {
    if Instant::now() >= deadline {
        return Err(ReadError::Unavailable("no node that holds the data answers".to_owned()));
    }
    sleep(RETRY_DELAY).await;
    Ok(())
}

/// Turns a page of `part`, with which a scan of `whole` begins, into a page of `whole`.
fn widen(page: ScanPage, part: &KeyRange, whole: &KeyRange, direction: Direction) -> ScanPage {
    let rest = match direction {
        Direction::Forward => KeyRange::new(page.rest.map_or(part.end.clone(), |rest| rest.start), whole.end.clone()),
        Direction::Backward => {
            KeyRange::new(whole.start.clone(), page.rest.map_or(part.start.clone(), |rest| rest.end))
        }
    };
    ScanPage { entries: page.entries, rest: Some(rest).filter(|rest| !rest.is_empty()) }
}
