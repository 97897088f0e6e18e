//! What migrations do to one document.
//!
//! An edit cannot fail, and only a drop loses anything. A value that is in the way of an edit is set aside, and goes
//! into the field of the next `move_conflicts` or `move_wildcard`. If none follows, it returns to the top of the
//! document with `_` before its name.

use crate::types::pinned;
use crate::{FieldType, Object, Path, Step, Text, Value};

/// One edit. `Fill` is first the code of a backfill, and then its value.
#[derive(Debug)]
pub(super) enum Edit<Fill = Value> {
    Add(Target<Fill>),
    Drop(Path),
    Move {
        from: Path,
        to: Path,
    },
    /// The value goes to the first target that admits it, or else to the last, and the others are backfilled.
    Split {
        from: Path,
        to: Vec<Target<Fill>>,
    },
    MoveConflicts(Path),
    /// Moves every field but those in `keep`.
    MoveWildcard {
        into: Path,
        keep: Vec<Text>,
    },
}

/// A field that an edit declares.
#[derive(Debug)]
pub(super) struct Target<Fill = Value> {
    pub(super) path: Path,
    pub(super) field_type: FieldType,
    pub(super) backfill: Fill,
}

impl Edit {
    /// Where the value at `path` was before this edit, unless the edit may have changed it.
    pub(super) fn origin(&self, path: Path) -> Option<Path> {
        let overlaps = |other: &Path| path.0.iter().zip(&other.0).all(|(own, other)| own == other);
        let is_changed = match self {
            Self::Move { from, to } if path.0.starts_with(&to.0) => {
                return Some(Path([&from.0, &path.0[to.0.len()..]].concat()));
            }
            Self::Move { from, to } => overlaps(from) || overlaps(to),
            Self::Add(Target { path: changed, .. }) | Self::Drop(changed) | Self::MoveConflicts(changed) => {
                overlaps(changed)
            }
            Self::Split { from, to } => overlaps(from) || to.iter().any(|target| overlaps(&target.path)),
            Self::MoveWildcard { into, keep } => {
                overlaps(into) || !keep.iter().any(|name| path.first_field() == Some(name))
            }
        };
        (!is_changed).then_some(path)
    }
}

/// A document on its way through one migration.
pub(super) struct Editor {
    fields: Object,
    set_aside: Vec<(Text, Value)>,
}

impl Editor {
    pub(super) fn new(fields: Object) -> Self {
        Self { fields, set_aside: Vec::new() }
    }

    pub(super) fn apply(&mut self, edit: &Edit) {
        match edit {
            Edit::Add(Target { path, field_type, backfill }) => {
                if !self.get(path).is_some_and(|value| field_type.admits(value, &pinned)) {
                    self.put(path, backfill.clone());
                }
            }
            Edit::Drop(path) => _ = self.take(path),
            Edit::Move { from, to } => {
                let value = self.take(from);
                self.put(to, value);
            }
            Edit::Split { from, to } => self.split(from, to),
            Edit::MoveConflicts(into) => self.gather(into),
            Edit::MoveWildcard { into, keep } => {
                let fields = std::mem::take(&mut self.fields);
                let (kept, others) = fields.into_iter().partition(|(name, _)| keep.contains(name));
                self.fields = Object::from_distinct(kept);
                self.set_aside.extend(others);
                self.gather(into);
            }
        }
    }

    pub(super) fn finish(mut self) -> Object {
        for (name, value) in self.set_aside {
            self.fields.insert(free_name(&self.fields, format!("_{name}").into()), value);
        }
        self.fields
    }

    fn split(&mut self, from: &Path, targets: &[Target]) {
        let value = self.get(from).cloned();
        let chosen = value.as_ref().and_then(|value| {
            targets.iter().find(|target| target.field_type.admits(value, &pinned)).or(targets.last())
        });
        let stays = chosen.is_some_and(|target| target.path == *from);
        if !stays {
            self.take(from);
        }
        for target in targets {
            match chosen.filter(|chosen| chosen.path == target.path) {
                Some(_) if stays => {}
                Some(_) => self.put(&target.path, value.clone().unwrap_or_default()),
                None => self.put(&target.path, target.backfill.clone()),
            }
        }
    }

    /// Moves what has been set aside into the object at `path`. Of two rivals for a name, the one with fewer
    /// underscores chooses first.
    fn gather(&mut self, path: &Path) {
        if self.set_aside.is_empty() {
            return;
        }
        let mut object = self.get(path).and_then(Value::as_object).cloned().unwrap_or_default();
        if self.get(path).is_some_and(|value| value.as_object().is_none()) {
            self.put(path, Value::Null);
        }
        let mut arrivals = std::mem::take(&mut self.set_aside);
        let mut order: Vec<_> = (0..arrivals.len()).collect();
        order.sort_by_key(|&index| arrivals[index].0.bytes().take_while(|&letter| letter == b'_').count());
        let mut names = object.clone();
        for index in order {
            arrivals[index].0 = free_name(&names, arrivals[index].0.clone());
            names.insert(arrivals[index].0.clone(), Value::Null);
        }
        object.extend(arrivals);
        set(&mut self.fields, &path.0, object.into(), &mut self.set_aside);
    }

    fn get(&self, path: &Path) -> Option<&Value> {
        let [Step::Field(name), steps @ ..] = path.0.as_slice() else { return None };
        steps.iter().try_fold(self.fields.get(name)?, |value, step| step.select(value))
    }

    /// Removes the value at `path`. It is null if there was none.
    fn take(&mut self, path: &Path) -> Value {
        let Some(value) = self.get(path).cloned() else { return Value::Null };
        set(&mut self.fields, &path.0, Value::Null, &mut self.set_aside);
        value
    }

    /// Stores `value` at `path`, and sets aside what was there.
    fn put(&mut self, path: &Path, value: Value) {
        let former = self.take(path);
        if let Some(Step::Field(name)) = path.0.last().filter(|_| !former.is_null()) {
            self.set_aside.push((name.clone(), former));
        }
        set(&mut self.fields, &path.0, value, &mut self.set_aside);
    }
}

/// Makes the objects on the way, and removes the field if `value` is null.
fn set(object: &mut Object, path: &[Step], value: Value, set_aside: &mut Vec<(Text, Value)>) {
    match path {
        [Step::Field(name)] if value.is_null() => _ = object.remove(name),
        [Step::Field(name)] => _ = object.insert(name.clone(), value),
        [Step::Field(name), rest @ ..] => {
            let mut inner = match object.insert(name.clone(), Value::Null) {
                Some(Value::Object(inner)) => inner,
                other => {
                    set_aside.extend(other.map(|other| (name.clone(), other)));
                    Object::new()
                }
            };
            set(&mut inner, rest, value, set_aside);
            object.insert(name.clone(), inner);
        }
        _ => {}
    }
}

fn free_name(taken: &Object, mut name: Text) -> Text {
    while taken.contains_key(&name) {
        name = format!("_{name}").into();
    }
    name
}
