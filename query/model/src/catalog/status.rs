//! Showing in a definition how far its indexes have been built.
//!
//! A definition is stored as if they were complete. A build therefore never writes to one, staged or active.

use super::Fields;
use super::build::Builds;
use super::collection::{BACKING, backing_id};
use crate::{CollectionId, IndexStatus, Object, Text, Value};

/// Private field: the names of the indexes that the user has made queryable before they were complete.
pub(super) const PARTIAL: &str = "#partial";

/// The public `fields` of the `stored` definition, with the status of its indexes.
pub(super) fn show(kind: CollectionId, stored: &Object, mut fields: Object, builds: &Builds) -> Object {
    let statuses = stored.list(BACKING).iter().filter_map(backing_id).map(|id| builds.status(id));
    if statuses.clone().all(|status| status == IndexStatus::Complete) {
        if kind == CollectionId::INDEX {
            fields.insert("active", true);
        }
        return fields;
    }
    let mut statuses = statuses;
    if kind == CollectionId::INDEX {
        fields
            .insert("active", statuses.next() == Some(IndexStatus::Building) && stored.boolean("active") == Some(true));
        return fields;
    }
    let indexes = members(stored).zip(&mut statuses).map(|((name, index), status)| {
        let mut index = index.clone();
        let is_partial = status == IndexStatus::Building && stored.list(PARTIAL).contains(&name.clone().into());
        if status != IndexStatus::Complete && !is_partial {
            index.insert("queryable", false);
        }
        index.insert("status", status.name());
        (name.clone(), index.into())
    });
    fields.insert("indexes", indexes.collect::<Object>());
    let constraints = stored.list("constraints").iter().filter_map(Value::as_object).map(|constraint| {
        let mut constraint = constraint.clone();
        match constraint.get("unique").and_then(|_| statuses.next()) {
            Some(IndexStatus::Building) => constraint.insert("status", "pending"),
            Some(IndexStatus::Failed) => constraint.insert("status", "failed"),
            _ => None,
        };
        constraint.into()
    });
    fields.insert("constraints", constraints.collect::<Value>());
    fields
}

/// The definition `fields` as it is stored. `shown` and `stored` are the version before.
///
/// An update repeats what was shown, so a `queryable` that has not changed says nothing of what the user wants.
pub(super) fn store(mut fields: Object, shown: &Object, stored: &Object) -> Object {
    let queryable = |definition: &Object, name: &str| definition.object("indexes")?.object(name)?.boolean("queryable");
    let mut partial = Vec::new();
    let indexes = members(&fields).map(|(name, index)| {
        let (is_queryable, is_partial) = match index.boolean("queryable") {
            None => (true, false),
            same if same == queryable(shown, name) => {
                (queryable(stored, name) != Some(false), stored.list(PARTIAL).contains(&name.clone().into()))
            }
            Some(chosen) => (chosen, chosen),
        };
        partial.extend(is_partial.then(|| Value::from(name.clone())));
        let mut index = index.clone();
        index.extend([("queryable", is_queryable.into()), ("status", IndexStatus::Complete.name().into())]);
        (name.clone(), index.into())
    });
    let indexes: Object = indexes.collect();
    let constraints = fields.list("constraints").iter().filter_map(Value::as_object).map(|constraint| {
        let mut constraint = constraint.clone();
        constraint.extend(constraint.contains_key("unique").then(|| ("status", "active".into())));
        constraint.into()
    });
    let constraints: Value = constraints.collect();
    fields.extend([("indexes", indexes.into()), ("constraints", constraints)]);
    fields.extend((!partial.is_empty()).then(|| (PARTIAL, partial.into())));
    fields
}

fn members(definition: &Object) -> impl Iterator<Item = (&Text, &Object)> {
    definition.object("indexes").into_iter().flatten().filter_map(|(name, index)| Some((name, index.as_object()?)))
}
