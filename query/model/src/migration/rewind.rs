//! Undoing statements, from the last to the first.
//!
//! Only the final type is written down, so this is the direction in which types can be known. Undoing
//! `split .size -> .metres, .label`, with `metres: Int?` and `label: String?`, shows that `size` must have been within
//! `Int | String | Null`.

use super::edit::{Edit, Target};
use super::outline::{Contents, Miss, Outline, Slot, Source, Wildcard};
use super::{Statement, problem};
use crate::{Code, FieldType, MAX_TYPE_DEPTH, Path, SchemaProblem, Step};

/// The code of a backfill or a default, and the position of the statement to blame if it is wrong.
pub(super) type Fill = Option<(usize, Code)>;

/// Why a statement cannot be undone.
struct Objection(String, Option<String>);

struct Rewinder {
    outline: Outline,
    /// From the last to the first.
    edits: Vec<Edit<Fill>>,
    /// The position of the statement at hand.
    position: usize,
    /// Whether a later statement takes the values that an `add` sets aside.
    keeps_conflicts: bool,
}

/// The outline from before `statements[first..]`, and the edits that lead from there to `outline`.
pub(super) fn rewind(
    outline: Outline,
    statements: &[Statement],
    first: usize,
) -> Result<(Outline, Vec<Edit<Fill>>), Vec<SchemaProblem>> {
    let mut rewinder = Rewinder { outline, edits: Vec::new(), position: 0, keeps_conflicts: false };
    let mut problems = Vec::new();
    for (position, statement) in statements.iter().enumerate().skip(first).rev() {
        rewinder.position = position;
        if let Err(Objection(message, hint)) = rewinder.undo(statement) {
            problems.push(problem(statement_path(position), message, hint));
        }
    }
    if problems.is_empty() {
        undeclared_backfills(&rewinder.outline.slots, &Path::default(), &mut problems);
    }
    rewinder.edits.reverse();
    if problems.is_empty() { Ok((rewinder.outline, rewinder.edits)) } else { Err(problems) }
}

pub(super) fn statement_path(position: usize) -> Path {
    Path::from("migrations").join(Step::Index(position))
}

fn undeclared_backfills(slots: &[Slot], parent: &Path, problems: &mut Vec<SchemaProblem>) {
    for slot in slots {
        let path = parent.field(&slot.name);
        if let Source::Backfilled(position, _) = slot.source {
            let message =
                format!("Field `.{path}` is backfilled without being declared by an `add` or `split` migration");
            problems.push(problem(statement_path(position), message, None));
        }
        undeclared_backfills(slot.children(), &path, problems);
    }
}

fn object<T>(message: impl Into<String>) -> Result<T, Objection> {
    Err(Objection(message.into(), None))
}

fn advise<T>(message: impl Into<String>, hint: impl Into<String>) -> Result<T, Objection> {
    Err(Objection(message.into(), Some(hint.into())))
}

impl Rewinder {
    fn undo(&mut self, statement: &Statement) -> Result<(), Objection> {
        match statement {
            Statement::Add(path) => self.undo_add(path),
            Statement::AddWildcard => self.undo_add_wildcard(),
            Statement::Backfill(path, value) => self.undo_backfill(path, value),
            Statement::Drop(path) => self.undo_drop(path),
            Statement::Move { from, to } => self.undo_move(from, to),
            Statement::MoveConflicts(into) => self.undo_move_conflicts(into),
            Statement::MoveWildcard(into) => self.undo_move_wildcard(into),
            Statement::Split { from, to } => self.undo_split(from, to),
        }
    }

    fn undo_add(&mut self, path: &Path) -> Result<(), Objection> {
        let slot = self.outline.get(&path.0).or_else(|miss| match miss {
            Miss::NotFound => object(format!("Cannot add field, as `.{path}` is not in the submitted schema")),
            Miss::BesideWildcard => {
                object(format!("Cannot add field, as there is a wildcard in the same struct as `.{path}`"))
            }
        })?;
        match slot.source {
            Source::SplitInto => {
                return object(format!(
                    "Cannot split field: field `.{path}` cannot both be added and be a split output"
                ));
            }
            Source::Added => return object(format!("Cannot add field `.{path}` twice")),
            Source::MovedInto => return object(format!("Cannot move into field `.{path}` as it was also added")),
            _ => {}
        }
        let target = self.declare(path, Source::Added)?;
        let may_conflict = path.0.len() == 1
            && self.outline.has_wildcard()
            && !FieldType::Any.is_within(&target.field_type, &|_| None);
        if may_conflict && !self.keeps_conflicts {
            return advise(
                format!("Cannot add field, as `.{path}` conflicts with the wildcard"),
                "Add a `move_conflicts` migration",
            );
        }
        self.edits.push(Edit::Add(target));
        Ok(())
    }

