//! Objects.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};

use super::extent::{Extent, with_stack};
use super::{Text, Value};

/// Up to this many fields, a linear search beats hashing.
const MAX_SEARCHED_FIELDS: usize = 32;

/// Shared fields with distinct names, in the order of their insertion. A change first copies it if it is shared.
#[derive(Clone, Default)]
pub struct Object(Arc<Fields>);

#[derive(Clone, Default)]
struct Fields {
    entries: Vec<(Text, Value)>,
    /// Built by the first look-up in a large object.
    positions: OnceLock<HashMap<Text, usize>>,
    extent: Extent,
}

impl Object {
    /// An object without fields.
    pub fn new() -> Self {
        Self::default()
    }

    /// An object with room for `fields` fields.
    pub fn with_capacity(fields: usize) -> Self {
        Self::from_distinct(Vec::with_capacity(fields))
    }

    /// Takes `entries` as they are. The caller knows that their names differ.
    pub fn from_distinct(entries: Vec<(Text, Value)>) -> Self {
        let extent = Extent::of(entries.iter().map(|(_, value)| value));
        Self(Arc::new(Fields { entries, positions: OnceLock::new(), extent }))
    }

    /// The number of fields.
    pub fn len(&self) -> usize {
        self.0.entries.len()
    }

    /// Whether it has no fields.
    pub fn is_empty(&self) -> bool {
        self.0.entries.is_empty()
    }

    /// The value of the field `name`.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.0.position(name).map(|position| &self.0.entries[position].1)
    }

    /// Whether it has the field `name`, even if that is null.
    pub fn contains_key(&self, name: &str) -> bool {
        self.0.position(name).is_some()
    }

    /// Sets a field and returns its former value. An existing field keeps its place.
    pub fn insert(&mut self, name: impl Into<Text>, value: impl Into<Value>) -> Option<Value> {
        let (name, value) = (name.into(), value.into());
        let fields = Arc::make_mut(&mut self.0);
        let Some(position) = fields.position(&name) else {
            if let Some(positions) = fields.positions.get_mut() {
                positions.insert(name.clone(), fields.entries.len());
            }
            fields.extent.add(&value);
            fields.entries.push((name, value));
            return None;
        };
        fields.extent.remove(&fields.entries[position].1);
        fields.extent.add(&value);
        Some(std::mem::replace(&mut fields.entries[position].1, value))
    }

    /// Takes a field out, keeping the order of the others. This takes linear time.
    pub fn remove(&mut self, name: &str) -> Option<Value> {
        let position = self.0.position(name)?;
        let fields = Arc::make_mut(&mut self.0);
        fields.positions.take();
        fields.extent.remove(&fields.entries[position].1);
        Some(fields.entries.remove(position).1)
    }

    /// The fields, in order.
    pub fn entries(&self) -> &[(Text, Value)] {
        &self.0.entries
    }

    /// The fields, in order.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = (&Text, &Value)> + ExactSizeIterator + Clone {
        self.into_iter()
    }

    /// The names of the fields, in order.
    pub fn keys(&self) -> impl DoubleEndedIterator<Item = &Text> + ExactSizeIterator {
        self.iter().map(|(name, _)| name)
    }

    /// The values of the fields, in order.
    pub fn values(&self) -> impl DoubleEndedIterator<Item = &Value> + ExactSizeIterator {
        self.iter().map(|(_, value)| value)
    }

    pub(super) fn extent(&self) -> Extent {
        self.0.extent
    }
}

impl Fields {
    fn position(&self, name: &str) -> Option<usize> {
        if self.entries.len() <= MAX_SEARCHED_FIELDS {
            return self.entries.iter().position(|(candidate, _)| candidate == name);
        }
        let names = self.entries.iter().map(|(name, _)| name.clone());
        self.positions.get_or_init(|| names.zip(0..).collect()).get(name).copied()
    }
}

impl<Name: Into<Text>> Extend<(Name, Value)> for Object {
    fn extend<I: IntoIterator<Item = (Name, Value)>>(&mut self, fields: I) {
        for (name, value) in fields {
            self.insert(name, value);
        }
    }
}

impl<Name: Into<Text>> FromIterator<(Name, Value)> for Object {
    fn from_iter<I: IntoIterator<Item = (Name, Value)>>(fields: I) -> Self {
        let fields = fields.into_iter();
        let mut object = Self::with_capacity(fields.size_hint().0);
        object.extend(fields);
        object
    }
}

impl<'a> IntoIterator for &'a Object {
    type Item = (&'a Text, &'a Value);
    type IntoIter = std::iter::Map<std::slice::Iter<'a, (Text, Value)>, fn(&'a (Text, Value)) -> Self::Item>;

    fn into_iter(self) -> Self::IntoIter {
        self.0.entries.iter().map(|(name, value)| (name, value))
    }
}

impl IntoIterator for Object {
    type Item = (Text, Value);
    type IntoIter = std::vec::IntoIter<(Text, Value)>;

    fn into_iter(self) -> Self::IntoIter {
        match Arc::try_unwrap(self.0) {
            Ok(mut fields) => std::mem::take(&mut fields.entries).into_iter(),
            Err(shared) => shared.entries.clone().into_iter(),
        }
    }
}

impl fmt::Debug for Object {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        with_stack(|| formatter.debug_map().entries(self.iter()).finish())
    }
}

impl Drop for Fields {
    fn drop(&mut self) {
        self.extent.release(&mut self.entries);
    }
}
