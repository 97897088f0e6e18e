//! Which keys a store holds.
//!
//! The key space is cut into spans, each in one state:
//!
//! ```text
//! NotHeld ──assigned──▶ Filling ──filled──▶ Whole
//!    ▲                   ▲   │                │
//!    │             Cleared   └───given up─────┤
//!    │                   ▲                    ▼
//!    └──────emptied──────┴─if wanted again─ Freeing
//! ```
//!
//! Filling and freeing both work through a span from its start, and move the boundary behind them. So the map is also
//! the record of their progress.
//!
//! The map is stored as its spans in order, each as: its state (one byte), `since` if it is filling, 00 or else 01 and
//! `below`, the length of its end (eight bytes), its end.

use bytes::{Buf, BufMut, Bytes};
use dunlin_kv::{KEY_SPACE_END, KeyRange, Timestamp};

use crate::{Result, StoreError};

/// All that a store should hold.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Assignment {
    /// The ranges, sorted and disjoint.
    pub ranges: Vec<KeyRange>,
    /// No data exists anywhere yet, so there is nothing to copy and the ranges are whole at once.
    pub is_first: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    /// It has no rows.
    NotHeld,
    /// It has every version.
    Whole,
    /// It has every version later than `since`, from the log. The others are still to be copied.
    Filling { since: Timestamp },
    /// Its rows are garbage. It has missed writes, so even if it is wanted again it must first be emptied.
    Freeing { is_wanted: bool },
    /// The emptied start of a wanted span that is being freed. It waits for the rest, so that they fill as one span.
    Cleared,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Span {
    pub range: KeyRange,
    pub state: State,
    /// Of the key `range.start`, only versions older than this are still to be filled or freed.
    pub below: Option<Timestamp>,
}

/// Spans that cover the key space, in order. None is empty, and none could be joined to the one before it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct RangeMap {
    spans: Vec<Span>,
}

impl Default for RangeMap {
    fn default() -> Self {
        Self { spans: vec![Span { range: KeyRange::everything(), state: State::NotHeld, below: None }] }
    }
}

impl RangeMap {
    pub fn spans(&self) -> &[Span] {
        &self.spans
    }

    /// The span of `key`, unless that is past the end of the key space.
    pub fn span_at(&self, key: &[u8]) -> Option<&Span> {
        self.spans.get(self.spans.partition_point(|span| span.range.end <= key))
    }

    pub fn is_whole(&self, start: &[u8], end: &[u8]) -> bool {
        let covers = |span: &Span| span.state == State::Whole && span.range.end >= end.min(KEY_SPACE_END);
        start >= end || self.span_at(start).is_none_or(covers)
    }

    pub fn takes_writes(&self, key: &[u8]) -> bool {
        self.span_at(key).is_some_and(|span| matches!(span.state, State::Whole | State::Filling { .. }))
    }

    /// The map once `assignment` has taken effect, in a store whose time is `now`.
    pub fn assigned(&self, assignment: &Assignment, now: Timestamp) -> Result<Self> {
        let wanted: Vec<_> = assignment.ranges.iter().filter(|range| !range.is_empty()).collect();
        if !wanted.is_sorted_by(|left, right| left.end <= right.start) {
            return Err(StoreError::invalid("the assigned ranges are out of order or overlap"));
        }
        let mut spans = Vec::new();
        for span in &self.spans {
            let (kept, dropped) = (span.state.wanted(assignment.is_first, now), span.state.unwanted());
            let mut start = span.range.start.clone();
            let first = wanted.partition_point(|range| range.end <= start);
            for range in wanted[first..].iter().take_while(|range| range.start < span.range.end) {
                let overlap = range.intersection(&span.range);
                spans.push(span.part(KeyRange::new(start, overlap.start.clone()), dropped));
                start = overlap.end.clone();
                spans.push(span.part(overlap, kept));
            }
            spans.push(span.part(KeyRange::new(start, span.range.end.clone()), dropped));
        }
        Ok(Self::normalized(spans, now))
    }

    /// The map once `done`, which lies within one span, has been filled or freed and has reached `state`. So have the
    /// versions of the key `done.end` from `below` on.
    pub fn advanced(&self, done: &KeyRange, below: Option<Timestamp>, state: State, now: Timestamp) -> Self {
        // A slice would keep alive the whole message or block that the key came in.
        let (start, end) = (Bytes::copy_from_slice(&done.start), Bytes::copy_from_slice(&done.end));
        let mut spans = self.spans.clone();
        let index = spans.partition_point(|span| span.range.end <= start);
        let span = &self.spans[index];
        let parts = [
            span.part(KeyRange::new(span.range.start.clone(), start.clone()), span.state),
            Span { range: KeyRange::new(start, end.clone()), state, below: None },
            Span { range: KeyRange::new(end, span.range.end.clone()), state: span.state, below },
        ];
        spans.splice(index..=index, parts);
        Self::normalized(spans, now)
    }

