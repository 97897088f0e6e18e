//! The part of a set that is wanted.
//!
//! Cursors and ranges come from above, where it may not be known which indexes lie below. So a window is only a list
//! of cuts, and each scan works out for its own index which of them is the tightest.

use std::ops::Bound;
use std::sync::Arc;

use dunlin_model::{CollectionId, Rank, Reference, Value, sort_key};
use dunlin_v4_values::Result;

use super::element::Element;

/// A place between two elements: just before, or just after, all that start with some values.
#[derive(Clone)]
pub(super) struct Cut {
    /// Values, and then perhaps a document.
    prefix: Arc<[Value]>,
    is_after: bool,
    /// If set, a document in the prefix is ignored, and the cut is then on this side of the elements with its values.
    rounding: Option<bool>,
}

/// The elements that follow every cut of `lower` and precede every cut of `upper`.
#[derive(Clone, Default)]
pub(super) struct Window {
    pub(super) lower: Vec<Cut>,
    pub(super) upper: Vec<Cut>,
}

impl Cut {
    pub(super) fn new(prefix: &[Value], is_after: bool) -> Self {
        Self { prefix: prefix.into(), is_after, rounding: None }
    }

    /// The cut on one side of all elements that cover the same as `element`.
    pub(super) fn beside(element: &Element, is_after: bool) -> Self {
        Self { prefix: element.covered().into(), is_after, rounding: Some(is_after) }
    }

    /// Its prefix and side, among elements that have this many `values`.
    pub(super) fn resolve(&self, values: usize) -> (&[Value], bool) {
        match self.rounding {
            Some(is_after) if values > 0 && self.prefix.len() > values => (&self.prefix[..values], is_after),
            _ => (&self.prefix[..self.prefix.len().min(values + 1)], self.is_after),
        }
    }

    fn mirrored(&self) -> Self {
        Self { prefix: self.prefix.clone(), is_after: !self.is_after, rounding: self.rounding.map(|side| !side) }
    }

    /// Its prefix for an index whose values have this order, and its side.
    fn in_index(&self, descending: &[bool]) -> (Vec<Value>, bool) {
        let (prefix, is_after) = self.resolve(descending.len());
        let mut prefix = prefix.to_vec();
        // What is no ref sorts either below all documents or above them.
        if let Some(document) = prefix.get_mut(descending.len()).filter(|it| it.rank() != Rank::Reference) {
            let id = if document.rank() < Rank::Reference { i64::MIN } else { i64::MAX };
            let collection = CollectionId(if id < 0 { 0 } else { u32::MAX });
            *document = Reference::new(collection, id).into();
        }
        (prefix, is_after)
    }
}

impl Window {
    /// The same part of the set that a `Reverse` reads.
    pub(super) fn mirrored(&self) -> Self {
        let mirror = |cuts: &[Cut]| cuts.iter().map(Cut::mirrored).collect();
        Self { lower: mirror(&self.upper), upper: mirror(&self.lower) }
    }

    /// A window that takes in the whole of any run of equal values that this one has a part of.
    pub(super) fn widened(&self) -> Self {
        self.rounded(|_| false, |_| true)
    }

    /// The window for a set in which equal values make one element, whichever document stands for them.
    pub(super) fn by_values(&self) -> Self {
        self.rounded(|cut| cut.is_after, |cut| cut.is_after)
    }

    fn rounded(&self, lower: fn(&Cut) -> bool, upper: fn(&Cut) -> bool) -> Self {
        let round = |cuts: &[Cut], side: fn(&Cut) -> bool| {
            cuts.iter().map(|cut| Cut { rounding: cut.rounding.or(Some(side(cut))), ..cut.clone() }).collect()
        };
        Self { lower: round(&self.lower, lower), upper: round(&self.upper, upper) }
    }

    pub(super) fn contains(&self, element: &Element) -> Result<bool> {
        for (cuts, side) in [(&self.lower, true), (&self.upper, false)] {
            for cut in cuts {
                if element.is_after(cut)? != side {
                    return Ok(false);
                }
            }
        }
        Ok(true)
    }

    /// Its ends in an index whose values have this order.
    pub(super) fn bounds(&self, descending: &[bool]) -> Result<[Bound<Vec<Value>>; 2]> {
        Ok([tightest(&self.lower, descending, false)?, tightest(&self.upper, descending, true)?])
    }
}

fn tightest(cuts: &[Cut], descending: &[bool], is_upper: bool) -> Result<Bound<Vec<Value>>> {
    let mut cuts: Vec<_> = cuts.iter().map(|cut| cut.in_index(descending)).collect();
    let mut chosen = 0;
    if cuts.len() > 1 {
        let keys =
            cuts.iter().map(|(prefix, is_after)| key(prefix, *is_after, descending)).collect::<Result<Vec<_>>>()?;
        let candidates = keys.iter().zip(0..);
        chosen = if is_upper { candidates.min() } else { candidates.max() }.map_or(0, |(_, index)| index);
    }
    Ok(match cuts.drain(..).nth(chosen) {
        None => Bound::Unbounded,
        Some((prefix, is_after)) if is_after == is_upper => Bound::Included(prefix),
        Some((prefix, _)) => Bound::Excluded(prefix),
    })
}

fn key(prefix: &[Value], is_after: bool, descending: &[bool]) -> Result<Vec<u8>> {
    let mut key = Vec::new();
    for (value, &descending) in prefix.iter().zip(descending.iter().chain(&[false])) {
        key.extend(sort_key(value, descending)?);
    }
    // No component starts with this byte.
    key.extend(is_after.then_some(u8::MAX));
    Ok(key)
}
