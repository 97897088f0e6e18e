//! The algebra of sets, as a merge of streams that are in one order.
//!
//! Elements that cover the same values form a run, and the operations work run by run, as Fauna's do:
//!
//! | Operation | Result for a run |
//! |---|---|
//! | Union | The run of the input that has the longest |
//! | Intersection | As much of the first input's run as every input has |
//! | Difference | The first input's run, unless another input has one |
//! | Distinct, Join | One element |
//!
//! An input that has fallen behind is not read to catch up. After a few steps it is opened again further on, so a
//! small set is intersected with a large one at the cost of the small one.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashSet, VecDeque};

use dunlin_v4_values::{Failure, Result, sort_key, with_stack};

use super::element::Element;
use super::stream::{Reading, Stream};
use super::window::{Cut, Window};
use super::{Kind, Set};
use crate::Evaluator;

/// Opening a scan costs about as much as this many steps.
const STEPS_PER_SEEK: usize = 16;

/// The longest run that is held in memory, as one is that two inputs share.
const MAX_RUN_ELEMENTS: usize = 1 << 20;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Operation {
    Union,
    Intersection,
    Difference,
    Distinct,
}

pub(super) struct Merge {
    operation: Operation,
    inputs: Vec<Input>,
    /// The unfinished inputs by their next keys, for a union or a join.
    queue: BinaryHeap<Reverse<(Vec<u8>, usize)>>,
    /// The inputs give whole runs, which this cuts down.
    window: Window,
    ready: VecDeque<Element>,
    /// The last element of `Distinct`, whose run is passed over only if another element is wanted.
    given: Option<Head>,
}

/// A stream, and the element that it is at.
pub(super) struct Input {
    set: Set,
    reading: Reading,
    stream: Stream,
    head: Option<Head>,
}

#[derive(Clone)]
struct Head {
    /// Ascends in the direction of the walk.
    key: Vec<u8>,
    element: Element,
}

impl Merge {
    /// As in Fauna, an input that the caller may not read is left out, unless it is the one to take from.
    pub(super) fn open(
        evaluator: &mut Evaluator,
        operation: Operation,
        sets: &[Set],
        reading: &Reading,
    ) -> Result<Option<Self>> {
        let window = match operation {
            Operation::Distinct => reading.window.by_values(),
            _ => reading.window.widened(),
        };
        let (mut inner, mut inputs) = (Reading { window, ..*reading }, Vec::with_capacity(sets.len()));
        for (index, set) in sets.iter().enumerate() {
            let is_minuend = operation == Operation::Difference && index == 0;
            match Input::open(evaluator, set, if is_minuend { reading } else { &inner })? {
                Some(input) => inputs.push(input),
                None if is_minuend => return Ok(None),
                None => {}
            }
            inner.with_sources &= operation != Operation::Difference;
        }
        Ok((!inputs.is_empty()).then(|| Self::new(operation, inputs, reading)))
    }

    pub(super) fn new(operation: Operation, inputs: Vec<Input>, reading: &Reading) -> Self {
        let heads = inputs.iter().enumerate().filter_map(|(index, input)| Some((input.head.as_ref()?, index)));
        let queue = heads.map(|(head, index)| Reverse((head.key.clone(), index))).collect();
        Self { operation, inputs, queue, window: reading.window.clone(), ready: VecDeque::new(), given: None }
    }

    pub(super) fn next(&mut self, evaluator: &mut Evaluator) -> Result<Option<Element>> {
        loop {
            while let Some(element) = self.ready.pop_front() {
                if self.window.contains(&element)? {
                    return Ok(Some(element));
                }
            }
            let is_finished = match self.operation {
                Operation::Union => !self.unite(evaluator)?,
                Operation::Intersection => !self.intersect(evaluator)?,
                Operation::Difference => return self.subtract(evaluator),
                Operation::Distinct => return self.next_distinct(evaluator),
            };
            if is_finished {
                return Ok(None);
            }
        }
    }

    /// Takes the inputs that are at the least key out of the queue.
    fn leaders(&mut self) -> Vec<usize> {
        let Some(Reverse((key, first))) = self.queue.pop() else { return Vec::new() };
        let mut leaders = vec![first];
        while self.queue.peek().is_some_and(|Reverse((next, _))| *next == key) {
            leaders.extend(self.queue.pop().map(|Reverse((_, index))| index));
        }
        leaders
    }

    fn enqueue(&mut self, index: usize) {
        self.queue.extend(self.inputs[index].head.as_ref().map(|head| Reverse((head.key.clone(), index))));
    }

    /// Makes the next elements ready, and says whether there were any.
    fn unite(&mut self, evaluator: &mut Evaluator) -> Result<bool> {
        let leaders = self.leaders();
        if let [only] = leaders[..] {
            self.ready.extend(self.inputs[only].step(evaluator)?);
        } else {
            let runs = leaders.iter().map(|&index| self.inputs[index].run(evaluator)).collect::<Result<Vec<_>>>()?;
            let sources = sources(runs.iter().filter_map(|run| run.first()));
            let longest = runs.into_iter().rev().max_by_key(Vec::len).unwrap_or_default();
            self.ready.extend(longest.into_iter().map(|element| Element { sources: sources.clone(), ..element }));
        }
        leaders.iter().for_each(|&index| self.enqueue(index));
        Ok(!leaders.is_empty())
    }

