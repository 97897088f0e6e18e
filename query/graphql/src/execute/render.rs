//! Printing the slots of a reply as JSON.
//!
//! A value that its type does not allow is an error of its field, and becomes null. Where null is not allowed, the
//! nearest enclosing value that may be null is cut back to that.

use apollo_compiler::ast::Type;
use apollo_compiler::parser::SourceMap;
use dunlin_model::{Timestamp, Value};
use serde_json::Value as Json;

use super::Slot;
use super::scalar::{self, Hole, Printed};
use crate::limits::MAX_ERRORS;
use crate::problem::Problem;
use crate::request::{Planned, Selection};

/// The body of a reply, but for the time of the commit, which is not known before the transaction ends.
pub(crate) struct Rendered {
    bytes: Vec<u8>,
    holes: Vec<(usize, Hole)>,
}

/// There is a null where the type allows none, and the error has been noted.
struct Propagate;

enum Step<'a> {
    Key(&'a str),
    Index(usize),
}

struct Renderer<'a> {
    slots: &'a [Slot<'a>],
    sources: &'a SourceMap,
    out: Rendered,
    path: Vec<Step<'a>>,
    errors: Vec<Json>,
}

/// The fields of `root` have the first slots.
pub(super) fn render(slots: &[Slot], root: &Selection, sources: &SourceMap) -> Rendered {
    let out = Rendered { bytes: Vec::with_capacity(64 + 16 * slots.len()), holes: Vec::new() };
    let mut renderer = Renderer { slots, sources, out, path: Vec::new(), errors: Vec::new() };
    renderer.out.bytes.extend(b"{\"data\":");
    let start = renderer.out.bytes.len();
    if renderer.object(0, root).is_err() {
        renderer.out.make_null(start);
    }
    let Renderer { mut out, errors, .. } = renderer;
    if !errors.is_empty() {
        out.bytes.extend(b",\"errors\":");
        scalar::json(&errors, &mut out.bytes);
    }
    out.bytes.push(b'}');
    out
}

impl Rendered {
    pub(crate) fn finish(self, commit_time: Timestamp) -> Vec<u8> {
        if self.holes.is_empty() {
            return self.bytes;
        }
        let (mut finished, mut copied) = (Vec::with_capacity(self.bytes.len() + 32 * self.holes.len()), 0);
        for (place, hole) in self.holes {
            finished.extend(&self.bytes[copied..place]);
            hole.fill(commit_time, &mut finished);
            copied = place;
        }
        finished.extend(&self.bytes[copied..]);
        finished
    }

    /// Replaces all that was printed from `start` on.
    fn make_null(&mut self, start: usize) {
        while self.holes.pop_if(|(place, _)| *place >= start).is_some() {}
        self.bytes.truncate(start);
        self.bytes.extend(b"null");
    }
}

impl<'a> Renderer<'a> {
    fn object(&mut self, first: usize, selection: &'a Selection<'a>) -> Result<(), Propagate> {
        self.out.bytes.push(b'{');
        for (position, planned) in selection.fields.iter().enumerate() {
            self.out.bytes.extend(if position == 0 { &b"\""[..] } else { b",\"" });
            self.out.bytes.extend(planned.key().as_bytes());
            self.out.bytes.extend(b"\":");
            self.within(Step::Key(planned.key()), first + position, planned, planned.ty())?;
        }
        self.out.bytes.push(b'}');
        Ok(())
    }

    fn list(&mut self, elements: std::ops::Range<usize>, planned: &'a Planned<'a>, ty: &Type) -> Result<(), Propagate> {
        let slots = self.slots;
        let is_omitted = |slot: usize| planned.field.omits_missing && matches!(slots[slot], Slot::Leaf(Value::Null));
        self.out.bytes.push(b'[');
        for (position, slot) in elements.filter(|slot| !is_omitted(*slot)).enumerate() {
            self.out.bytes.extend((position > 0).then_some(b','));
            self.within(Step::Index(position), slot, planned, ty)?;
        }
        self.out.bytes.push(b']');
        Ok(())
    }

    fn within(&mut self, step: Step<'a>, slot: usize, planned: &'a Planned<'a>, ty: &Type) -> Result<(), Propagate> {
        let start = self.out.bytes.len();
        self.path.push(step);
        let result = self.value(slot, planned, ty);
        self.path.pop();
        if result.is_err() && !ty.is_non_null() {
            self.out.make_null(start);
            return Ok(());
        }
        result
    }

    fn value(&mut self, slot: usize, planned: &'a Planned<'a>, ty: &Type) -> Result<(), Propagate> {
        let out = &mut self.out.bytes;
        let printed = match (&self.slots[slot], &planned.selection, planned.enumeration) {
            (Slot::Leaf(Value::Null), ..) if ty.is_non_null() => {
                return Err(self.fail(planned, || "Cannot return null for non-nullable type".to_owned()));
            }
            (Slot::Leaf(Value::Null), ..) => scalar::json(&(), out),
            (Slot::Leaf(Value::String(text)), _, Some(it)) if it.values.contains_key(text.as_str()) => {
                scalar::json(text.as_str(), out)
            }
            (Slot::Leaf(value), ..) => scalar::print(ty.inner_named_type(), value, out),
            (Slot::Introspection(json), ..) => scalar::json(json, out),
            (Slot::List(elements), ..) => return self.list(elements.clone(), planned, ty.item_type()),
            (Slot::Object(first), Some(selection), _) => return self.object(*first, selection),
            (Slot::Object(_) | Slot::Mismatch, ..) => Printed::Mismatch,
        };
        match printed {
            Printed::Done => {}
            Printed::Pending(hole) => self.out.holes.push((self.out.bytes.len(), hole)),
            Printed::Mismatch => return Err(self.fail(planned, || format!("The value is not of the type '{ty}'"))),
        }
        Ok(())
    }

    fn fail(&mut self, planned: &Planned, reason: impl FnOnce() -> String) -> Propagate {
        if self.errors.len() < MAX_ERRORS {
            let mut error = Problem::new(planned.syntax.location(), reason()).report(self.sources).to_json();
            let path = self.path.iter().map(|step| match step {
                Step::Key(key) => Json::from(*key),
                Step::Index(index) => Json::from(*index),
            });
            error["path"] = path.collect();
            self.errors.push(error);
        }
        Propagate
    }
}
