//! The elements of sets, and their order.

use std::cmp::Ordering;
use std::sync::Arc;

use dunlin_model::{Value, sort_key};
use dunlin_v4_values::Result;

use super::Set;
use super::window::Cut;
use crate::forms::{Ref, scoped};

/// An index entry.
#[derive(Clone)]
pub(super) struct Element {
    /// As they are stored: their refs are of the database of `document`.
    pub(super) values: Vec<Value>,
    pub(super) document: Ref,
    /// For each value, whether its index has greater ones first.
    pub(super) descending: Option<Arc<[bool]>>,
    /// Whether the set runs against the index.
    pub(super) is_reversed: bool,
    /// The sets that it came from, if the query asked.
    pub(super) sources: Vec<Set>,
}

impl Element {
    pub(super) fn of(document: Ref) -> Self {
        Self { values: Vec::new(), document, descending: None, is_reversed: false, sources: Vec::new() }
    }

    /// The element as `Reverse` shows it. As in Fauna, one without values gets its document as a value.
    pub(super) fn reversed(mut self) -> Self {
        self.values = self.covered();
        self.is_reversed = !self.is_reversed;
        self
    }

    /// What the algebra of sets looks at: the values, or else the document.
    pub(super) fn covered(&self) -> Vec<Value> {
        if self.values.is_empty() { vec![self.document.reference.clone().into()] } else { self.values.clone() }
    }

    /// What a page shows of it.
    pub(super) fn to_value(&self) -> Value {
        match self.values.as_slice() {
            [] => self.document.clone().into(),
            [only] => self.in_scope(only.clone()),
            several => self.in_scope(several.to_vec().into()),
        }
    }

    pub(super) fn cursor(&self) -> Value {
        self.in_scope(self.values.iter().cloned().chain([self.document.reference.clone().into()]).collect())
    }

    fn in_scope(&self, value: Value) -> Value {
        match self.document.database {
            Some(database) => scoped(&value, database),
            None => value,
        }
    }

    /// Bytes that order what it covers as its set does.
    pub(super) fn key(&self) -> Result<Vec<u8>> {
        if self.values.is_empty() {
            return self.component(0, &self.document.reference.clone().into());
        }
        let components = self.values.iter().enumerate().map(|(index, value)| self.component(index, value));
        Ok(components.collect::<Result<Vec<_>>>()?.concat())
    }

    fn component(&self, index: usize, value: &Value) -> Result<Vec<u8>> {
        let descending = self.descending.as_ref().and_then(|flags| flags.get(index)).is_some_and(|&flag| flag);
        Ok(sort_key(value, descending != self.is_reversed)?)
    }

    /// Whether it comes after `cut` in its set.
    pub(super) fn is_after(&self, cut: &Cut) -> Result<bool> {
        let (prefix, is_after) = cut.resolve(self.values.len());
        let document = self.document.reference.clone().into();
        for (index, (own, other)) in self.values.iter().chain([&document]).zip(prefix).enumerate() {
            match self.component(index, own)?.cmp(&self.component(index, other)?) {
                Ordering::Equal => {}
                order => return Ok(order.is_gt()),
            }
        }
        Ok(!is_after)
    }
}
