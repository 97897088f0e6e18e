//! `POST /backup/1`, which `dunlin backup` and `dunlin restore` use.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use http_body_util::BodyExt;

use crate::admin::is_root;
use crate::headers;
use crate::response::Refusal;
use crate::routes::Api;

/// Where it is served.
pub const BACKUP_ROUTE: &str = "/backup/1";

/// Room for the largest version among others, whatever the limit on queries.
pub(crate) const MAX_BACKUP_BYTES: usize = 32 << 20;

/// Only the root secret opens it: a restore writes records that nothing checks, and a backup holds back collection.
pub(crate) async fn backup(State(api): State<Arc<Api>>, request: Request) -> Result<Response, Refusal> {
    let (head, body) = request.into_parts();
    let is_scoped_root = |secret: &String| is_root(&api.root_secret, secret.split(':').next().unwrap_or_default());
    let secret = headers::secret(&head.headers).filter(is_scoped_root).ok_or_else(Refusal::unauthorized)?;
    let body = body.collect().await.map_err(|_| Refusal::internal())?.to_bytes();
    let cluster = api.region.as_ref().map_or("", |region| &region.cluster);
    match dunlin_backup::answer(api.v10.engine(), cluster, &secret, body).await {
        Ok(reply) => Ok(([(CONTENT_TYPE, "application/x-protobuf")], reply).into_response()),
        Err(dunlin_backup::Refusal::NoDatabase) => Err(Refusal::unauthorized()),
        Err(dunlin_backup::Refusal::Invalid(message)) => Err(Refusal::refused(message)),
        Err(dunlin_backup::Refusal::Unavailable(message)) => Err(Refusal::unavailable(message)),
    }
}
