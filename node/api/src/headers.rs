//! Reading request headers, with Fauna's rules and messages.

use std::str::FromStr;
use std::time::Duration;

use axum::http::header::AUTHORIZATION;
use axum::http::{HeaderMap, HeaderName};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use dunlin_kv::Timestamp;
use dunlin_model::limits;

use crate::response::Refusal;

/// On a reply: the time of the query's commit, or else of its snapshot.
pub(crate) const TXN_TIME: HeaderName = HeaderName::from_static("x-txn-time");

/// The short name of the cluster that a request with the root secret is for.
pub(crate) const CLUSTER: HeaderName = HeaderName::from_static("x-dunlin-cluster");

/// From a relay: a further lower bound on the snapshot's time, for each cluster.
pub(crate) const SNAPSHOT_FLOORS: HeaderName = HeaderName::from_static("dunlin-snapshot-floors");

/// From a relay: a server that is not ready should decline the request.
pub(crate) const IF_READY: HeaderName = HeaderName::from_static("dunlin-if-ready");

/// From a relay: how many nodes have passed the request on.
pub(crate) const HOPS: HeaderName = HeaderName::from_static("dunlin-hops");

/// To a relay: the server has done nothing with the request.
pub(crate) const DECLINED: HeaderName = HeaderName::from_static("dunlin-declined");

/// To a relay: the full name of the cluster whose log the reply's time comes from.
pub(crate) const ANSWERED_BY: HeaderName = HeaderName::from_static("dunlin-answered-by");

/// To a relay: the query committed a write.
pub(crate) const WROTE: HeaderName = HeaderName::from_static("dunlin-wrote");

/// From a node's gateway to its routes: the one of [`SNAPSHOT_FLOORS`] that is for its own cluster.
pub(crate) const SNAPSHOT_FLOOR: HeaderName = HeaderName::from_static("dunlin-snapshot-floor");

const MAX_CONTENTION_RETRIES: i32 = 7;
const MAX_TAG_KEY_BYTES: usize = 40;
const MAX_TAG_VALUE_BYTES: usize = 80;

/// The value of header `name`, if it is present, as `parse` reads it.
pub(crate) fn read<T>(
    headers: &HeaderMap,
    name: &str,
    parse: impl FnOnce(&str) -> Result<T, String>,
) -> Result<Option<T>, Refusal> {
    let Some(value) = headers.get(name) else { return Ok(None) };
    let parsed = parse(&String::from_utf8_lossy(value.as_bytes()));
    parsed.map(Some).map_err(|problem| Refusal::invalid_request(format!("Invalid header '{name}': {problem}")))
}

/// The secret of a `Bearer` header, or of a `Basic` one, where it stands as the user's name.
pub(crate) fn secret(headers: &HeaderMap) -> Option<String> {
    let (scheme, credentials) = str::from_utf8(headers.get(AUTHORIZATION)?.as_bytes()).ok()?.split_once(' ')?;
    let credentials = credentials.trim();
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(credentials.to_owned());
    }
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    // A scoped secret has colons of its own, so only the one before the empty password is dropped.
    let decoded = String::from_utf8(STANDARD.decode(credentials).ok()?).ok()?;
    Some(decoded.strip_suffix(':').unwrap_or(&decoded).to_owned())
}

pub(crate) fn boolean(text: &str) -> Result<bool, String> {
    match text {
        _ if text.eq_ignore_ascii_case("true") => Ok(true),
        _ if text.eq_ignore_ascii_case("false") => Ok(false),
        _ => Err("Must be a boolean value.".into()),
    }
}

pub(crate) fn timestamp(text: &str) -> Result<Timestamp, String> {
    text.parse().map(Timestamp::from_micros).map_err(|_| format!("Invalid timestamp '{text}'."))
}

pub(crate) fn timeout(text: &str) -> Result<Duration, String> {
    let limit = limits().max_timeout_ms as i64;
    match number::<i64>(text)? {
        ..=0 => Err("Must be greater than 0.".into()),
        millis if millis <= limit => Ok(Duration::from_millis(millis.unsigned_abs())),
        _ => Err(format!("Must be less than or equal to {limit}.")),
    }
}

pub(crate) fn retries(text: &str) -> Result<u32, String> {
    match number::<i32>(text)? {
        retries @ 0..=MAX_CONTENTION_RETRIES => Ok(retries.unsigned_abs()),
        _ => Err(format!("Must be between 0 and {MAX_CONTENTION_RETRIES}.")),
    }
}

pub(crate) fn number<T: FromStr>(text: &str) -> Result<T, String> {
    text.parse().map_err(|_| format!("Invalid number '{text}'."))
}

/// Checks `key=value,key=value`. An empty header holds no tags.
pub(crate) fn tags(text: &str) -> Result<Option<String>, String> {
    if text.is_empty() {
        return Ok(None);
    }
    if text.len() > limits().query_tags_bytes {
        return Err("header is too long".into());
    }
    let is_word =
        |word: &str| !word.is_empty() && word.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_');
    let pair = |tag| str::split_once(tag, '=').filter(|(key, value)| is_word(key) && is_word(value));
    let pairs: Vec<_> = text.split(',').map(pair).collect::<Option<_>>().ok_or("invalid tags")?;
    if pairs.len() > limits().query_tags {
        return Err("too many tags".into());
    }
    for (place, (key, value)) in pairs.iter().enumerate() {
        if key.len() > MAX_TAG_KEY_BYTES {
            return Err("invalid key".into());
        }
        if value.len() > MAX_TAG_VALUE_BYTES {
            return Err("invalid value".into());
        }
        if pairs[..place].iter().any(|(earlier, _)| earlier == key) {
            return Err("duplicate key".into());
        }
    }
    Ok(Some(text.to_owned()))
}
