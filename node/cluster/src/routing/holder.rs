//! The other end of a read: a node that holds the keys.

use std::sync::Arc;
use std::time::Duration;

use dunlin_kv::{
    Direction, GROUP_PREFIX_BYTES, KeyRange, RangeScan, ReadError, Revisions, ScanLimit, Snapshot, Timestamp,
    fill_batch, group_of,
};
use dunlin_proto::cluster::{
    self as proto, DigestReply, DigestRequest, GetReply, GetRequest, RevisionsReply, RevisionsRequest, ScanManyReply,
    ScanManyRequest, ScanReply, ScanRequest,
};
use dunlin_store::View;
use tokio::time::timeout;
use tonic::{Code, Status};

use crate::filling::MAX_PAGE_BYTES;
use crate::state::State;
use crate::wire;

/// How long a read waits for this node to apply its time. The reader asks others meanwhile.
const APPLY_TIMEOUT: Duration = Duration::from_secs(1);

/// A reply stops once it has this much.
const MAX_REPLY_BYTES: usize = 4 << 20;

impl State {
    pub async fn answer_get(&self, request: GetRequest) -> tonic::Result<GetReply> {
        let time = Timestamp::from_micros(request.time);
        self.read(self.view_at_least(time).await?, time, move |snapshot| {
            let (mut versions, mut bytes) = (Vec::new(), 0);
            for key in &request.keys {
                let version = snapshot.get(key)?;
                bytes += version.as_ref().map_or(0, |version| version.value.len());
                versions.push(wire::version(version));
                if bytes >= MAX_REPLY_BYTES {
                    break;
                }
            }
            Ok(GetReply { versions })
        })
        .await
    }

    pub async fn answer_scan(&self, request: ScanRequest) -> tonic::Result<ScanReply> {
        let request = ScanManyRequest { cluster_id: request.cluster_id, scans: vec![request] };
        self.answer_scans(request).await?.pages.pop().ok_or_else(|| refusal("the scan gave no page"))
    }

    pub async fn answer_scans(&self, request: ScanManyRequest) -> tonic::Result<ScanManyReply> {
        let latest = request.scans.iter().map(|scan| scan.time).max().unwrap_or_default();
        let view = self.view_at_least(Timestamp::from_micros(latest)).await?;
        let scans: Vec<_> = request.scans.into_iter().map(|scan| self.plan_scan(&view, scan)).collect();
        let read = move || {
            fill_batch(scans.iter().map(|(time, scan)| view.at(*time)?.scan(&scan.range, scan.direction, scan.limit)))
        };
        let pages = self.host.run_blocking(read).await.map_err(read_refusal)?;
        Ok(ScanManyReply { pages: pages.into_iter().map(wire::scan_reply).collect() })
    }

    /// The scan that `request` asks for, and the time at which to read `view`.
    fn plan_scan(&self, view: &View, request: ScanRequest) -> (Timestamp, RangeScan) {
        let range = wire::range_from(request.range.unwrap_or_default());
        let direction = if request.is_backward { Direction::Backward } else { Direction::Forward };
        let limit = ScanLimit {
            entries: request.max_entries.try_into().unwrap_or(usize::MAX),
            bytes: request.max_bytes.min(MAX_REPLY_BYTES as u64) as usize,
        };
        let time = Timestamp::from_micros(request.time);
        // The reader's time is usually a moment ago. If nothing has changed since, the scan need not walk any history.
        let is_unchanged = is_in_one_group(&range) && self.applier.marks().is_unchanged_since(&range.start, time);
        (if is_unchanged { view.time() } else { time }, RangeScan { range, direction, limit })
    }

    pub async fn answer_revisions(&self, request: RevisionsRequest) -> tonic::Result<RevisionsReply> {
        let range = wire::revision_range_from(request.range.unwrap_or_default());
        let which = if request.wants_obsolete { Revisions::Obsolete } else { Revisions::All };
        let (time, max_bytes) = (Timestamp::from_micros(request.time), request.max_bytes.min(MAX_REPLY_BYTES as u64));
        self.read(self.view_at_least(time).await?, time, move |snapshot| {
            Ok(wire::revisions_reply(snapshot.revisions(&range, which, max_bytes as usize)?))
        })
        .await
    }

    pub async fn answer_digest(&self, request: DigestRequest) -> tonic::Result<DigestReply> {
        let (time, range) = (Timestamp::from_micros(request.time), wire::range_from(request.range.unwrap_or_default()));
        let view = self.view_at_least(time).await?;
        let digest = self.host.run_blocking(move || view.digest(&range, time)).await.map_err(refusal)?;
        Ok(DigestReply { digest: digest.to_bytes().to_vec().into() })
    }

    pub async fn answer_fill(&self, message: proto::FillRequest) -> tonic::Result<proto::FillPage> {
        let max_bytes = message.max_bytes.min(MAX_PAGE_BYTES) as usize;
        let request = wire::fill_request_from(message);
        let view = self.view_at_least(request.until).await?;
        let page = self.host.run_blocking(move || view.serve_fill(&request, max_bytes)).await.map_err(refusal)?;
        page.map(wire::fill_page).ok_or_else(|| refusal("this node does not hold those keys"))
    }

    /// The store itself refuses keys that it does not hold whole, in the same engine snapshot that it reads.
    async fn read<T: Send + 'static>(
        &self,
        view: View,
        time: Timestamp,
        read: impl FnOnce(Arc<dyn Snapshot>) -> Result<T, ReadError> + Send + 'static,
    ) -> tonic::Result<T> {
        self.host.run_blocking(move || read(view.at(time)?)).await.map_err(read_refusal)
    }

    async fn view_at_least(&self, time: Timestamp) -> tonic::Result<View> {
        let view = timeout(APPLY_TIMEOUT, self.view_when(|position| position.time >= time)).await;
        view.map_err(|_| refusal("this node has not applied that time"))
    }
}

/// What an owner made of a read at `time`, unless another owner might do better.
pub(super) fn final_answer<T>(reply: tonic::Result<T>, time: Timestamp) -> Option<Result<T, ReadError>> {
    match reply {
        Ok(reply) => Some(Ok(reply)),
        Err(status) if status.code() == Code::OutOfRange => {
            let floor = Timestamp::from_micros(status.message().parse().ok()?);
            Some(Err(ReadError::Forgotten { requested: time, floor }))
        }
        Err(_) => None,
    }
}

fn is_in_one_group(range: &KeyRange) -> bool {
    range.start.len() >= GROUP_PREFIX_BYTES && group_of(&range.start) == group_of(&range.end)
}

fn read_refusal(error: ReadError) -> Status {
    match error {
        ReadError::Forgotten { floor, .. } => Status::out_of_range(floor.micros().to_string()),
        other => refusal(other),
    }
}

fn refusal(reason: impl ToString) -> Status {
    Status::unavailable(reason.to_string())
}
