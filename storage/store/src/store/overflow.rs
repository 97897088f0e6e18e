//! Keys of any length, in order, on engines that take only short ones.
//!
//! A key is cut into pieces of [`PIECE_BYTES`] and a shorter last piece, which may be empty. The pieces are a path
//! through a tree whose root is the table itself. With pieces of four bytes, `ant`, `beetle` and `beetroot` would be:
//!
//! ```text
//! the table         node(beet)        node(beet, root)
//! ant  → value      le   → value      (empty) → value
//! beet → 2 keys     root → 1 key
//! ```
//!
//! A row with a full piece is a link, and counts the keys below it so that it can go when the last of them does. Every
//! key below a link compares with the link's neighbours as the link does, so a depth-first walk is in key order. The
//! other nodes live in [`Table::Meta`], each under a hash of the path to it.
//!
//! Nearly every key is shorter than one piece. It is stored as it is, and pays nothing.

use std::collections::BTreeMap;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange};

use super::encoding::OVERFLOW_PREFIX;
use crate::engine::Change;
use crate::{Batch, Engine, EngineSnapshot, MAX_ENGINE_KEY_BYTES, Result, Scan, StoreError, Table};

/// Part of the data format. It keeps the engines' index blocks small, and the longest key some hundreds of nodes deep.
const PIECE_BYTES: usize = 8 << 10;

/// Greater than every piece.
static PAST_EVERY_PIECE: [u8; PIECE_BYTES + 1] = [u8::MAX; PIECE_BYTES + 1];

const _: () = assert!(1 + blake3::OUT_LEN + PIECE_BYTES <= MAX_ENGINE_KEY_BYTES);

/// The value of `key`.
pub fn get(snapshot: &dyn EngineSnapshot, table: Table, key: &[u8]) -> Result<Option<Bytes>> {
    if key.len() < PIECE_BYTES {
        return snapshot.get(table, key);
    }
    let (_, (table, key)) = locate(table, &Bytes::copy_from_slice(key));
    snapshot.get(table, &key)
}

/// The rows of `range`, walking in `direction`.
pub fn scan<'a>(snapshot: &'a dyn EngineSnapshot, table: Table, range: KeyRange, direction: Direction) -> Walk<'a> {
    Walk::new(snapshot, table, Bounds { start: range.start, end: Some(range.end) }, direction)
}

/// Writes `batch` atomically. Links are read and then changed, so no other write of long keys may run meanwhile.
pub fn write(engine: &dyn Engine, mut batch: Batch) -> Result<()> {
    let mut long_changes = BTreeMap::new();
    for Change { table, key, value } in batch.changes.extract_if(.., |change| change.key.len() >= PIECE_BYTES) {
        long_changes.insert((table, key), value);
    }
    if !long_changes.is_empty() {
        add_long_changes(&mut batch, &*engine.snapshot(), long_changes)?;
    }
    engine.write(batch)
}

fn add_long_changes(
    batch: &mut Batch,
    snapshot: &dyn EngineSnapshot,
    changes: BTreeMap<(Table, Bytes), Option<Bytes>>,
) -> Result<()> {
    let mut keys_gained = BTreeMap::<Place, i64>::new();
    for ((table, key), value) in changes {
        let (links, (table, key)) = locate(table, &key);
        let gain = i64::from(value.is_some()) - i64::from(snapshot.get(table, &key)?.is_some());
        for link in links {
            *keys_gained.entry(link).or_default() += gain;
        }
        batch.changes.push(Change { table, key, value });
    }
    for ((table, key), gain) in keys_gained.into_iter().filter(|(_, gain)| *gain != 0) {
        let count = match snapshot.get(table, &key)? {
            Some(count) => count[..].try_into().ok().map(u64::from_be_bytes),
            None => Some(0),
        };
        match count.and_then(|count| count.checked_add_signed(gain)) {
            Some(0) => batch.delete(table, key),
            Some(count) => batch.put(table, key, count.to_be_bytes().to_vec()),
            None => return Err(StoreError::damaged("a link to long keys has the wrong count")),
        }
    }
    Ok(())
}

/// Where a row is in the engine.
type Place = (Table, Bytes);

