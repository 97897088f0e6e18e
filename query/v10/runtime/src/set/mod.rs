//! Lazy sets.
//!
//! A [`Set`] is a recipe: a tree of steps such as "map this index scan, then take ten". Making one reads nothing.
//! To read it, a [`reader::Reader`] is opened on the tree, and elements are pulled through it one at a time, so a page
//! costs what it reads. At any point a reader can describe what it has left as another set:
//!
//! ```text
//! Take(Map(Scan), 10)  --read 4-->  Take(Map(Scan after the 4th entry), 6)
//! ```
//!
//! That set, serialized, is the cursor. So no step needs a notion of position of its own, and reading the next page is
//! no different from reading the first.

mod advice;
mod consume;
mod plan;
mod reader;
mod scan;

use std::cmp;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use dunlin_model::{Array, Rank, RuntimeValue, Selection, Text, Timestamp, Value};

use crate::cursor::compare_encodings;
use crate::failure::Location;
use crate::limits::{DEFAULT_PAGE_SIZE, with_stack};
use crate::{Call, Ordering};

/// A `take` of fewer elements than this makes any set cheap to read in full.
const SMALL_TAKE: usize = 100;

/// A sequence of values that are worked out as they are read.
#[derive(Clone)]
pub struct Set(Arc<Node>);

struct Node {
    step: Step,
    page_size: usize,
    may_read_much: bool,
}

pub(crate) enum Step {
    Elements(Array, Range<usize>),
    Sequence(Range<i32>),
    Scan(Scan),
    Concat(Vec<Set>),
    Reverse(Set),
    Take(Set, usize),
    Drop(Set, usize),
    Distinct(Set),
    Order(Set, Vec<Ordering>),
    Filter(Set, Stage),
    Map(Set, Stage),
    FlatMap(Set, Stage),
    Group(Set, Stage),
    PageSize(Set, usize),
}

/// The documents of a collection or of an index.
#[derive(Clone)]
pub(crate) struct Scan {
    pub(crate) selection: Arc<Selection>,
    /// The time of the `at` that it was made under.
    pub(crate) time: Option<Timestamp>,
    pub(crate) is_reversed: bool,
    /// The position of the last entry that an earlier page read.
    pub(crate) after: Option<Bytes>,
    /// Where it was made, if performance hints are on.
    pub(crate) location: Option<Location>,
}

/// A function that a set will apply to its elements, and the circumstances in which it was given.
#[derive(Debug, Clone)]
pub struct Stage {
    pub(crate) function: Value,
    pub(crate) time: Option<Timestamp>,
    pub(crate) location: Option<Location>,
}

impl Set {
    pub(crate) fn new(step: Step) -> Self {
        let (page_size, may_read_much) = match &step {
            Step::Elements(..) | Step::Sequence(_) => (DEFAULT_PAGE_SIZE, false),
            Step::Scan(_) => (DEFAULT_PAGE_SIZE, true),
            Step::Concat(sets) => (DEFAULT_PAGE_SIZE, sets.iter().any(Self::may_read_much)),
            Step::PageSize(inner, size) => (*size, inner.may_read_much()),
            Step::Take(inner, count) => (inner.page_size(), *count >= SMALL_TAKE && inner.may_read_much()),
            Step::Reverse(inner)
            | Step::Drop(inner, _)
            | Step::Distinct(inner)
            | Step::Order(inner, _)
            | Step::Filter(inner, _)
            | Step::Map(inner, _)
            | Step::Group(inner, _)
            | Step::FlatMap(inner, _) => (inner.page_size(), inner.may_read_much()),
        };
        Self(Arc::new(Node { step, page_size, may_read_much }))
    }

    pub(crate) fn step(&self) -> &Step {
        &self.0.step
    }

    pub(crate) fn may_read_much(&self) -> bool {
        self.0.may_read_much
    }

    /// The number of elements in a page unless the reader asks for another.
    pub fn page_size(&self) -> usize {
        self.0.page_size
    }

    /// The elements of an array. Any other value makes a set of itself alone.
    pub fn from_array(array: Value) -> Self {
        let array = if let Value::Array(array) = array { array } else { vec![array].into() };
        let whole = 0..array.len();
        Self::new(Step::Elements(array, whole))
    }

    /// The integers in `range`.
    pub fn sequence(range: Range<i32>) -> Self {
        Self::new(Step::Sequence(range))
    }

    /// This set, and then `other`.
    #[must_use]
    pub fn concat(self, other: Self) -> Self {
        Self::new(Step::Concat(vec![self, other]))
    }

    /// This set from its last element to its first.
    #[must_use]
    pub fn reverse(self) -> Self {
        if let Step::Reverse(inner) = self.step() { inner.clone() } else { Self::new(Step::Reverse(self)) }
    }

    /// The first `count` elements.
    #[must_use]
    pub fn take(self, count: usize) -> Self {
        Self::new(Step::Take(self, count))
    }

    /// All but the first `count` elements.
    #[must_use]
    pub fn skip(self, count: usize) -> Self {
        Self::new(Step::Drop(self, count))
    }

    /// The different elements, sorted.
    #[must_use]
    pub fn distinct(self) -> Self {
        Self::new(Step::Distinct(self))
    }

    /// The elements sorted by `orderings`, or by themselves if there are none.
    #[must_use]
    pub fn order(self, orderings: Vec<Ordering>) -> Self {
        Self::new(Step::Order(self, orderings))
    }

    /// The elements for which `predicate` holds.
    #[must_use]
    pub fn filter(self, predicate: Stage) -> Self {
        Self::new(Step::Filter(self, predicate))
    }

    /// What `mapper` gives for each element.
    #[must_use]
    pub fn map(self, mapper: Stage) -> Self {
        Self::new(Step::Map(self, mapper))
    }

    /// The elements of the sets that `mapper` gives.
    #[must_use]
    pub fn flat_map(self, mapper: Stage) -> Self {
        Self::new(Step::FlatMap(self, mapper))
    }

    /// An object `{ key, values }` for each value that `key` gives, in their order.
    #[must_use]
    pub fn group_by(self, key: Stage) -> Self {
        Self::new(Step::Group(self, key))
    }

    /// The same elements, in pages of `size`.
    #[must_use]
    pub fn with_page_size(self, size: usize) -> Self {
        Self::new(Step::PageSize(self, size))
    }
}

impl Call<'_> {
    /// The documents that `selection` picks, at the time of the enclosing `at`.
    pub fn documents(&self, selection: Selection) -> Set {
        let location = self.state.options.performance_hints.then(|| self.site.location());
        let time = self.state.context.at_time;
        Set::new(Step::Scan(Scan { selection: selection.into(), time, is_reversed: false, after: None, location }))
    }
}

impl From<Set> for Value {
    fn from(set: Set) -> Self {
        Self::runtime(set)
    }
}

impl RuntimeValue for Set {
    fn type_name(&self) -> Text {
        Text::new_static("Set<Any>")
    }

    fn rank(&self) -> Rank {
        Rank::Set
    }

    /// Sets are equal if they are made the same way, whatever their elements.
    fn compare(&self, other: &Value) -> Option<cmp::Ordering> {
        Some(compare_encodings(self, other.downcast()?, |encoder, set| encoder.set(set)))
    }
}

impl fmt::Debug for Set {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("[set]")
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        with_stack(|| self.step = Step::Sequence(0..0));
    }
}
