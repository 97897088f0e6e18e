//! Batches of reads, which ask every owner once and settle for the first answers.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use bytes::Bytes;
use dunlin_kv::{RangeScan, ReadError, ScanPage, Timestamp, Version};
use dunlin_log::Placement;
use dunlin_proto::cluster::ScanManyRequest;
use dunlin_proto::map::ClusterMap;
use futures_util::future::try_join_all;
use tokio::time::Instant;
use tonic::Response;

use super::{MAX_REQUEST_BYTES, READ_TIMEOUT, pause_before, widen};
use crate::state::{Route, State};
use crate::wire;

impl State {
    /// The values of the first of `keys`, and of one at least.
    pub async fn get_leading(&self, time: Timestamp, keys: &[Bytes]) -> Result<Vec<Option<Version>>, ReadError> {
        let deadline = Instant::now() + READ_TIMEOUT;
        loop {
            let map = self.routing_map()?;
            let groups = by_owners(keys.iter().map(|key| &map.shard_of(key).owners[..]));
            self.remote.round_trips.fetch_add(1, Ordering::Relaxed);
            let requests = groups.iter().map(|(owners, indexes)| self.get_some(&map, owners, time, keys, indexes));
            match leading(try_join_all(requests).await?) {
                Some(versions) => return Ok(versions),
                None => pause_before(deadline).await?,
            }
        }
    }

    /// The pages of the first of `scans`, and of one at least. Each goes as far as the end of one shard.
    pub async fn scan_leading(&self, time: Timestamp, scans: &[RangeScan]) -> Result<Vec<ScanPage>, ReadError> {
        let deadline = Instant::now() + READ_TIMEOUT;
        loop {
            let map = self.routing_map()?;
            let groups = by_owners(scans.iter().map(|scan| &map.first_shard(&scan.range, scan.direction).1.owners[..]));
            self.remote.round_trips.fetch_add(1, Ordering::Relaxed);
            let requests = groups.iter().map(|(owners, indexes)| self.scan_some(&map, owners, time, scans, indexes));
            match leading(try_join_all(requests).await?) {
                Some(pages) => return Ok(pages),
                None => pause_before(deadline).await?,
            }
        }
    }

    /// The answers for the first of `indexes`, or none if no owner gave any.
    async fn scan_some(
        &self,
        map: &ClusterMap,
        owners: &[u32],
        time: Timestamp,
        scans: &[RangeScan],
        indexes: &[usize],
    ) -> Result<Vec<(usize, ScanPage)>, ReadError> {
        let mut request = ScanManyRequest { cluster_id: self.cluster_id(), scans: Vec::new() };
        let (mut parts, mut bytes) = (Vec::new(), 0);
        for &index in indexes {
            let RangeScan { range, direction, limit } = &scans[index];
            let part = range.intersection(&map.first_shard(range, *direction).0);
            request.scans.push(wire::scan_request(request.cluster_id, time, &part, *direction, *limit));
            bytes += part.start.len() + part.end.len();
            parts.push((index, part));
            if bytes >= MAX_REQUEST_BYTES {
                break;
            }
        }
        let reply = self.ask_owners(map, owners, time, |route| {
            let request = request.clone();
            async move {
                match route {
                    Route::Here => self.answer_scans(request).await,
                    Route::Peer(mut client) => client.scan_many(request).await.map(Response::into_inner),
                }
            }
        });
        let pages = reply.await?.map(|reply| reply.pages).unwrap_or_default().into_iter().map(wire::scan_page_from);
        let pages = parts.into_iter().zip(pages).map(|((index, part), page)| {
            let RangeScan { range, direction, .. } = &scans[index];
            (index, widen(page, &part, range, *direction))
        });
        Ok(pages.collect())
    }
}

/// The places of the reads that go to each set of owners.
fn by_owners<'a>(owners: impl Iterator<Item = &'a [u32]>) -> BTreeMap<&'a [u32], Vec<usize>> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    owners.enumerate().for_each(|(index, owners)| groups.entry(owners).or_default().push(index));
    groups
}

/// The answers before the first read that has none, unless that is the first of all.
fn leading<T>(replies: Vec<Vec<(usize, T)>>) -> Option<Vec<T>> {
    let mut answers: Vec<_> = replies.into_iter().flatten().collect();
    answers.sort_unstable_by_key(|(index, _)| *index);
    let answers = answers.into_iter().enumerate();
    let answers: Vec<_> = answers.map_while(|(place, (index, answer))| (place == index).then_some(answer)).collect();
    (!answers.is_empty()).then_some(answers)
}