    fn intersect(&mut self, evaluator: &mut Evaluator) -> Result<bool> {
        loop {
            let Some(heads) = self.inputs.iter().map(|input| input.head.as_ref()).collect::<Option<Vec<_>>>() else {
                return Ok(false);
            };
            let Some(furthest) = heads.iter().copied().max_by_key(|head| &head.key) else { return Ok(false) };
            if heads.iter().all(|head| head.key == furthest.key) {
                break;
            }
            let furthest = furthest.clone();
            self.inputs.iter_mut().try_for_each(|input| input.seek(evaluator, &furthest, false))?;
        }
        let mut runs = self.inputs.iter_mut().map(|input| input.run(evaluator)).collect::<Result<Vec<_>>>()?;
        let sources = sources(runs.iter().filter_map(|run| run.first()));
        let shared = runs.iter().map(Vec::len).min().unwrap_or(0);
        // The same elements must be chosen in both directions.
        let run = runs.swap_remove(0);
        let skipped = if self.inputs[0].reading.backward { run.len() - shared } else { 0 };
        let chosen = run.into_iter().skip(skipped).take(shared);
        self.ready.extend(chosen.map(|element| Element { sources: sources.clone(), ..element }));
        Ok(true)
    }

    fn subtract(&mut self, evaluator: &mut Evaluator) -> Result<Option<Element>> {
        let [first, others @ ..] = self.inputs.as_mut_slice() else { return Ok(None) };
        'candidates: while let Some(candidate) = first.head.clone() {
            for other in others.iter_mut() {
                other.seek(evaluator, &candidate, false)?;
                if other.head.as_ref().is_some_and(|head| head.key == candidate.key) {
                    first.seek(evaluator, &candidate, true)?;
                    continue 'candidates;
                }
            }
            return first.step(evaluator);
        }
        Ok(None)
    }

    fn next_distinct(&mut self, evaluator: &mut Evaluator) -> Result<Option<Element>> {
        if let Some(given) = self.given.take() {
            for index in self.leaders() {
                self.inputs[index].seek(evaluator, &given, true)?;
                self.enqueue(index);
            }
        }
        let leaders = self.leaders();
        let heads = || leaders.iter().filter_map(|&index| self.inputs[index].head.as_ref());
        let (given, sources) = (heads().next().cloned(), sources(heads().map(|head| &head.element)));
        leaders.iter().for_each(|&index| self.enqueue(index));
        self.given = given.clone();
        Ok(given.map(|head| Element { sources, ..head.element }))
    }
}

/// The sets that `elements` came from, each once.
fn sources<'a>(elements: impl Iterator<Item = &'a Element>) -> Vec<Set> {
    let mut seen = HashSet::new();
    let is_new = |source: &&Set| sort_key(source.form()).ok().is_none_or(|key| seen.insert(key));
    elements.flat_map(|element| &element.sources).filter(is_new).cloned().collect()
}

impl Input {
    pub(super) fn open(evaluator: &mut Evaluator, set: &Set, reading: &Reading) -> Result<Option<Self>> {
        let Some(stream) = Stream::open(evaluator, set, reading)? else { return Ok(None) };
        let mut input = Self { set: set.clone(), reading: reading.clone(), stream, head: None };
        input.step(evaluator)?;
        Ok(Some(input))
    }

    pub(super) fn is_finished(&self) -> bool {
        self.head.is_none()
    }

    /// Moves on, and gives the element that it was at.
    fn step(&mut self, evaluator: &mut Evaluator) -> Result<Option<Element>> {
        let head = self.stream.next(evaluator)?.map(|element| {
            let mut key = element.key()?;
            if self.reading.backward {
                // The last byte puts a key after those that it is the start of.
                key.iter_mut().for_each(|byte| *byte = !*byte);
                key.push(u8::MAX);
            }
            Ok::<_, Failure>(Head { key, element })
        });
        Ok(std::mem::replace(&mut self.head, head.transpose()?).map(|head| head.element))
    }

    /// Takes the run that it is at.
    fn run(&mut self, evaluator: &mut Evaluator) -> Result<Vec<Element>> {
        let (key, mut run) = (self.head.as_ref().map(|head| head.key.clone()), Vec::new());
        while self.head.as_ref().is_some_and(|head| Some(&head.key) == key.as_ref()) {
            run.extend(self.step(evaluator)?);
            if run.len() > MAX_RUN_ELEMENTS {
                return Err(Failure::too_large(format_args!("sets may share {MAX_RUN_ELEMENTS} equal elements")));
            }
        }
        Ok(run)
    }

    /// Moves to the run of `target`, or with `past` to what follows that run.
    fn seek(&mut self, evaluator: &mut Evaluator, target: &Head, past: bool) -> Result<()> {
        let mut steps = 0;
        while self.head.as_ref().is_some_and(|head| head.key < target.key || (past && head.key == target.key)) {
            steps += 1;
            if steps == STEPS_PER_SEEK && is_cheap_to_open(&self.set) {
                let mut reading = Reading { expected: STEPS_PER_SEEK, ..self.reading.clone() };
                let cuts = if reading.backward { &mut reading.window.upper } else { &mut reading.window.lower };
                cuts.push(Cut::beside(&target.element, past != reading.backward));
                if let Some(stream) = Stream::open(evaluator, &self.set, &reading)? {
                    self.stream = stream;
                }
            }
            self.step(evaluator)?;
        }
        Ok(())
    }
}

/// A join reads the whole of its source each time.
fn is_cheap_to_open(set: &Set) -> bool {
    with_stack(|| match set.kind() {
        Kind::Documents { .. } | Kind::Match { .. } | Kind::Document(_) | Kind::Singleton(_) => true,
        Kind::Union(sets) | Kind::Intersection(sets) | Kind::Difference(sets) => sets.iter().all(is_cheap_to_open),
        Kind::Distinct(source) | Kind::Reverse(source) | Kind::Filter(source, _) | Kind::Range { source, .. } => {
            is_cheap_to_open(source)
        }
        Kind::Join(..) | Kind::Events(_) => false,
    })
}
