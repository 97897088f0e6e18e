//! Sets: plans for reading documents in order.
//!
//! An element is an index entry: some values, and a document. Elements are ordered by their values and then by their
//! documents, and the algebra of sets looks at the values alone, or at the document if there are none.
//!
//! ```text
//! Paginate(Reverse(Union(Match(a), Range(Match(b), 3, 7))), { after: [5] })
//!
//!   window        from 5          to 5               to 5, and from 3 to 7
//!   direction     forward ─────▶  backward ───────▶  backward
//!                 Reverse         Union              two scans, merged as they are read
//! ```
//!
//! A [`Set`] is only a description. Reading it opens a tree of streams, each of which hands its window down, so the
//! scans at the leaves start where the page does and go no further than it needs.

mod closure;
mod element;
mod history;
mod merge;
mod page;
mod stream;
mod window;

use std::cmp::Ordering;
use std::sync::Arc;

use dunlin_model::{CollectionId, DatabaseId, Object, Rank, Reference, RuntimeValue, Text, Value};
use dunlin_v4_values::{Cast, Failure, Result, Type, collection_ref, same, with_stack};

pub use page::PageRequest;

pub(crate) use closure::{Closure, lambda_effect};
pub(crate) use history::{action_named, invalid_action, unsupported as no_history};

use crate::forms::Ref;

/// A plan for reading. Cloning one is cheap.
#[derive(Debug, Clone)]
pub(crate) struct Set(Arc<Plan>);

#[derive(Debug)]
struct Plan {
    kind: Kind,
    /// What `@set` holds, or the ref that stands for the set. It has every operand, so it bounds their depth too.
    form: Value,
    /// For each value and then the document, whether greater ones come first. Empty if that is not known.
    order: Vec<bool>,
    is_history: bool,
}

#[derive(Debug)]
pub(crate) enum Kind {
    /// Every document of a collection.
    Documents {
        database: Option<DatabaseId>,
        collection: CollectionId,
    },
    Match {
        index: IndexRef,
        terms: Vec<Value>,
    },
    /// A ref that is used as a set. Its events are those of the document.
    Document(Ref),
    Singleton(Ref),
    Union(Vec<Set>),
    Intersection(Vec<Set>),
    Difference(Vec<Set>),
    Distinct(Set),
    Reverse(Set),
    Range {
        source: Set,
        from: Vec<Value>,
        to: Vec<Value>,
    },
    Filter(Set, Closure),
    Join(Set, Target),
    Events(Set),
}

/// What a join makes of each element.
#[derive(Debug)]
pub(crate) enum Target {
    Index(IndexRef),
    Lambda(Closure),
}

/// An index that exists.
#[derive(Debug, Clone)]
pub(crate) struct IndexRef {
    pub(crate) database: Option<DatabaseId>,
    pub(crate) id: i64,
    /// For each of its values, whether greater ones come first.
    pub(crate) descending: Arc<[bool]>,
}

impl Set {
    /// `value`, if it is a set or the ref of a native collection.
    pub(crate) fn of(value: &Value) -> Option<Self> {
        if let Some(set) = value.downcast::<Self>() {
            return Some(set.clone());
        }
        let reference = Ref::of(value)?;
        let collection = reference.as_collection().filter(|collection| collection.is_native())?;
        Some(Self::new(Kind::Documents { database: reference.database, collection }, value.clone(), vec![false]))
    }

    fn new(kind: Kind, form: Value, order: Vec<bool>) -> Self {
        Self(Arc::new(Plan { kind, form, order, is_history: false }))
    }

    /// A set that has the order of `source`.
    fn derived(kind: Kind, form: Value, source: &Self) -> Self {
        Self(Arc::new(Plan { kind, form, order: source.0.order.clone(), is_history: source.0.is_history }))
    }

    pub(crate) fn documents(database: Option<DatabaseId>, collection: CollectionId) -> Self {
        let form = form([("documents", Ref::new(database, collection_ref(collection)).into())]);
        Self::new(Kind::Documents { database, collection }, form, vec![false])
    }

    pub(crate) fn matching(index: IndexRef, terms: Vec<Value>) -> Self {
        let form = partial_form([("match", Some(index.to_value())), ("terms", one_or_more(&terms))]);
        let order = index.order();
        Self::new(Kind::Match { index, terms }, form, order)
    }

    pub(crate) fn document(reference: Ref) -> Self {
        Self::new(Kind::Document(reference.clone()), reference.into(), vec![false])
    }

    pub(crate) fn singleton(reference: Ref) -> Self {
        Self::new(Kind::Singleton(reference.clone()), form([("singleton", reference.into())]), vec![false])
    }

