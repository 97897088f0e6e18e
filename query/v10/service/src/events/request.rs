//! The body of a request for a stream or a feed, and the cursors in it.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dunlin_algorithms::json::Json;
use dunlin_kv::Timestamp;
use dunlin_model::{CollectionId, LogPosition, Text};
use dunlin_v10_runtime::Token;

const DEFAULT_PAGE_SIZE: usize = 16;
const MAX_PAGE_SIZE: usize = 16_000;

const CURSOR_VERSION: u8 = 1;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Endpoint {
    Stream,
    Feed,
}

pub(super) struct Body {
    pub(super) token: Text,
    /// What `cursor` or `start_ts` says.
    pub(super) start: Option<LogPosition>,
    pub(super) page_size: usize,
}

impl Body {
    /// Fails with the message for the client.
    pub(super) fn decode(body: &[u8], endpoint: Endpoint) -> Result<Self, String> {
        if body.is_empty() {
            return Err("No request body provided".to_owned());
        }
        Self::read(body, endpoint).map_err(|reason| format!("Invalid request body: {reason}"))
    }

    fn read(body: &[u8], endpoint: Endpoint) -> Result<Self, String> {
        let fields = match Json::parse(body) {
            Ok(Json::Object(fields)) => fields,
            Ok(other) => return Err(unexpected(&other)),
            Err(_) => return Err("Malformed JSON.".to_owned()),
        };
        let field =
            |name| fields.iter().rfind(|(key, value)| key == name && *value != Json::Null).map(|(_, value)| value);
        let token = field("token").map(text).ok_or("Value for key token not found.")??;
        let (start_ts, cursor) = (field("start_ts").map(integer).transpose()?, field("cursor").map(text).transpose()?);
        let page_size = field("page_size").filter(|_| endpoint == Endpoint::Feed).map(integer).transpose()?;

        // Fauna's feeds ended these with a full stop, and its streams did not.
        let refuse = |reason: &str| Err(format!("{reason}{}", if endpoint == Endpoint::Feed { "." } else { "" }));
        let start = match (start_ts, cursor.map(|cursor| parse_cursor(cursor))) {
            (Some(_), Some(_)) => return refuse("can not provide both `start_ts` and `cursor`"),
            _ if !Token::resembles_event_source(token) => return refuse("invalid event source provided"),
            (_, Some(None)) => return refuse("invalid event cursor provided"),
            (_, Some(cursor)) => cursor,
            (start_ts, None) => start_ts.map(|micros| LogPosition::after(Timestamp::from_micros(micros))),
        };
        match page_size.map_or(Ok(DEFAULT_PAGE_SIZE), usize::try_from) {
            Err(_) | Ok(0) => refuse("page size must be greater than zero"),
            Ok(page_size @ ..=MAX_PAGE_SIZE) => Ok(Self { token: token.clone(), start, page_size }),
            Ok(_) => refuse(&format!("page size can not be greater than {MAX_PAGE_SIZE}")),
        }
    }
}

fn text(json: &Json) -> Result<&Text, String> {
    if let Json::String(text) = json { Ok(text) } else { Err(unexpected(json)) }
}

fn integer(json: &Json) -> Result<i64, String> {
    if let Json::Integer(number) = json { Ok(*number) } else { Err(unexpected(json)) }
}

fn unexpected(json: &Json) -> String {
    match json {
        Json::String(text) => format!("Unexpected string value '{text}'."),
        other => format!("Unexpected JSON {}.", other.label()),
    }
}

/// A cursor is only a place in the log and grants nothing, so it needs no signature.
pub(super) fn cursor_text(LogPosition { time, collection, id }: LogPosition) -> String {
    let parts: [&[u8]; 4] =
        [&[CURSOR_VERSION], &time.micros().to_be_bytes(), &collection.0.to_be_bytes(), &id.to_be_bytes()];
    URL_SAFE_NO_PAD.encode(parts.concat())
}

fn parse_cursor(text: &str) -> Option<LogPosition> {
    let bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
    let (time, rest) = bytes.strip_prefix(&[CURSOR_VERSION])?.split_first_chunk()?;
    let (collection, id) = rest.split_first_chunk()?;
    Some(LogPosition {
        time: Timestamp::from_micros(i64::from_be_bytes(*time)),
        collection: CollectionId(u32::from_be_bytes(*collection)),
        id: i64::from_be_bytes(id.try_into().ok()?),
    })
}
