//! Arrays.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use super::Value;
use super::extent::{Extent, with_stack};

/// A shared sequence of values. It dereferences to a slice.
#[derive(Clone, Default)]
pub struct Array(Arc<Elements>);

#[derive(Clone, Default)]
struct Elements {
    values: Vec<Value>,
    extent: Extent,
}

impl Array {
    /// Appends `value`, first copying the array if it is shared.
    pub fn push(&mut self, value: Value) {
        let elements = Arc::make_mut(&mut self.0);
        elements.extent.add(&value);
        elements.values.push(value);
    }

    /// The elements, copied only if the array is shared.
    pub fn into_vec(self) -> Vec<Value> {
        std::mem::take(&mut Arc::unwrap_or_clone(self.0).values)
    }

    pub(super) fn extent(&self) -> Extent {
        self.0.extent
    }
}

impl Deref for Array {
    type Target = [Value];

    fn deref(&self) -> &[Value] {
        &self.0.values
    }
}

impl From<Vec<Value>> for Array {
    fn from(values: Vec<Value>) -> Self {
        Self(Arc::new(Elements { extent: Extent::of(&values), values }))
    }
}

impl FromIterator<Value> for Array {
    fn from_iter<I: IntoIterator<Item = Value>>(values: I) -> Self {
        Vec::from_iter(values).into()
    }
}

impl<'a> IntoIterator for &'a Array {
    type Item = &'a Value;
    type IntoIter = std::slice::Iter<'a, Value>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl fmt::Debug for Array {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        with_stack(|| formatter.debug_list().entries(self.iter()).finish())
    }
}

impl Drop for Elements {
    fn drop(&mut self) {
        self.extent.release(&mut self.values);
    }
}
