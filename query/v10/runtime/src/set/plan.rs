//! What a set would read, told from its recipe alone.

use dunlin_model::{CollectionId, Error, Object, Selection, Value};
use dunlin_syntax::Lambda;

use super::{Scan, Set, Stage, Step};
use crate::cursor::compare_encodings;
use crate::function::{Closure, function_name};
use crate::{Failure, Interpreter, Result};

/// The most steps that a plan describes. Sets share their parts, so a short loop can make billions.
const MAX_PLAN_STEPS: usize = 256;

#[derive(Default)]
struct Plan {
    reads: Vec<Value>,
    in_memory: Vec<Value>,
    hints: Vec<Value>,
    steps: usize,
}

impl Scan {
    /// Whether it has no terms and no range, and so passes every entry.
    pub(super) fn is_unbounded(&self) -> bool {
        let Selection { terms, from, to, .. } = &*self.selection;
        terms.is_empty() && from.is_empty() && to.is_empty()
    }
}

impl Set {
    /// Whether it is made just as `other` is, from the same `map` or `flatMap`: what a recursive function gives.
    pub(crate) fn repeats(&self, other: &Self) -> bool {
        // Comparing whole sets is slow, so the text of their functions is told apart first.
        self.outermost_mapper().zip(other.outermost_mapper()).is_some_and(|(left, right)| std::ptr::eq(left, right))
            && compare_encodings(self, other, |encoder, set| encoder.set(set)).is_eq()
    }

    fn outermost_mapper(&self) -> Option<&Lambda> {
        match self.beneath_selection().step() {
            Step::Map(_, stage) | Step::FlatMap(_, stage) => Some(&stage.function.downcast::<Closure>()?.lambda),
            _ => None,
        }
    }

    /// The selection that its elements are present documents of, unless it has others, or several sources.
    pub fn source(&self) -> Option<&Selection> {
        match self.beneath_selection().step() {
            Step::Scan(scan) if scan.time.is_none() => Some(&scan.selection),
            _ => None,
        }
    }

    /// The set under the steps that only choose and order elements, as they are at present.
    fn beneath_selection(&self) -> &Self {
        let mut set = self;
        loop {
            set = match set.step() {
                Step::Filter(inner, Stage { time: None, .. })
                | Step::Reverse(inner)
                | Step::Take(inner, _)
                | Step::Drop(inner, _)
                | Step::Distinct(inner)
                | Step::Order(inner, _)
                | Step::PageSize(inner, _) => inner,
                _ => return set,
            };
        }
    }
}

impl Interpreter<'_> {
    /// The ranges that `set` reads, the steps that it takes in memory, and the indexes that would save it work.
    pub fn explain(&mut self, set: &Set) -> Result<Object> {
        let mut plan = Plan::default();
        self.add_to_plan(set, false, false, &mut plan)?;
        let lists = [("reads", plan.reads), ("inMemory", plan.in_memory), ("hints", plan.hints)];
        Ok(lists.into_iter().map(|(name, list)| (name, list.into())).collect())
    }

    /// `is_advised` tells that a step further out has given the advice for this one's scan.
    fn add_to_plan(&mut self, set: &Set, is_reversed: bool, is_advised: bool, plan: &mut Plan) -> Result<()> {
        plan.steps += 1;
        if plan.steps > MAX_PLAN_STEPS {
            return Err(Failure::value_too_large(format!("number of steps to explain exceeds limit {MAX_PLAN_STEPS}")));
        }
        let advice = self.advice(set).filter(|_| !is_advised).map(|(_, advice)| advice);
        let is_advised = is_advised || advice.is_some();
        plan.hints.extend(advice.map(Value::from));
        let (inner, step, is_reversible) = match set.step() {
            Step::Elements(..) | Step::Sequence(_) => return Ok(()),
            Step::Scan(scan) => return self.describe_scan(scan, is_reversed).map(|read| plan.reads.push(read.into())),
            Step::Concat(sets) => {
                return sets.iter().try_for_each(|set| self.add_to_plan(set, is_reversed, false, plan));
            }
            Step::Reverse(inner) => return self.add_to_plan(inner, !is_reversed, is_advised, plan),
            Step::PageSize(inner, _) => return self.add_to_plan(inner, is_reversed, is_advised, plan),
            Step::Filter(inner, stage) => (inner, format!("where({})", self.describe_stage(stage)), true),
            Step::Map(inner, stage) => (inner, format!("map({})", self.describe_stage(stage)), true),
            Step::FlatMap(inner, stage) => (inner, format!("flatMap({})", self.describe_stage(stage)), true),
            Step::Group(inner, stage) => (inner, format!("groupBy({})", self.describe_stage(stage)), false),
            Step::Take(inner, count) => (inner, format!("take({count})"), false),
            Step::Drop(inner, count) => (inner, format!("drop({count})"), false),
            Step::Distinct(inner) => (inner, "distinct()".to_owned(), false),
            Step::Order(inner, orderings) => {
                let criteria = orderings.iter().map(|ordering| match self.describe_stage(&ordering.accessor) {
                    accessor if ordering.is_descending => format!("desc({accessor})"),
                    accessor => accessor,
                });
                (inner, format!("order({})", Vec::from_iter(criteria).join(", ")), false)
            }
        };
        crate::limits::with_stack(|| self.add_to_plan(inner, is_reversed && is_reversible, is_advised, plan))?;
        plan.in_memory.push(step.into());
        plan.in_memory.extend((is_reversed && !is_reversible).then(|| "reverse()".into()));
        Ok(())
    }

    fn describe_scan(&mut self, scan: &Scan, is_reversed: bool) -> Result<Object> {
        let Selection { collection, index, terms, from, to } = &*scan.selection;
        if !self.transaction_at(scan.time).can_read(*collection) {
            return Err(Error::PermissionDenied.into());
        }
        Ok(Object::from_iter([
            ("collection", self.collection_name(*collection).unwrap_or_default().into()),
            ("index", index.clone().map_or(Value::Null, Value::from)),
            ("terms", terms.clone().into()),
            ("from", from.clone().into()),
            ("to", to.clone().into()),
            ("reversed", (scan.is_reversed ^ is_reversed).into()),
            ("fullScan", scan.is_unbounded().into()),
        ]))
    }

    /// The text of its function, unless that is part of a schema that the caller may not read.
    fn describe_stage(&self, stage: &Stage) -> String {
        match stage.function.downcast::<Closure>().map(|closure| &closure.lambda) {
            Some(lambda) if lambda.source.is_query() || self.transaction.can_read(CollectionId::FUNCTION) => {
                lambda.to_string()
            }
            _ => function_name(&stage.function).map_or_else(|| "...".to_owned(), ToString::to_string),
        }
    }
}