    /// The union, intersection or difference of one or more `sets`.
    pub(crate) fn combination(key: &'static str, kind: fn(Vec<Self>) -> Kind, sets: Vec<Self>) -> Result<Self> {
        let agree = |left: &Plan, right: &Plan| {
            left.is_history == right.is_history
                && left.order.iter().zip(&right.order).all(|(left, right)| left == right)
        };
        if !sets.windows(2).all(|pair| agree(&pair[0].0, &pair[1].0)) {
            return Err(Failure::invalid_argument("Sets are not compatible.").at(key));
        }
        let first = sets.first().ok_or_else(Failure::empty_array)?.clone();
        let operands: Vec<_> = sets.iter().cloned().map(Value::from).collect();
        Ok(Self::derived(kind(sets), partial_form([(key, one_or_more(&operands))]), &first))
    }

    pub(crate) fn distinct(source: Self) -> Self {
        Self::derived(Kind::Distinct(source.clone()), form([("distinct", source.clone().into())]), &source)
    }

    pub(crate) fn reverse(source: Self) -> Self {
        let order = match source.0.order.as_slice() {
            // The document then serves as a value, so the set combines with an index of reversed refs.
            [_] => vec![true, false],
            [values @ .., _] => values.iter().map(|descending| !descending).chain([false]).collect(),
            [] => Vec::new(),
        };
        let (form, is_history) = (form([("reverse", source.clone().into())]), source.0.is_history);
        Self(Arc::new(Plan { kind: Kind::Reverse(source), form, order, is_history }))
    }

    pub(crate) fn range(source: Self, from: Vec<Value>, to: Vec<Value>) -> Self {
        let form = partial_form([
            ("range", Some(source.clone().into())),
            ("from", one_or_more(&from)),
            ("to", one_or_more(&to)),
        ]);
        Self::derived(Kind::Range { source: source.clone(), from, to }, form, &source)
    }

    pub(crate) fn filter(source: Self, predicate: Closure) -> Self {
        let form = form([("filter", Value::runtime(predicate.clone())), ("collection", source.clone().into())]);
        Self::derived(Kind::Filter(source.clone(), predicate), form, &source)
    }

    pub(crate) fn join(source: Self, target: Target) -> Self {
        let (with, order) = match &target {
            Target::Index(index) => (index.to_value(), index.order()),
            Target::Lambda(closure) => (Value::runtime(closure.clone()), Vec::new()),
        };
        Self::new(Kind::Join(source.clone(), target), form([("join", source.into()), ("with", with)]), order)
    }

    pub(crate) fn events(source: Self) -> Self {
        let (form, order) = (form([("events", source.clone().into())]), source.0.order.clone());
        Self(Arc::new(Plan { kind: Kind::Events(source), form, order, is_history: true }))
    }

    pub(crate) fn kind(&self) -> &Kind {
        &self.0.kind
    }

    /// Whether its elements are events.
    pub(crate) fn is_history(&self) -> bool {
        self.0.is_history
    }

    pub(crate) fn form(&self) -> &Value {
        &self.0.form
    }
}

impl IndexRef {
    fn to_value(&self) -> Value {
        Ref::new(self.database, Reference::new(CollectionId::INDEX, self.id)).into()
    }

    fn order(&self) -> Vec<bool> {
        self.descending.iter().copied().chain([false]).collect()
    }
}

fn form<const KEYS: usize>(fields: [(&'static str, Value); KEYS]) -> Value {
    partial_form(fields.map(|(key, value)| (key, Some(value))))
}

fn partial_form<const KEYS: usize>(fields: [(&'static str, Option<Value>); KEYS]) -> Value {
    let fields = fields.into_iter().filter_map(|(key, value)| Some((Text::new_static(key), value?)));
    Object::from_distinct(fields.collect()).into()
}

/// One value stands for itself, unless it is an array, which would read back as several.
fn one_or_more(values: &[Value]) -> Option<Value> {
    match values {
        [] => None,
        [only] if only.as_array().is_none() => Some(only.clone()),
        _ => Some(values.to_vec().into()),
    }
}

impl Drop for Plan {
    fn drop(&mut self) {
        let operands = (std::mem::replace(&mut self.kind, Kind::Union(Vec::new())), std::mem::take(&mut self.form));
        with_stack(|| drop(operands));
    }
}

/// A ref that has been used as a set is a ref again.
impl From<Set> for Value {
    fn from(set: Set) -> Self {
        if set.form().as_object().is_some() { Self::runtime(set) } else { set.form().clone() }
    }
}

impl Cast<'_> for Set {
    fn cast(value: &Value) -> Result<Self> {
        let expected: &[_] = if Ref::of(value).is_some() { &[Type::Set] } else { &[Type::Ref, Type::Set] };
        Self::of(value).ok_or_else(|| Failure::expected(expected, value))
    }
}

impl RuntimeValue for Set {
    fn type_name(&self) -> Text {
        Text::new_static("Set")
    }

    fn rank(&self) -> Rank {
        Rank::Set
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        same(self.form(), other.downcast::<Self>()?.form()).then_some(Ordering::Equal)
    }

    fn plain(&self) -> Option<Value> {
        Some(form([("@set", self.form().clone())]))
    }

    fn contents(&self) -> Option<&Value> {
        Some(self.form())
    }
}