    /// Notes that the statement at hand brings the field at `path` into being, and finds what fills it.
    fn declare(&mut self, path: &Path, source: Source) -> Result<Target<Fill>, Objection> {
        let slot = self.outline.mark(path, source).expect("the caller has found the field");
        let field_type = slot.field_type();
        let backfill = match slot.source {
            Source::Declared(None) if !field_type.is_nullable() => {
                return advise(
                    format!("Cannot declare non-nullable field `.{path}`: it has no default and no backfill value"),
                    format!("Make the field nullable, give it a default, or add `backfill .{path} = <expr>`"),
                );
            }
            Source::Declared(default) => default.map(|default| (self.position, default)),
            Source::Backfilled(position, value) => Some((position, value)),
            _ => None,
        };
        Ok(Target { path: path.clone(), field_type, backfill })
    }

    fn undo_backfill(&mut self, path: &Path, value: &Code) -> Result<(), Objection> {
        match self.outline.get(&path.0).map(|slot| &slot.source) {
            Err(Miss::NotFound) | Ok(Source::MovedInto) => {
                object(format!("Cannot backfill field `.{path}`, as it is not in the submitted schema"))
            }
            Err(Miss::BesideWildcard) => {
                object(format!("Cannot backfill field, as there is a wildcard in the same struct as `.{path}`"))
            }
            Ok(Source::Backfilled(..)) => object(format!("Cannot backfill field `.{path}` multiple times")),
            Ok(Source::SplitInto) => advise(
                format!("Cannot split field `.{path}`: cannot split into a field after it's backfilled"),
                "Move the backfill after the split",
            ),
            Ok(Source::Added) => object(format!("Cannot add field `.{path}` after it's backfilled")),
            Ok(_) => {
                if let Some(slot) = self.outline.mark(path, Source::Dropped) {
                    self.outline.put(path, slot.contents, Source::Backfilled(self.position, value.clone()));
                }
                Ok(())
            }
        }
    }

    fn undo_drop(&mut self, path: &Path) -> Result<(), Objection> {
        if self.outline.get(&path.0).is_ok_and(Slot::exists) {
            return object(format!("Cannot drop field `.{path}`. Dropped fields must be removed from schema"));
        }
        match self.parent(path).map(|parent| parent.map(|parent| &parent.contents)) {
            Some(Ok(Contents::Plain(_))) => {
                object(format!("Cannot drop field `.{path}`, as the parent is not an object"))
            }
            Some(Err(_)) => object(format!("Cannot drop field `.{path}`, as the parent object was removed")),
            _ => {
                self.outline.mark(path, Source::Dropped);
                self.edits.push(Edit::Drop(path.clone()));
                Ok(())
            }
        }
    }

    fn undo_move(&mut self, from: &Path, to: &Path) -> Result<(), Objection> {
        match self.outline.get(&to.0) {
            Ok(_) if from == to => return object("Cannot move a field to itself"),
            Ok(slot) if !slot.exists() => {
                return object(format!("Cannot move field `.{from}`, as a later migration overwrites `.{to}`"));
            }
            Ok(slot) if from.0.len() + slot.field_type().depth() > MAX_TYPE_DEPTH + 1 => {
                return object(format!(
                    "Cannot move field `.{from}`, as types may nest only {MAX_TYPE_DEPTH} levels deep"
                ));
            }
            Ok(_) => {}
            Err(Miss::NotFound) => {
                return object(format!("Cannot move field `.{from}`, as it is not in the live schema"));
            }
            Err(Miss::BesideWildcard) => {
                return object(format!("Cannot move field `.{to}` into a struct with a wildcard definition"));
            }
        }
        let refill = self.vacated(from, to)?;
        self.edits.extend(refill.map(Edit::Add));
        self.edits.push(Edit::Move { from: from.clone(), to: to.clone() });
        if let Some(moved) = self.outline.mark(to, Source::MovedInto) {
            self.outline.put(from, moved.contents, moved.source);
        }
        Ok(())
    }

    /// Checks that a move may leave `from` empty. If the field stays declared, its default fills it again.
    fn vacated(&self, from: &Path, to: &Path) -> Result<Option<Target<Fill>>, Objection> {
        let refill = match self.outline.get(&from.0) {
            Ok(slot @ Slot { source: Source::Declared(Some(default)), .. }) => {
                let backfill = Some((self.position, default.clone()));
                Some(Target { path: from.clone(), field_type: slot.field_type(), backfill })
            }
            Ok(slot)
                if slot.exists() && (matches!(slot.source, Source::Dropped) || !slot.field_type().is_nullable()) =>
            {
                return advise(
                    format!("Cannot move field `.{from}`, as it is in the submitted schema"),
                    format!("To move `.{from}` to `.{to}` and use its name for a new field, add `add .{from}`"),
                );
            }
            Err(Miss::BesideWildcard) => {
                return object(format!("Cannot move field `.{from}` out of a struct with a wildcard definition"));
            }
            _ => None,
        };
        match self.parent(from) {
            Some(Err(_)) => object(format!("Cannot move field `.{from}`, as the parent object was removed.")),
            Some(Ok(Slot { contents: Contents::Plain(_), source, .. })) if !matches!(source, Source::Dropped) => {
                object(format!("Cannot move field `.{from}`, as the parent value is not an object."))
            }
            _ => Ok(refill),
        }
    }