/// The links on the way to `key`, and the row that holds its value.
fn locate(table: Table, key: &Bytes) -> (Vec<Place>, Place) {
    let (mut node, mut rest, mut links) = (Node::Root(table), key.clone(), Vec::new());
    while rest.len() >= PIECE_BYTES {
        let piece = rest.split_to(PIECE_BYTES);
        links.push((node.table(), node.row_key(piece.clone())));
        node = node.child(&piece);
    }
    (links, (node.table(), node.row_key(rest)))
}

#[derive(Clone, Copy)]
enum Node {
    Root(Table),
    Inner([u8; blake3::OUT_LEN]),
}

impl Node {
    fn child(&self, piece: &[u8]) -> Self {
        let mut hasher = blake3::Hasher::new();
        match self {
            Self::Root(table) => hasher.update(&[*table as u8]),
            Self::Inner(id) => hasher.update(id),
        };
        Self::Inner(hasher.update(piece).finalize().into())
    }

    fn table(&self) -> Table {
        match self {
            Self::Root(table) => *table,
            Self::Inner(_) => Table::Meta,
        }
    }

    fn row_key(&self, piece: Bytes) -> Bytes {
        match self {
            Self::Root(_) => piece,
            Self::Inner(id) => [&[OVERFLOW_PREFIX], &id[..], &piece].concat().into(),
        }
    }

    fn piece(&self, row_key: Bytes) -> Bytes {
        match self {
            Self::Root(_) => row_key,
            Self::Inner(id) => row_key.slice(1 + id.len()..),
        }
    }
}

/// A range of what is left of keys below some node.
struct Bounds {
    start: Bytes,
    end: Option<Bytes>,
}

impl Bounds {
    /// The pieces that a key within the bounds can start with.
    fn pieces(&self) -> KeyRange {
        let end = match &self.end {
            None => Bytes::from_static(&PAST_EVERY_PIECE),
            Some(end) if end.len() > PIECE_BYTES => KeyRange::key_after(&end[..PIECE_BYTES]),
            Some(end) => end.clone(),
        };
        KeyRange::new(self.start.slice(..self.start.len().min(PIECE_BYTES)), end)
    }

    /// The bounds below a link that lies within them. A bound that does not pass through the link excludes nothing.
    fn below(&self, link: &[u8]) -> Self {
        let rest = |bound: &Bytes| bound.starts_with(link).then(|| bound.slice(link.len()..));
        Self { start: rest(&self.start).unwrap_or_default(), end: self.end.as_ref().and_then(rest) }
    }
}

/// A depth-first walk that yields whole keys and their values.
pub struct Walk<'a> {
    snapshot: &'a dyn EngineSnapshot,
    direction: Direction,
    root: Level<'a>,
    /// The nodes that have been entered, outermost first, and the links that led to them, joined.
    entered: Vec<Level<'a>>,
    path: Vec<u8>,
}

struct Level<'a> {
    node: Node,
    bounds: Bounds,
    rows: Scan<'a>,
}

impl<'a> Level<'a> {
    fn open(snapshot: &'a dyn EngineSnapshot, node: Node, bounds: Bounds, direction: Direction) -> Self {
        let KeyRange { start, end } = bounds.pieces();
        let rows = snapshot.scan(node.table(), &KeyRange::new(node.row_key(start), node.row_key(end)), direction);
        Self { node, bounds, rows }
    }
}

impl<'a> Walk<'a> {
    fn new(snapshot: &'a dyn EngineSnapshot, table: Table, bounds: Bounds, direction: Direction) -> Self {
        let root = Level::open(snapshot, Node::Root(table), bounds, direction);
        Self { snapshot, direction, root, entered: Vec::new(), path: Vec::new() }
    }
}

impl Iterator for Walk<'_> {
    type Item = Result<(Bytes, Bytes)>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let level = self.entered.last_mut().unwrap_or(&mut self.root);
            let (piece, value) = match level.rows.next() {
                Some(Ok((row_key, value))) => (level.node.piece(row_key), value),
                Some(Err(error)) => return Some(Err(error)),
                None => {
                    self.entered.pop()?;
                    self.path.truncate(self.entered.len() * PIECE_BYTES);
                    continue;
                }
            };
            if piece.len() < PIECE_BYTES {
                let key = if self.path.is_empty() { piece } else { [&self.path[..], &piece].concat().into() };
                return Some(Ok((key, value)));
            }
            let below =
                Level::open(self.snapshot, level.node.child(&piece), level.bounds.below(&piece), self.direction);
            self.entered.push(below);
            self.path.extend_from_slice(&piece);
        }
    }
}
