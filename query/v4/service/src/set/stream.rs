//! Reading a set, one element at a time.

use std::ops::Bound;

use dunlin_model::{CollectionId, DatabaseId, Error, Match, MatchScan, Scan, ScanOptions, Selection, Value};
use dunlin_v4_values::{Cast, Failure, Result, with_stack};

use super::element::Element;
use super::merge::{Input, Merge, Operation};
use super::window::{Cut, Window};
use super::{Closure, IndexRef, Kind, Set, Target};
use crate::Evaluator;
use crate::forms::Ref;

/// The most sets that one `Join` merges, which is Fauna's limit on a page.
const MAX_JOINED_SETS: usize = 100_000;

/// The most entries that each of them fetches at first.
const JOINED_SET_ENTRIES: usize = 16;

/// How a set is read.
#[derive(Clone, Default)]
pub(super) struct Reading {
    pub(super) window: Window,
    pub(super) backward: bool,
    /// How many elements will probably be taken, or zero if that is unknown.
    pub(super) expected: usize,
    pub(super) with_sources: bool,
}

/// A set that is being read. It borrows nothing, so lambdas may run between its steps.
pub(super) struct Stream {
    source: Source,
    /// What its elements name as their source, if they are to name this set.
    label: Option<Set>,
}

enum Source {
    Documents(Option<DatabaseId>, Box<Scan>),
    Match(IndexRef, Box<MatchScan>),
    One(Option<Element>),
    /// Another set, opened with a narrower window.
    Part(Box<Stream>),
    Reverse(Box<Stream>),
    Filter(Box<Stream>, Closure),
    Merge(Box<Merge>),
}

impl Stream {
    /// Starts to read `set`, unless the caller may not.
    pub(super) fn open(evaluator: &mut Evaluator, set: &Set, reading: &Reading) -> Result<Option<Self>> {
        evaluator.transaction.charge(0)?;
        let is_source = matches!(
            set.kind(),
            Kind::Documents { .. } | Kind::Match { .. } | Kind::Document(_) | Kind::Singleton(_) | Kind::Reverse(_)
        );
        let label = (is_source && reading.with_sources).then(|| set.clone());
        Ok(with_stack(|| Source::open(evaluator, set, reading))?.map(|source| Self { source, label }))
    }

    pub(super) fn next(&mut self, evaluator: &mut Evaluator) -> Result<Option<Element>> {
        let mut element = match &mut self.source {
            Source::Documents(database, scan) => {
                let row = evaluator.within(*database, |transaction| scan.next(transaction))?;
                row.map(|row| Element::of(Ref::new(*database, row.reference())))
            }
            Source::Match(index, scan) => match evaluator.within(index.database, |it| scan.next(it))? {
                None => None,
                Some(row) => Some(Element {
                    values: row.values()?,
                    descending: Some(index.descending.clone()),
                    ..Element::of(Ref::new(index.database, row.reference()))
                }),
            },
            Source::One(element) => element.take(),
            Source::Part(source) => with_stack(|| source.next(evaluator))?,
            Source::Reverse(source) => with_stack(|| source.next(evaluator))?.map(Element::reversed),
            Source::Filter(source, predicate) => with_stack(|| source.find(evaluator, predicate))?,
            Source::Merge(merge) => with_stack(|| merge.next(evaluator))?,
        };
        if let (Some(element), Some(label)) = (&mut element, &self.label) {
            element.sources = vec![label.clone()];
        }
        Ok(element)
    }

    fn find(&mut self, evaluator: &mut Evaluator, predicate: &Closure) -> Result<Option<Element>> {
        while let Some(element) = self.next(evaluator)? {
            let verdict = evaluator.apply_closure(predicate, &element.to_value())?;
            if bool::cast(&verdict).map_err(|failure| failure.anchored(&predicate.portable().place))? {
                return Ok(Some(element));
            }
        }
        Ok(None)
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let source = std::mem::replace(&mut self.source, Source::One(None));
        with_stack(|| drop(source));
    }
}

impl Source {
    fn open(evaluator: &mut Evaluator, set: &Set, reading: &Reading) -> Result<Option<Self>> {
        let merge = |evaluator: &mut Evaluator, operation, sets: &[Set]| {
            Ok(Merge::open(evaluator, operation, sets, reading)?.map(|merge| Self::Merge(Box::new(merge))))
        };
        match set.kind() {
            Kind::Documents { database, collection } => {
                let is_listed = set.form().as_object().is_none();
                unless_denied(Self::documents(evaluator, *database, *collection, is_listed, reading))
            }
            Kind::Match { index, terms } => unless_denied(Self::matching(evaluator, index, terms, reading)),
            Kind::Document(document) | Kind::Singleton(document) => {
                unless_denied(Self::one(evaluator, document, reading))
            }
            Kind::Union(sets) => merge(evaluator, Operation::Union, sets),
            Kind::Intersection(sets) => merge(evaluator, Operation::Intersection, sets),
            Kind::Difference(sets) => merge(evaluator, Operation::Difference, sets),
            Kind::Distinct(source) => merge(evaluator, Operation::Distinct, std::slice::from_ref(source)),
            Kind::Join(source, target) => Self::join(evaluator, source, target, reading),
            Kind::Reverse(source) => {
                let reading = Reading { window: reading.window.mirrored(), backward: !reading.backward, ..*reading };
                Ok(Stream::open(evaluator, source, &reading)?.map(|stream| Self::Reverse(Box::new(stream))))
            }
            Kind::Range { source, from, to } => {
                let mut reading = reading.clone();
                reading.window.lower.extend((!from.is_empty()).then(|| Cut::new(from, false)));
                reading.window.upper.extend((!to.is_empty()).then(|| Cut::new(to, true)));
                Ok(Stream::open(evaluator, source, &reading)?.map(|stream| Self::Part(Box::new(stream))))
            }
            Kind::Filter(source, predicate) => {
                Ok(Stream::open(evaluator, source, reading)?.map(|it| Self::Filter(Box::new(it), predicate.clone())))
            }
            Kind::Events(source) => Self::open(evaluator, source, reading),
        }
    }