    fn undo_split(&mut self, from: &Path, to: &[Path]) -> Result<(), Objection> {
        if to.len() < 2 {
            return object("Cannot split field: expected at least two fields to split into");
        }
        match self.outline.get(&from.0).map(|slot| &slot.source) {
            Err(Miss::BesideWildcard) => {
                return object(format!(
                    "Cannot split field `.{from}`, which is in a struct with a wildcard definition"
                ));
            }
            _ if to.contains(from) => {}
            Ok(Source::Declared(_) | Source::Backfilled(..)) => {
                return object("Cannot split field: field is still present in submitted schema");
            }
            Ok(Source::Split) => return object("Cannot split field twice"),
            Ok(Source::Dropped) => return object("Cannot drop field that was split"),
            _ => {}
        }
        let targets = to.iter().map(|path| self.split_target(path)).collect::<Result<Vec<_>, _>>()?;
        let members = targets.iter().flat_map(|target| target.field_type.members());
        let members = members.filter(|member| !matches!(member, FieldType::Null)).cloned().chain([FieldType::Null]);
        self.outline.put(from, Contents::Plain(FieldType::Union(members.collect())), Source::Split);
        self.edits.push(Edit::Split { from: from.clone(), to: targets });
        Ok(())
    }

    fn split_target(&mut self, path: &Path) -> Result<Target<Fill>, Objection> {
        match self.outline.get(&path.0).map(|slot| &slot.source) {
            Err(Miss::NotFound) => object(format!("Cannot split field, as `.{path}` is not in the submitted schema")),
            Err(Miss::BesideWildcard) => {
                object(format!("Cannot split into field `.{path}`, which is in a struct with a wildcard definition"))
            }
            Ok(Source::Added) => object("Cannot add a field that is also created by a split"),
            Ok(Source::SplitInto) => object("Cannot split into a field that is already split into"),
            Ok(Source::MovedInto) => object("Cannot move into a field that is also a split target"),
            Ok(_) => self.declare(path, Source::SplitInto),
        }
    }

    fn undo_move_conflicts(&mut self, into: &Path) -> Result<(), Objection> {
        if !self.outline.has_wildcard() {
            return advise(
                "Cannot move wildcard conflicts, as there is no wildcard in the submitted schema",
                format!("Declare `*: Any`, or move the extra fields with `move_wildcard .{into}`"),
            );
        }
        self.keeps_conflicts = true;
        self.edits.push(Edit::MoveConflicts(into.clone()));
        self.check_catch_all(into)
    }

    fn undo_move_wildcard(&mut self, into: &Path) -> Result<(), Objection> {
        if self.outline.has_wildcard() {
            return object("Cannot move wildcard, as there is still a wildcard in the submitted schema");
        }
        let keep = self.outline.slots.iter().filter(|slot| slot.exists()).map(|slot| slot.name.clone()).collect();
        self.edits.push(Edit::MoveWildcard { into: into.clone(), keep });
        self.outline.wildcard = Wildcard::Declared;
        self.check_catch_all(into)
    }

    /// Checks that the field at `path` can take any values under any names.
    fn check_catch_all(&self, path: &Path) -> Result<(), Objection> {
        match self.outline.get(&path.0) {
            Ok(Slot { source: Source::Dropped, .. }) => Ok(()),
            Ok(slot) if slot.exists() => match slot.field_type().members().as_slice() {
                [FieldType::Object(object), FieldType::Null] | [FieldType::Null, FieldType::Object(object)]
                    if object.is_open() =>
                {
                    Ok(())
                }
                _ => object("Wildcard conflicts field must have the type `{ *: Any } | Null`"),
            },
            Err(Miss::BesideWildcard) => object(format!(
                "Cannot move wildcard conflicts to field, as there is a wildcard in the same struct as `.{path}`"
            )),
            _ => object(format!(
                "Cannot move wildcard conflicts to field `.{path}`, as it is not in the submitted schema"
            )),
        }
    }

    fn undo_add_wildcard(&mut self) -> Result<(), Objection> {
        match std::mem::replace(&mut self.outline.wildcard, Wildcard::Added) {
            Wildcard::None => object("Cannot add wildcard, as the submitted schema lacks a wildcard"),
            Wildcard::Added => object("Cannot add a wildcard twice"),
            Wildcard::Implicit | Wildcard::Declared => Ok(()),
        }
    }

    /// `None` for a field at the top of the document.
    fn parent(&self, path: &Path) -> Option<Result<&Slot, Miss>> {
        let (_, parent) = path.0.split_last()?;
        (!parent.is_empty()).then(|| self.outline.get(parent))
    }
}
