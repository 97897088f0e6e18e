//! Bounds on the shape of values.
//!
//! Arrays and objects share their parts, so a short loop can build a value that is very deep, or that doubles at each
//! step and would take for ever to walk. Each therefore carries its extent, which a front end can check at no cost.

use super::Value;

/// The deepest nesting of arrays and objects that a query may build or a document hold.
pub const MAX_VALUE_DEPTH: usize = 1024;

/// The most [`Value::parts`] in one value, a shared part counting each time that it appears. That is about 1 GiB.
pub const MAX_VALUE_PARTS: usize = 1 << 24;

/// A query that builds a larger value is not brief. Shared parts cost nothing to build, and as much as any to compare.
const MAX_BRIEF_PARTS: u32 = 1 << 14;

/// About the memory that one field takes.
const BYTES_PER_PART: usize = 64;

/// Values up to this depth are dropped without a look at the stack.
const SHALLOW_DEPTH: u32 = 8;

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Extent {
    /// The depth of the deepest child.
    depth: u32,
    parts: u32,
}

impl Extent {
    pub(super) fn of<'a>(children: impl IntoIterator<Item = &'a Value>) -> Self {
        let mut extent = Self::default();
        children.into_iter().for_each(|child| extent.add(child));
        extent
    }

    pub(super) fn add(&mut self, child: &Value) {
        self.depth = self.depth.max(child.depth() as u32);
        self.parts = self.parts.saturating_add(1).saturating_add(child.parts() as u32);
        if self.parts > MAX_BRIEF_PARTS {
            dunlin_host::haste::leave();
        }
    }

    /// Takes out the parts of a former child. Its depth still counts, and a count that has overflowed stays so.
    pub(super) fn remove(&mut self, child: &Value) {
        if self.parts < u32::MAX {
            self.parts -= 1 + child.parts() as u32;
        }
    }

    /// Drops `children` on a stack that has room for it.
    pub(super) fn release<T>(self, children: &mut Vec<T>) {
        if self.depth > SHALLOW_DEPTH {
            with_stack(|| children.clear());
        }
    }
}

impl Value {
    fn extent(&self) -> Option<Extent> {
        match self {
            Self::Array(array) => Some(array.extent()),
            Self::Object(object) => Some(object.extent()),
            Self::Runtime(value) => value.contents()?.extent(),
            _ => None,
        }
    }

    /// How many arrays and objects enclose its deepest part. This takes constant time.
    pub fn depth(&self) -> usize {
        self.extent().map_or(0, |extent| extent.depth as usize + 1)
    }

    /// How many elements and fields it has at all depths, plus one for each 64 bytes of a string or of binary data.
    /// This takes constant time.
    pub fn parts(&self) -> usize {
        match self {
            Self::String(text) => text.len() / BYTES_PER_PART,
            Self::Bytes(bytes) => bytes.len() / BYTES_PER_PART,
            _ => self.extent().map_or(0, |extent| extent.parts as usize),
        }
    }

    /// Whether it is within [`MAX_VALUE_DEPTH`] and [`MAX_VALUE_PARTS`].
    pub fn is_within_limits(&self) -> bool {
        self.depth() <= MAX_VALUE_DEPTH && self.parts() <= MAX_VALUE_PARTS
    }
}

/// Runs one level of a recursion, on a new stack if this one is nearly used up.
pub(crate) fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(64 << 10, 1 << 20, level)
}
