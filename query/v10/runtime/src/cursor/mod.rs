//! Cursors: the unread rest of a set, as a string that any node can continue from.
//!
//! ```text
//! base64( version | snapshot time | page size | the set | the maker's role, unless admin | signature )
//! ```
//!
//! The set includes its functions and the values that they captured, so a cursor is a program. It runs with the rights
//! of whoever presents it, and the signature shows that this cluster made it for this database. It is not encrypted.
//! Anyone can have a program signed, so a function with a role takes only cursors made with that role or more.

mod decode;
mod encode;
mod source;

use std::cmp::Ordering;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dunlin_model::{Object, Rank, RuntimeValue, Text, Timestamp, Value};

use crate::document::{View, with_view};
use crate::effect::Context;
use crate::limits::MAX_CURSOR_BYTES;
use crate::{Failure, Interpreter, Result, Set};
use decode::Decoder;
use encode::Encoder;

const VERSION: u8 = 1;

/// The first byte of each encoded value.
mod value_tag {
    pub(super) const NULL: u8 = 0;
    pub(super) const BOOLEAN: u8 = 1;
    pub(super) const INT: u8 = 2;
    pub(super) const LONG: u8 = 3;
    pub(super) const DOUBLE: u8 = 4;
    pub(super) const STRING: u8 = 5;
    pub(super) const BYTES: u8 = 6;
    pub(super) const TIME: u8 = 7;
    pub(super) const TRANSACTION_TIME: u8 = 8;
    pub(super) const DATE: u8 = 9;
    pub(super) const UUID: u8 = 10;
    pub(super) const ID: u8 = 11;
    pub(super) const ARRAY: u8 = 12;
    pub(super) const OBJECT: u8 = 13;
    pub(super) const DOCUMENT: u8 = 14;
    pub(super) const MODULE: u8 = 15;
    pub(super) const COLLECTION: u8 = 16;
    pub(super) const DELETED_COLLECTION: u8 = 17;
    pub(super) const CLOSURE: u8 = 18;
    pub(super) const METHOD: u8 = 19;
    pub(super) const SET: u8 = 20;
    pub(super) const CURSOR: u8 = 21;
    pub(super) const USER_FUNCTION: u8 = 22;
    pub(super) const EVENT_SOURCE: u8 = 23;
}

/// The first byte of the maker's role.
mod role_tag {
    pub(super) const SERVER: u8 = 0;
    pub(super) const SERVER_READ_ONLY: u8 = 1;
    pub(super) const USER: u8 = 2;
    /// A role that grants nothing, or that no function can have.
    pub(super) const OTHER: u8 = 3;
}

/// The first byte of each encoded step of a set.
mod step_tag {
    pub(super) const ELEMENTS: u8 = 0;
    pub(super) const SEQUENCE: u8 = 1;
    pub(super) const SCAN: u8 = 2;
    pub(super) const CONCAT: u8 = 3;
    pub(super) const REVERSE: u8 = 4;
    pub(super) const TAKE: u8 = 5;
    pub(super) const DROP: u8 = 6;
    pub(super) const DISTINCT: u8 = 7;
    pub(super) const ORDER: u8 = 8;
    pub(super) const FILTER: u8 = 9;
    pub(super) const MAP: u8 = 10;
    pub(super) const FLAT_MAP: u8 = 11;
    pub(super) const PAGE_SIZE: u8 = 12;
    pub(super) const GROUP: u8 = 13;
}

/// The `after` of a page, while the query that made it is still running.
#[derive(Debug)]
pub struct Cursor(Token);

/// A cursor that may still be waiting for the time of its transaction.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Token {
    /// The page size and the set.
    body: Arc<[u8]>,
    /// [`Timestamp::PENDING`] on a first page.
    snapshot: Timestamp,
    key: [u8; 32],
}

impl Token {
    /// The string for the client, once the transaction is known to have `time`.
    pub fn text(&self, time: Timestamp) -> String {
        let snapshot = if self.snapshot == Timestamp::PENDING { time } else { self.snapshot };
        let mut bytes = [&[VERSION][..], &snapshot.micros().to_be_bytes(), &self.body].concat();
        let signature = blake3::keyed_hash(&self.key, &bytes);
        bytes.extend(signature.as_bytes());
        URL_SAFE_NO_PAD.encode(bytes)
    }

