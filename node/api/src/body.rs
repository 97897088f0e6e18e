//! Receiving a request within the size limits.
//!
//! A body is read whole before any route sees it. Closing a connection with bytes unread resets it, and the client
//! would lose the error that it was sent.

use std::time::Duration;

use axum::http::header::{CONTENT_LENGTH, HOST};
use axum::http::request::Parts;
use axum::http::{HeaderMap, Request};
use bytes::{Bytes, BytesMut};
use dunlin_model::limits;
use http_body_util::BodyExt;
use hyper::body::{Body, Incoming};
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::backup::{BACKUP_ROUTE, MAX_BACKUP_BYTES};
use crate::headers::{CLUSTER, HOPS, IF_READY, SNAPSHOT_FLOORS};
use crate::observation::TRACEPARENT;
use crate::response::Refusal;

/// How much of a refused body is read and thrown away, so that its sender gets to see the refusal.
const MAX_DISCARDED_BYTES: usize = 64 << 20;

/// The memory that requests in progress may hold between them. Past it, new ones get status 429.
const MAX_PENDING_BYTES: usize = 1 << 30;

/// What a request is charged besides its body, which bounds their number at 16,384.
const REQUEST_OVERHEAD_BYTES: usize = 64 << 10;

/// Admits requests while those in progress fit in [`MAX_PENDING_BYTES`].
pub(crate) struct Admission {
    room: Semaphore,
    /// How long a client may take to send a body.
    timeout: Duration,
}

impl Admission {
    pub(crate) fn new(timeout: Duration) -> Self {
        Self { room: Semaphore::new(MAX_PENDING_BYTES), timeout }
    }

    /// Reads `request` whole. It counts as in progress until the permit is dropped.
    pub(crate) async fn receive(
        &self,
        request: Request<Incoming>,
    ) -> Result<(Request<Bytes>, SemaphorePermit<'_>), Refusal> {
        let (head, mut body) = request.into_parts();
        let receive = async {
            let received = self.read(&head, &mut body).await;
            if received.is_err() {
                discard(&mut body).await;
            }
            received
        };
        let too_slow = |_| Refusal::invalid_request("The request body did not arrive in time");
        let (bytes, permit) = tokio::time::timeout(self.timeout, receive).await.map_err(too_slow)??;
        Ok((Request::from_parts(head, bytes), permit))
    }

    async fn read(&self, head: &Parts, body: &mut Incoming) -> Result<(Bytes, SemaphorePermit<'_>), Refusal> {
        let max_bytes = if head.uri.path() == BACKUP_ROUTE { MAX_BACKUP_BYTES } else { limits().request_bytes };
        if header_bytes(&head.headers) > limits().header_bytes {
            return Err(Refusal::headers_too_large());
        }
        if body.size_hint().lower() > max_bytes as u64 {
            return Err(Refusal::body_too_large());
        }
        let mut permit = self.charge(REQUEST_OVERHEAD_BYTES)?;
        let mut whole = BytesMut::new();
        while let Some(frame) = body.frame().await {
            let frame = frame.map_err(|_| Refusal::invalid_request("The request body was cut short"))?;
            let Ok(chunk) = frame.into_data() else { continue };
            if whole.len() + chunk.len() > max_bytes {
                return Err(Refusal::body_too_large());
            }
            permit.merge(self.charge(chunk.len())?);
            if whole.is_empty() && body.is_end_stream() {
                return Ok((chunk, permit));
            }
            whole.extend_from_slice(&chunk);
        }
        Ok((whole.freeze(), permit))
    }

    fn charge(&self, bytes: usize) -> Result<SemaphorePermit<'_>, Refusal> {
        let permit = u32::try_from(bytes).ok().and_then(|bytes| self.room.try_acquire_many(bytes).ok());
        permit.ok_or_else(Refusal::too_busy)
    }
}

async fn discard(body: &mut Incoming) {
    let mut discarded = 0;
    while discarded + body.size_hint().lower().min(u32::MAX.into()) <= MAX_DISCARDED_BYTES as u64 {
        let Some(Ok(frame)) = body.frame().await else { return };
        discarded += frame.data_ref().map_or(0, Bytes::len) as u64;
    }
}

/// Leaves out what a relay adds, so that a request it accepts is also accepted by the node behind it.
fn header_bytes(headers: &HeaderMap) -> usize {
    headers
        .iter()
        .filter(|(name, _)| {
            ![HOST, CONTENT_LENGTH, SNAPSHOT_FLOORS, IF_READY, HOPS, CLUSTER, TRACEPARENT].contains(name)
        })
        .map(|(name, value)| name.as_str().len() + ": ".len() + value.len())
        .sum()
}
