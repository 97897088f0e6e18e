//! Pulling elements through a set.

use std::ops::Range;

use dunlin_model::{Array, Value, limits};

use super::scan::OpenScan;
use super::{Set, Stage, Step};
use crate::effect::Context;
use crate::evaluate::verdict;
use crate::failure::Site;
use crate::limits::{DEFAULT_PAGE_SIZE, Parts, SETS_PER_FRAME, with_stack};
use crate::{Effect, Failure, Interpreter, Ordering, Result, compare};

/// To tell whether a page is the last, a filter tries this many more elements, and as many again as it has tried so
/// far. Then it gives up and answers "perhaps not", so that a page never costs the whole set.
const MIN_LOOK_AHEAD: usize = 64;

/// How a set is about to be read.
#[derive(Clone, Copy)]
pub(super) struct Demand {
    pub(super) is_reversed: bool,
    /// About how many elements will be taken, which sizes the first read from storage.
    pub(super) count: usize,
}

impl Demand {
    pub(super) fn forward(count: usize) -> Self {
        Self { is_reversed: false, count }
    }
}

/// A set that is being read.
pub(super) struct Reader {
    state: State,
    demand: Demand,
}

enum State {
    Elements(Array, Range<usize>),
    Sequence(Range<i32>),
    Scan(Box<OpenScan>),
    /// The sets that follow the open one are kept last first, and already face the right way.
    Concat {
        open: Option<Box<Reader>>,
        following: Vec<Set>,
    },
    Take(Box<Reader>, usize),
    Filter {
        inner: Box<Reader>,
        predicate: Stage,
        tried: usize,
    },
    Map(Box<Reader>, Stage),
    FlatMap {
        outer: Box<Reader>,
        mapper: Stage,
        open: Option<Box<Reader>>,
    },
}

impl Reader {
    pub(super) fn open(interpreter: &mut Interpreter<'_>, set: &Set, demand: Demand) -> Result<Box<Self>> {
        interpreter.hint_at_index(set);
        interpreter.nested(|interpreter| {
            let mut inner = |set, demand| Self::open(interpreter, set, demand);
            let state = match set.step() {
                Step::Elements(array, range) => State::Elements(array.clone(), range.clone()),
                Step::Sequence(range) => State::Sequence(range.clone()),
                Step::Scan(scan) => State::Scan(OpenScan::new(interpreter, scan, demand)?.into()),
                Step::Concat(_) => State::Concat { open: None, following: vec![facing(set.clone(), demand)] },
                Step::Reverse(set) => return inner(set, Demand { is_reversed: !demand.is_reversed, ..demand }),
                Step::PageSize(set, _) => return inner(set, demand),
                Step::Take(..) | Step::Drop(..) if demand.is_reversed => elements(interpreter.collect(set)?),
                Step::Take(set, count) => State::Take(inner(set, Demand::forward(demand.count.min(*count)))?, *count),
                Step::Drop(set, count) => return Self::open_after(interpreter, set, *count, demand),
                Step::Distinct(set) => elements(distinct(interpreter, set)?),
                Step::Group(set, key) => elements(grouped(interpreter, set, key)?),
                Step::Order(set, orderings) if orderings.is_empty() => elements(sorted(interpreter, set, &[])?),
                Step::Order(set, orderings) => return Self::open_ordered(interpreter, set, orderings, demand),
                Step::Filter(set, predicate) => {
                    let inner = inner(set, Demand { count: demand.count.max(DEFAULT_PAGE_SIZE), ..demand })?;
                    State::Filter { inner, predicate: predicate.clone(), tried: 0 }
                }
                Step::Map(set, mapper) => State::Map(inner(set, demand)?, mapper.clone()),
                Step::FlatMap(set, mapper) => {
                    State::FlatMap { outer: inner(set, demand)?, mapper: mapper.clone(), open: None }
                }
            };
            Ok(Box::new(Self { state, demand }))
        })
    }

    fn open_after(interpreter: &mut Interpreter<'_>, set: &Set, count: usize, demand: Demand) -> Result<Box<Self>> {
        let mut reader = Self::open(interpreter, set, Demand::forward(demand.count.saturating_add(count)))?;
        for _ in 0..count {
            if reader.next(interpreter)?.is_none() {
                break;
            }
        }
        Ok(reader)
    }

