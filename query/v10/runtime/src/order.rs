//! Sorting and sameness, for arrays and sets alike.

use std::cmp;

use dunlin_model::{Object, Rank, Value};

use crate::limits::{Parts, within_limits};
use crate::{Document, Interpreter, Result, Stage};

/// One criterion of `order`.
#[derive(Debug, Clone)]
pub struct Ordering {
    pub(crate) accessor: Stage,
    pub(crate) is_descending: bool,
}

/// The order that `order` sorts in. Unlike `<`, it keeps ids apart from numbers and strings.
pub fn compare(left: &Value, right: &Value) -> cmp::Ordering {
    let collection = |value| Document::of(value).map(|document| document.reference.collection);
    match left.rank().cmp(&right.rank()) {
        cmp::Ordering::Equal if left.rank() == Rank::Reference => {
            collection(left).cmp(&collection(right)).then_with(|| left.total_order(right))
        }
        cmp::Ordering::Equal => left.total_order(right),
        unequal => unequal,
    }
}

/// Whether `includes` and `indexOf` take one value for the other. Unlike `==`, it reads no document.
pub fn same(left: &Value, right: &Value) -> bool {
    match (left, right) {
        (Value::Id(_), other) | (other, Value::Id(_)) if other.rank() == Rank::Number => false,
        _ => left == right,
    }
}

impl Interpreter<'_> {
    /// The first of each run of equal `elements`, in their original order.
    pub fn distinct(&mut self, elements: &[Value]) -> Result<Vec<Value>> {
        let order = |left: usize, right: usize| compare(&elements[left], &elements[right]);
        let checked_order = |left, right| self.check_deadline().map(|()| order(left, right));
        let mut positions = sorted_positions(elements.len(), checked_order)?;
        positions.dedup_by(|later, earlier| order(*earlier, *later).is_eq());
        positions.sort_unstable();
        Ok(positions.into_iter().map(|position| elements[position].clone()).collect())
    }

    /// An object `{ key, values }` for each distinct one of `keys`, in their order. Each element has its key at its
    /// own position, and the values of a group keep their order.
    pub fn group(&mut self, elements: &[Value], keys: &[Value]) -> Result<Vec<Value>> {
        let order = |left: usize, right: usize| compare(&keys[left], &keys[right]);
        let positions = sorted_positions(keys.len(), |left, right| self.check_deadline().map(|()| order(left, right)))?;
        let groups = positions.chunk_by(|left, right| order(*left, *right).is_eq()).map(|members| {
            let values = members.iter().map(|position| elements[*position].clone()).collect();
            within_limits(Object::from_iter([("key", keys[members[0]].clone()), ("values", values)]).into())
        });
        groups.collect()
    }

    /// Sorts by `orderings`, or by the elements themselves if there are none. Ties keep their order.
    pub fn sort(&mut self, mut elements: Vec<Value>, orderings: &[Ordering]) -> Result<Vec<Value>> {
        let (mut keys, mut parts) = (Vec::new(), Parts::default());
        if !orderings.is_empty() {
            self.prefetch(&elements)?;
        }
        for element in &elements {
            for ordering in orderings {
                keys.push(self.run_stage(&ordering.accessor, element, |key| parts.add(key))?);
            }
        }
        let keys_of = |position: usize| &keys[position * orderings.len()..][..orderings.len()];
        let positions = sorted_positions(elements.len(), |left, right| {
            self.check_deadline()?;
            if orderings.is_empty() {
                return Ok(compare(&elements[left], &elements[right]));
            }
            let mut orders =
                keys_of(left).iter().zip(keys_of(right)).zip(orderings).map(|((left, right), ordering)| {
                    if ordering.is_descending { compare(right, left) } else { compare(left, right) }
                });
            Ok(orders.find(|order| order.is_ne()).unwrap_or(cmp::Ordering::Equal))
        })?;
        Ok(positions.into_iter().map(|position| std::mem::take(&mut elements[position])).collect())
    }
}

/// A stable merge sort of `0..count`.
///
/// The standard sort cannot stop at a deadline, and may panic because Fauna's order is not quite transitive: two
/// longs that differ can both equal one double.
fn sorted_positions(count: usize, mut order: impl FnMut(usize, usize) -> Result<cmp::Ordering>) -> Result<Vec<usize>> {
    let mut positions: Vec<_> = (0..count).collect();
    let mut merged = Vec::with_capacity(count);
    let mut width = 1;
    while width < count {
        for pair in positions.chunks(2 * width) {
            let (mut left, mut right) = pair.split_at(width.min(pair.len()));
            while let (Some(first), Some(second)) = (left.first(), right.first()) {
                let run = if order(*first, *second)?.is_le() { &mut left } else { &mut right };
                merged.extend(run.split_off_first());
            }
            merged.extend(left.iter().chain(right));
        }
        std::mem::swap(&mut positions, &mut merged);
        merged.clear();
        width *= 2;
    }
    Ok(positions)
}