    fn parse(text: &str, key: [u8; 32]) -> Option<Self> {
        if text.len() > 2 * MAX_CURSOR_BYTES {
            return None;
        }
        let bytes = URL_SAFE_NO_PAD.decode(text).ok()?;
        let (signed, signature) = bytes.split_last_chunk::<{ blake3::OUT_LEN }>()?;
        // This comparison takes constant time.
        if blake3::keyed_hash(&key, signed) != *signature {
            return None;
        }
        let (snapshot, body) = signed.strip_prefix(&[VERSION])?.split_first_chunk()?;
        Some(Self { body: body.into(), snapshot: Timestamp::from_micros(i64::from_be_bytes(*snapshot)), key })
    }

    pub(crate) fn size(&self) -> usize {
        self.body.len()
    }
}

impl std::fmt::Debug for Token {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str("[cursor]")
    }
}

impl Cursor {
    pub(crate) fn token(&self) -> &Token {
        &self.0
    }
}

impl RuntimeValue for Cursor {
    fn type_name(&self) -> Text {
        Text::new_static("SetCursor")
    }

    fn rank(&self) -> Rank {
        Rank::Cursor
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        Some(self.0.cmp(&other.downcast::<Self>()?.0))
    }
}

impl Interpreter<'_> {
    /// The cluster's key, made particular to this database.
    fn signing_key(&self) -> [u8; 32] {
        blake3::keyed_hash(&self.state.options.cursor_key, &self.transaction.database().0.to_be_bytes()).into()
    }

    /// A cursor that reads `set` in pages of `size`.
    pub(crate) fn cursor(&self, set: &Set, size: usize) -> Result<Cursor> {
        let mut encoder = Encoder::default();
        encoder.count(size);
        encoder.set(set)?;
        encoder.maker(self.transaction.role());
        let snapshot = self.state.context.cursor_time.unwrap_or(Timestamp::PENDING);
        Ok(Cursor(Token { body: encoder.finish().into(), snapshot, key: self.signing_key() }))
    }

    /// A cursor as a string before the commit. If the query has written, its time is not known yet, so the string
    /// names no snapshot and reads the present. Nor may a value in an index depend on the time.
    pub(crate) fn cursor_text(&self, cursor: &Cursor) -> String {
        cursor.0.text(if self.transaction.has_writes() || self.is_indexing() { Timestamp::PENDING } else { self.now() })
    }

    /// The page that `cursor`, a [`Cursor`] or its text, leads to. Its size is that of the last page unless given.
    pub fn next_page(&mut self, cursor: &Value, size: Option<usize>) -> Result<Object> {
        let token = match (cursor.downcast::<Cursor>(), cursor.as_str()) {
            (Some(cursor), _) => cursor.0.clone(),
            (_, Some(text)) => Token::parse(text, self.signing_key()).ok_or_else(Failure::invalid_cursor)?,
            _ => return Err(Failure::argument_type("cursor", "String", cursor)),
        };
        if token.snapshot != Timestamp::PENDING && token.snapshot > self.now() {
            return Err(Failure::cursor_from_future(token.snapshot));
        }
        let cursor_time = (token.snapshot < self.now()).then_some(token.snapshot);
        let page = self.within(Context { cursor_time, ..self.state.context }, |this| {
            let (last_size, set, maker) = Decoder::new(this.reborrow(), &token).finish()?;
            if !this.transaction.may_resume(maker) {
                let message = "The cursor was made with fewer privileges than the function that resumes it has.";
                return Err(Failure::new("invalid_cursor", message));
            }
            this.page(&set, size.unwrap_or(last_size))
        })?;
        let Some(time) = cursor_time else { return Ok(page) };
        Ok(page.into_iter().map(|(name, value)| (name, with_view(value, View::Paged(time)))).collect())
    }
}

/// Orders two things by how they are built. One that is too large to encode equals only itself.
pub(crate) fn compare_encodings<T>(left: &T, right: &T, write: fn(&mut Encoder, &T) -> Result<()>) -> Ordering {
    let by_address = std::ptr::from_ref(left).cmp(&std::ptr::from_ref(right));
    if by_address.is_eq() {
        return by_address;
    }
    let encode = |value| {
        let mut encoder = Encoder::default();
        write(&mut encoder, value).ok().map(|()| encoder.finish())
    };
    match (encode(left), encode(right)) {
        (None, None) => by_address,
        (left, right) => left.cmp(&right),
    }
}
