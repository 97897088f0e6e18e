//! Whether the live documents fit the type that the new statements start from.

use super::outline::{Contents, Outline, Slot, Source, Wildcard};
use super::problem;
use crate::types::Names;
use crate::{Collection, FieldDefinition, Path, SchemaProblem};

/// Every way in which documents of the `live` collection may not fit `start`.
pub(super) fn differences(live: &Collection, start: &Outline, names: Names<'_>) -> Vec<SchemaProblem> {
    let kept = live.document_type.fields.iter().filter_map(|field| live_field(field, start, names));
    let new = start.slots.iter().filter(|slot| live.document_type.field(&slot.name).is_none());
    let new = new.filter_map(|slot| new_field(slot, start));
    kept.chain(new).chain(wildcard(live, start)).collect()
}

fn live_field(live: &FieldDefinition, start: &Outline, names: Names<'_>) -> Option<SchemaProblem> {
    let FieldDefinition { name, field_type: live_type, .. } = live;
    let Some(slot) = start.slots.iter().find(|slot| slot.name == *name) else {
        let hint = format!("Drop the field and its data with `drop .{name}`");
        return Some(problem(
            Path::default(),
            format!("Field `.{name}` is missing from the submitted schema"),
            Some(hint),
        ));
    };
    let (path, new_type) = (Path::from("fields").field(name), slot.field_type());
    if !slot.exists() {
        let message = format!("Field `.{name}` is in the live schema, so it cannot be added or backfilled");
        return Some(problem(path, message, None));
    }
    (!live_type.is_within(&new_type, names)).then(|| {
        let message = format!("Field `.{name}` of type `{new_type}` does not match the live type `{live_type}`");
        problem(path, message, Some(format!("Move the other values away with `split .{name} -> .{name}, .tmp`")))
    })
}

fn new_field(slot: &Slot, start: &Outline) -> Option<SchemaProblem> {
    let (name, place) = (&slot.name, Path::from("fields").field(&slot.name));
    if matches!(slot.source, Source::Dropped) {
        let message = format!("Field `.{name}` was dropped but it doesn't exist in the live schema");
        return Some(problem("migrations".into(), message, None));
    }
    let mut lacking = Vec::new();
    not_added(slot, &Path::default(), &mut lacking);
    if !slot.exists() || lacking.is_empty() && !start.has_wildcard() {
        return None;
    }
    let path = lacking.pop().filter(|_| lacking.is_empty()).unwrap_or_else(|| name.as_str().into());
    let hint = format!("Provide an `add .{path}` migration for this field");
    Some(problem(place, format!("Field `.{path}` is not present in the live schema"), Some(hint)))
}

/// The parts of `slot` that no `add` declares. Adding each field of an object adds the object.
fn not_added(slot: &Slot, parent: &Path, paths: &mut Vec<Path>) {
    let path = parent.field(&slot.name);
    match (&slot.source, &slot.contents) {
        (Source::Added, _) => {}
        (Source::Declared(_), Contents::Record { slots, wildcard: None }) if !slots.is_empty() => {
            slots.iter().for_each(|slot| not_added(slot, &path, paths));
        }
        _ => paths.push(path),
    }
}

fn wildcard(live: &Collection, start: &Outline) -> Option<SchemaProblem> {
    let (path, message, hint) = match (live.document_type.wildcard.is_some(), start.wildcard) {
        (true, Wildcard::None) => (
            Path::default(),
            "Missing wildcard definition",
            "The documents may hold any fields. Declare `*: Any`, or move those fields with `move_wildcard`",
        ),
        (false, Wildcard::Declared) => (
            "wildcard".into(),
            "Wildcard was not present in the live schema",
            "Add the wildcard with an `add_wildcard` migration",
        ),
        (false, Wildcard::Implicit) => (
            Path::default(),
            "All fields from the live schema are dropped, reintroducing the implicit wildcard that requires an \
             `add_wildcard` migration. Are you sure you meant to do this?",
            "Add the wildcard with an `add_wildcard` migration",
        ),
        _ => return None,
    };
    Some(problem(path, message.to_owned(), Some(hint.to_owned())))
}