    /// In reverse each criterion turns round, and ties keep their order, as in Fauna.
    fn open_ordered(
        interpreter: &mut Interpreter<'_>,
        set: &Set,
        orderings: &[Ordering],
        demand: Demand,
    ) -> Result<Box<Self>> {
        let mut orderings = orderings.to_vec();
        orderings.iter_mut().for_each(|ordering| ordering.is_descending ^= demand.is_reversed);
        let state = elements(sorted(interpreter, set, &orderings)?);
        Ok(Box::new(Self { state, demand: Demand::forward(demand.count) }))
    }

    pub(super) fn next(&mut self, interpreter: &mut Interpreter<'_>) -> Result<Option<Value>> {
        let demand = self.demand;
        interpreter.nested(|interpreter| match &mut self.state {
            State::Elements(array, range) => Ok(next_in(range, demand).map(|position| array[position].clone())),
            State::Sequence(range) => Ok(next_in(range, demand).map(Value::Int)),
            State::Scan(scan) => scan.next(interpreter),
            State::Concat { open, following } => loop {
                if let Some(element) = next_of(open, interpreter)? {
                    return Ok(Some(element));
                }
                let Some(set) = next_part(interpreter, following)? else { return Ok(None) };
                *open = Some(Self::open(interpreter, &set, Demand::forward(demand.count))?);
            },
            State::Take(_, 0) => Ok(None),
            State::Take(inner, count) => {
                *count -= 1;
                inner.next(interpreter)
            }
            State::Filter { inner, predicate, tried } => loop {
                let Some(element) = inner.next(interpreter)? else { return Ok(None) };
                *tried += 1;
                if interpreter.run_stage(predicate, &element, |result| verdict(&result))? {
                    return Ok(Some(element));
                }
            },
            State::Map(inner, mapper) => {
                inner.next(interpreter)?.map(|element| interpreter.run_stage(mapper, &element, Ok)).transpose()
            }
            State::FlatMap { outer, mapper, open } => loop {
                if let Some(element) = next_of(open, interpreter)? {
                    return Ok(Some(element));
                }
                let Some(element) = outer.next(interpreter)? else { return Ok(None) };
                *open = Some(open_mapped(interpreter, mapper, &element, demand)?);
            },
        })
    }

    /// Whether there may be another element. It is sure of "no", and it leaves the reader unfit for further use.
    pub(super) fn may_have_more(&mut self, interpreter: &mut Interpreter<'_>) -> Result<bool> {
        let demand = Demand { count: 1, ..self.demand };
        interpreter.nested(|interpreter| match &mut self.state {
            State::Elements(..) | State::Sequence(_) => Ok(self.next(interpreter)?.is_some()),
            State::Scan(scan) => scan.skip(interpreter),
            State::Take(inner, count) => Ok(*count > 0 && inner.may_have_more(interpreter)?),
            State::Map(inner, _) => inner.may_have_more(interpreter),
            State::Concat { open, following } => loop {
                if open.as_mut().map_or(Ok(false), |open| open.may_have_more(interpreter))? {
                    return Ok(true);
                }
                let Some(set) = next_part(interpreter, following)? else { return Ok(false) };
                *open = Some(Self::open(interpreter, &set, Demand::forward(1))?);
            },
            State::Filter { inner, predicate, tried } => {
                for _ in 0..MIN_LOOK_AHEAD + *tried {
                    let Some(element) = inner.next(interpreter)? else { return Ok(false) };
                    if interpreter.run_stage(predicate, &element, |result| verdict(&result))? {
                        return Ok(true);
                    }
                }
                inner.may_have_more(interpreter)
            }
            State::FlatMap { outer, mapper, open } => {
                for _ in 0..MIN_LOOK_AHEAD {
                    if open.as_mut().map_or(Ok(false), |open| open.may_have_more(interpreter))? {
                        return Ok(true);
                    }
                    let Some(element) = outer.next(interpreter)? else { return Ok(false) };
                    *open = Some(open_mapped(interpreter, mapper, &element, demand)?);
                }
                Ok(true)
            }
        })
    }

    /// The elements that have not been read, in the order in which they would be.
    pub(super) fn rest(&self) -> Set {
        with_stack(|| match &self.state {
            State::Elements(array, range) => {
                facing(Set::new(Step::Elements(array.clone(), range.clone())), self.demand)
            }
            State::Sequence(range) => facing(Set::sequence(range.clone()), self.demand),
            State::Scan(scan) => scan.rest(),
            State::Concat { open, following } => {
                let open = open.iter().map(|open| open.rest());
                Set::new(Step::Concat(open.chain(following.iter().rev().cloned()).collect()))
            }
            State::Take(inner, count) => inner.rest().take(*count),
            State::Filter { inner, predicate, .. } => inner.rest().filter(predicate.clone()),
            State::Map(inner, mapper) => inner.rest().map(mapper.clone()),
            State::FlatMap { outer, mapper, open } => {
                // Turning twice leaves the outer set as it is, and reverses each set that the mapper gives.
                let later = facing(facing(outer.rest(), self.demand).flat_map(mapper.clone()), self.demand);
                match open {
                    Some(open) => open.rest().concat(later),
                    None => later,
                }
            }
        })
    }
}