    /// `is_listed` is for a native collection's own ref, which is refused where `Documents` would be empty.
    fn documents(
        evaluator: &mut Evaluator,
        database: Option<DatabaseId>,
        collection: CollectionId,
        is_listed: bool,
        reading: &Reading,
    ) -> Result<Self> {
        let [lower, upper] = reading.window.bounds(&[])?;
        let (Some(from), Some(to)) = (id_bound(lower, 1), id_bound(upper, -1)) else { return Ok(Self::One(None)) };
        let selection = Selection { from, to, ..Selection::all(collection) };
        let options = ScanOptions { reverse: reading.backward, start: None, expected: reading.expected };
        let scan = evaluator.within(database, |transaction| match is_listed && !transaction.can_read(collection) {
            true => Err(Error::PermissionDenied),
            false => transaction.scan_listing(&selection, options),
        });
        Ok(Self::Documents(database, Box::new(scan?)))
    }

    fn matching(evaluator: &mut Evaluator, index: &IndexRef, terms: &[Value], reading: &Reading) -> Result<Self> {
        let [from, to] = reading.window.bounds(&index.descending)?;
        let selection = Match { index: index.id, terms: terms.to_vec(), from, to };
        let scan =
            evaluator.within(index.database, |it| it.scan_match(&selection, reading.backward, reading.expected))?;
        Ok(Self::Match(index.clone(), Box::new(scan)))
    }

    fn one(evaluator: &mut Evaluator, document: &Ref, reading: &Reading) -> Result<Self> {
        // Fauna asks for this privilege, since it reads the set from the document's versions.
        if !evaluator.within(document.database, |transaction| transaction.may_read_history(&document.reference))? {
            return Err(Failure::permission_denied());
        }
        let element = Element::of(document.clone());
        Ok(Self::One((reading.window.contains(&element)? && evaluator.exists(document)?).then_some(element)))
    }

    /// Any element of `source` may lead to the first of the result, so all of them are read.
    fn join(evaluator: &mut Evaluator, source: &Set, target: &Target, reading: &Reading) -> Result<Option<Self>> {
        let Some(mut elements) = Stream::open(evaluator, source, &Reading::default())? else { return Ok(None) };
        let expected =
            if reading.expected == 0 { JOINED_SET_ENTRIES } else { reading.expected.min(JOINED_SET_ENTRIES) };
        let (inner, mut inputs) = (Reading { window: reading.window.by_values(), expected, ..*reading }, Vec::new());
        while let Some(element) = elements.next(evaluator)? {
            let set = match target {
                Target::Index(index) => Set::matching(index.clone(), element.covered()),
                Target::Lambda(closure) => Set::cast(&evaluator.apply_closure(closure, &element.to_value())?)
                    .map_err(|failure| failure.anchored(&closure.portable().place))?,
            };
            inputs.extend(Input::open(evaluator, &set, &inner)?.filter(|input| !input.is_finished()));
            if inputs.len() > MAX_JOINED_SETS {
                return Err(Failure::too_large(format_args!("a join may merge {MAX_JOINED_SETS} sets")));
            }
        }
        Ok(Some(Self::Merge(Box::new(Merge::new(Operation::Distinct, inputs, reading)))))
    }
}

fn unless_denied(source: Result<Source>) -> Result<Option<Source>> {
    match source {
        Err(failure) if failure.errors().iter().any(|error| error.code == "permission denied") => Ok(None),
        source => source.map(Some),
    }
}

/// `bound` as an inclusive end of a selection, unless it leaves nothing. `inwards` leads to the next id inside.
fn id_bound(bound: Bound<Vec<Value>>, inwards: i64) -> Option<Vec<Value>> {
    let id = |prefix: &[Value]| Some(prefix.first()?.as_reference()?.id);
    match bound {
        Bound::Unbounded => Some(Vec::new()),
        Bound::Included(prefix) => Some(id(&prefix).map(Value::Long).into_iter().collect()),
        Bound::Excluded(prefix) => Some(vec![Value::Long(id(&prefix)?.checked_add(inwards)?)]),
    }
}