    fn normalized(spans: Vec<Span>, now: Timestamp) -> Self {
        let mut spans = joined(spans);
        let mut next_state = None;
        for span in spans.iter_mut().rev() {
            if span.state == State::Cleared && next_state != Some(State::Freeing { is_wanted: true }) {
                span.state = State::Filling { since: now };
            }
            next_state = Some(span.state);
        }
        Self { spans: joined(spans) }
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut bytes = Vec::new();
        for Span { range, state, below } in &self.spans {
            state.encode(&mut bytes);
            bytes.put_u8(u8::from(below.is_some()));
            if let Some(below) = below {
                bytes.put_i64(below.micros());
            }
            bytes.put_u64(range.end.len() as u64);
            bytes.put_slice(&range.end);
        }
        bytes
    }

    pub fn decode(mut bytes: &[u8]) -> Result<Self> {
        let damaged = || StoreError::damaged("the range map cannot be read");
        let (mut spans, mut start) = (Vec::new(), Bytes::new());
        while !bytes.is_empty() {
            let span = Span::decode(start, &mut bytes).filter(|span| !span.range.is_empty()).ok_or_else(damaged)?;
            start = span.range.end.clone();
            spans.push(span);
        }
        if start == KEY_SPACE_END { Ok(Self { spans }) } else { Err(damaged()) }
    }
}

/// Drops empty spans, and joins neighbours that are in the same state.
fn joined(mut spans: Vec<Span>) -> Vec<Span> {
    spans.retain(|span| !span.range.is_empty());
    spans.dedup_by(|next, span| {
        let is_continuation = next.state == span.state && next.below.is_none();
        if is_continuation {
            span.range.end = next.range.end.clone();
        }
        is_continuation
    });
    spans
}

impl Span {
    /// A part of this span in `state`. Progress within the first key counts only if the same work goes on there.
    fn part(&self, range: KeyRange, state: State) -> Self {
        let below = self.below.filter(|_| range.start == self.range.start && state == self.state);
        Self { range, state, below }
    }

    fn decode(start: Bytes, bytes: &mut &[u8]) -> Option<Self> {
        let state = State::decode(bytes)?;
        let below = match bytes.try_get_u8().ok()? {
            0 => None,
            1 => Some(decode_time(bytes)?),
            _ => return None,
        };
        let length = usize::try_from(bytes.try_get_u64().ok()?).ok()?;
        let end = Bytes::copy_from_slice(bytes.split_off(..length)?);
        Some(Self { range: KeyRange { start, end }, state, below })
    }
}

impl State {
    fn wanted(self, is_first: bool, now: Timestamp) -> Self {
        match self {
            Self::Freeing { .. } => Self::Freeing { is_wanted: true },
            _ if is_first => Self::Whole,
            Self::NotHeld => Self::Filling { since: now },
            Self::Whole | Self::Filling { .. } | Self::Cleared => self,
        }
    }

    fn unwanted(self) -> Self {
        match self {
            Self::NotHeld | Self::Cleared => Self::NotHeld,
            Self::Whole | Self::Filling { .. } | Self::Freeing { .. } => Self::Freeing { is_wanted: false },
        }
    }

    fn encode(self, bytes: &mut Vec<u8>) {
        bytes.put_u8(match self {
            Self::NotHeld => 0,
            Self::Whole => 1,
            Self::Filling { .. } => 2,
            Self::Freeing { is_wanted: false } => 3,
            Self::Freeing { is_wanted: true } => 4,
            Self::Cleared => 5,
        });
        if let Self::Filling { since } = self {
            bytes.put_i64(since.micros());
        }
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        Some(match bytes.try_get_u8().ok()? {
            0 => Self::NotHeld,
            1 => Self::Whole,
            2 => Self::Filling { since: decode_time(bytes)? },
            3 => Self::Freeing { is_wanted: false },
            4 => Self::Freeing { is_wanted: true },
            5 => Self::Cleared,
            _ => return None,
        })
    }
}

fn decode_time(bytes: &mut &[u8]) -> Option<Timestamp> {
    bytes.try_get_i64().ok().map(Timestamp::from_micros)
}