impl Drop for Reader {
    fn drop(&mut self) {
        with_stack(|| self.state = State::Sequence(0..0));
    }
}

fn facing(set: Set, demand: Demand) -> Set {
    if demand.is_reversed { set.reverse() } else { set }
}

fn elements(values: Vec<Value>) -> State {
    let whole = 0..values.len();
    State::Elements(values.into(), whole)
}

fn next_in<T>(range: &mut impl DoubleEndedIterator<Item = T>, demand: Demand) -> Option<T> {
    if demand.is_reversed { range.next_back() } else { range.next() }
}

fn next_of(open: &mut Option<Box<Reader>>, interpreter: &mut Interpreter<'_>) -> Result<Option<Value>> {
    open.as_mut().map_or(Ok(None), |open| open.next(interpreter))
}

/// The next set that is no concatenation. Those are taken apart in a loop, because a fold can make thousands of them.
fn next_part(interpreter: &mut Interpreter<'_>, following: &mut Vec<Set>) -> Result<Option<Set>> {
    while let Some(set) = following.pop() {
        interpreter.check_deadline()?;
        match set.step() {
            Step::Concat(parts) => following.extend(parts.iter().rev().cloned()),
            Step::Reverse(inner) if let Step::Concat(parts) = inner.step() => {
                following.extend(parts.iter().cloned().map(Set::reverse));
            }
            _ => return Ok(Some(set)),
        }
    }
    Ok(None)
}

fn open_mapped(
    interpreter: &mut Interpreter<'_>,
    mapper: &Stage,
    element: &Value,
    demand: Demand,
) -> Result<Box<Reader>> {
    let as_set = |result: Value| result.downcast().cloned().ok_or_else(|| Failure::type_mismatch("Set<Any>", &result));
    let set = interpreter.run_stage(mapper, element, as_set)?;
    let context = Context { at_time: mapper.time, ..interpreter.state.context };
    interpreter.within(context, |interpreter| Reader::open(interpreter, &set, demand))
}

fn sorted(interpreter: &mut Interpreter<'_>, set: &Set, orderings: &[Ordering]) -> Result<Vec<Value>> {
    let elements = interpreter.collect(set)?;
    interpreter.sort(elements, orderings)
}

fn grouped(interpreter: &mut Interpreter<'_>, set: &Set, key: &Stage) -> Result<Vec<Value>> {
    let (elements, mut parts) = (interpreter.collect(set)?, Parts::default());
    interpreter.prefetch(&elements)?;
    let keys = elements.iter().map(|element| interpreter.run_stage(key, element, |key| parts.add(key)));
    let keys = keys.collect::<Result<Vec<_>>>()?;
    interpreter.group(&elements, &keys)
}

fn distinct(interpreter: &mut Interpreter<'_>, set: &Set) -> Result<Vec<Value>> {
    let mut elements = sorted(interpreter, set, &[])?;
    elements.dedup_by(|later, earlier| compare(earlier, later).is_eq());
    Ok(elements)
}

impl Interpreter<'_> {
    /// Runs `work` for a set that lies within another.
    fn nested<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.check_deadline()?;
        let limit = SETS_PER_FRAME * limits().stack_frames;
        if self.state.set_depth >= limit {
            return Err(Failure::stack_overflow("nested sets", limit));
        }
        self.state.set_depth += 1;
        let result = with_stack(|| work(self));
        self.state.set_depth -= 1;
        result
    }

    /// Applies the function of `stage` to `element`, and `accept` to the result.
    ///
    /// It may not write: how often it runs depends on how the set is read.
    pub(crate) fn run_stage<T>(
        &mut self,
        stage: &Stage,
        element: &Value,
        accept: impl FnOnce(Value) -> Result<T>,
    ) -> Result<T> {
        let context = Context { at_time: stage.time, ..self.state.context }.limited(Effect::Read, "set functions");
        let site = stage.location.as_ref().map_or_else(Site::nowhere, Site::from);
        self.within(context, |this| {
            this.in_frame(site, |this| accept(this.apply_at(&stage.function, std::slice::from_ref(element), site)?))
        })
    }
}
