//! Writing `Collection` documents.

use super::collection::{BACKING, HISTORY_START, MIGRATIONS, backing, parse_indexes};
use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Collection, Fields, members, names, native_indexes, status};
use crate::transaction::Change;
use crate::{CollectionId, ConstraintFailure, Document, Error, Index, Object, Path, Result, Step, Transaction, Value};

/// The most indexes and constraints in a collection, and the most fields in one of them.
const MAX_INDEXES: usize = 1024;
const MAX_INDEX_FIELDS: usize = 256;

const FIELDS: &[Field] = &[
    Field::required("name", Shape::String),
    Field::optional("alias", Shape::String),
    Field::optional("history_days", Shape::Long).with(non_negative),
    Field::optional("ttl_days", Shape::Long).with(non_negative),
    Field::optional("document_ttls", Shape::Boolean),
    Field::optional("indexes", Shape::Map(&Shape::Record(INDEX))).with(index_names),
    Field::optional("constraints", Shape::Array(&Shape::Record(CONSTRAINT))),
    Field::optional("data", ANY_OBJECT),
    members::FIELDS,
    members::COMPUTED_FIELDS,
    members::MIGRATIONS,
    Field::optional("wildcard", Shape::String),
];

const INDEX: &[Field] = &[
    Field::optional("terms", Shape::Array(&Shape::Record(TERM))),
    Field::optional("values", Shape::Array(&Shape::Record(VALUE))),
    Field::optional("queryable", Shape::Boolean),
    Field::read_only("status", Shape::String),
];

const TERM: &[Field] = &[Field::required("field", Shape::String).with(term_path), MVA];

const VALUE: &[Field] = &[
    Field::required("field", Shape::String).with(value_path),
    Field::optional("order", Shape::OneOf(&["asc", "desc"])),
    MVA,
];

const MVA: Field = Field::optional("mva", Shape::Boolean);

const CONSTRAINT: &[Field] = &[
    Field::optional("unique", Shape::Array(&Shape::Either(&Shape::String, &Shape::Record(UNIQUE)))).with(unique_paths),
    Field::optional("check", members::CHECK),
    Field::read_only("status", Shape::String),
];

const UNIQUE: &[Field] = &[Field::required("field", Shape::String), MVA];

/// Refuses to delete a collection that must stay.
pub(super) fn check_deletion(transaction: &Transaction, change: &Change) -> Result<()> {
    if CollectionId(change.id as u32).is_native() {
        return native_indexes::check_caller(transaction);
    }
    change.check(protected_failures(transaction, ["Cannot delete collection"]))
}

/// The fields to store. `failures` are those of its names, and `shown` is the document before the change.
///
/// New indexes are left unbuilt and no migration is derived: that happens when the change is finished.
pub(super) fn prepare(
    transaction: &Transaction,
    change: &Change,
    fields: &Object,
    shown: &Object,
    mut failures: Vec<ConstraintFailure>,
) -> Result<Object> {
    failures.extend(check_fields(fields, shown));
    change.check(failures)?;
    let mut indexes = parse_indexes(fields).ok_or_else(|| Error::damaged("collection definition"))?;
    change.check([check_indexes(&indexes), members::failures(transaction, fields)].concat())?;

    let id = CollectionId(change.id as u32);
    if id.is_native() {
        native_indexes::check_caller(transaction)?;
        change.check(native_indexes::failures(id, fields, &indexes))?;
    }

    let stored = change.old.as_ref().map(Document::fields).transpose()?.unwrap_or_default();
    // FQL v10 has no way to say that all history is kept, so it leaves that as FQL v4 set it.
    let may_keep_all = transaction.catalog.is_v4 || change.old.is_some() && !stored.contains_key("history_days");
    let mut fields = fields.clone();
    if id.is_native() {
        fields.remove("history_days");
    } else if !may_keep_all {
        fields.insert("history_days", fields.integer("history_days").unwrap_or(0));
    }
    let mut fields = status::store(with_defaults(fields), shown, &stored);
    fields.insert(BACKING, indexes.iter().map(backing).collect::<Value>());
    if let Some(old) = transaction.schema.collection(id).filter(|_| change.old.is_some()) {
        let new = Collection::parse(transaction.shared.language(), id, &fields, &transaction.schema.builds)?;
        change.check(protected_failures(transaction, losses(old, &new)))?;
        super::backing::inherit(&mut indexes, old.defined_indexes().collect(), old, &new, None);
        fields.insert(BACKING, indexes.iter().map(backing).collect::<Value>());
        // FQL v4 changes no index, and nothing finishes its writes.
        fields.extend(stored.get(BACKING).filter(|_| transaction.catalog.is_v4).map(|kept| (BACKING, kept.clone())));
        fields.insert(HISTORY_START, old.history_floor(transaction.snapshot_time()));
        fields.extend(stored.get(MIGRATIONS).map(|migrations| (MIGRATIONS, migrations.clone())));
    }
    Ok(fields)
}

fn check_fields(fields: &Object, shown: &Object) -> Vec<ConstraintFailure> {
    let mut failures = shape::check(FIELDS, fields, shown);
    let lacks = |value: &Value, names: [&str; 2]| {
        value.as_object().is_some_and(|object| !names.iter().any(|name| object.contains_key(name)))
    };
    for (name, _) in fields.object("indexes").into_iter().flatten().filter(|(_, it)| lacks(it, ["terms", "values"])) {
        let message = "Union requires fields [terms], [values], or [terms, values]";
        failures.push(ConstraintFailure::at(Path::from("indexes").field(name), message));
    }
    for (position, constraint) in fields.list("constraints").iter().enumerate() {
        let has_both = constraint.as_object().is_some_and(|it| it.contains_key("check") && it.contains_key("unique"));
        if has_both || lacks(constraint, ["check", "unique"]) {
            let path = Path::from("constraints").join(Step::Index(position));
            failures.push(ConstraintFailure::at(path, "Union requires fields [check] or [unique]"));
        }
    }
    failures
}

fn check_indexes(indexes: &[Index]) -> Vec<ConstraintFailure> {
    if indexes.len() > MAX_INDEXES || indexes.iter().any(|it| it.terms.len() + it.values.len() > MAX_INDEX_FIELDS) {
        let message =
            format!("A collection may have {MAX_INDEXES} indexes and constraints of {MAX_INDEX_FIELDS} fields.");
        return vec![ConstraintFailure::at("indexes", message)];
    }
    let constraints = indexes.iter().filter(|index| index.is_unique);
    let paths: Vec<Vec<_>> = constraints.map(|it| it.terms.iter().map(|term| &term.path).collect()).collect();
    let reasons = paths.iter().enumerate().filter_map(|(position, own)| {
        if own.is_empty() {
            return Some("Unique constraints must have at least one term".to_owned());
        }
        let list = || own.iter().map(|path| format!(".{path}")).collect::<Vec<_>>().join(", ");
        let is_first_repeat = paths[..position].iter().filter(|&earlier| earlier == own).count() == 1;
        is_first_repeat.then(|| format!("Duplicate unique constraint on path [{}]", list()))
    });
    reasons.map(|reason| ConstraintFailure::at("constraints", reason)).collect()
}

/// The ways in which going from `old` to `new` destroys documents or their history.
fn losses(old: &Collection, new: &Collection) -> impl Iterator<Item = &'static str> + use<> {
    [
        (new.history_days < old.history_days, "Cannot decrease `history_days` field"),
        (old.ttl_days.is_none() && new.ttl_days.is_some(), "Cannot add `ttl_days` field"),
        (old.ttl_days.zip(new.ttl_days).is_some_and(|(old, new)| new < old), "Cannot decrease `ttl_days` field"),
    ]
    .into_iter()
    .filter_map(|(applies, loss)| applies.then_some(loss))
}

pub(super) fn protected_failures(
    transaction: &Transaction,
    losses: impl IntoIterator<Item = &'static str>,
) -> Vec<ConstraintFailure> {
    let failure = |loss| ConstraintFailure {
        paths: Vec::new(),
        message: format!("{loss}: destructive change forbidden because database is in protected mode."),
    };
    losses.into_iter().filter(|_| transaction.is_protected()).map(failure).collect()
}

/// The definition with the order of each index's values written out, and each plain unique field as its path.
fn with_defaults(mut fields: Object) -> Object {
    let indexes = fields.object("indexes").into_iter().flatten().map(|(name, index)| {
        (name.clone(), with_each(index, "values", |value| with_default(value, "order", "asc".into())))
    });
    let indexes: Object = indexes.collect();
    let plain = |term: &Value| term.as_object().filter(|term| term.len() == 1)?.get("field").cloned();
    let constraints = fields.list("constraints").iter();
    let constraints: Value =
        constraints.map(|it| with_each(it, "unique", |term| plain(term).unwrap_or_else(|| term.clone()))).collect();
    fields.extend([("indexes", indexes.into()), ("constraints", constraints)]);
    fields
}

/// `object` with `change` made to each element of its array `name`.
fn with_each(object: &Value, name: &str, change: impl Fn(&Value) -> Value) -> Value {
    let mut object = object.as_object().cloned().unwrap_or_default();
    if let Some(elements) = object.get(name).and_then(Value::as_array) {
        let elements: Value = elements.iter().map(change).collect();
        object.insert(name, elements);
    }
    object.into()
}

fn with_default(object: &Value, name: &str, default: Value) -> Value {
    let mut object = object.as_object().cloned().unwrap_or_default();
    if !object.contains_key(name) {
        object.insert(name, default);
    }
    object.into()
}

fn non_negative(days: &Value) -> Option<String> {
    (days.as_integer()? < 0).then(|| "Non-negative value required.".to_owned())
}

fn index_names(indexes: &Value) -> Option<String> {
    indexes.as_object()?.keys().find_map(|name| names::check_index(name))
}

fn term_path(path: &Value) -> Option<String> {
    check_path(path, |field| match field {
        "id" => Some(
            "`id` is not supported as an index term, use the native byId method to look up a document by its id."
                .into(),
        ),
        "coll" => Some("`coll` is not supported as an index term.".into()),
        "ts" => Some("`ts` may only be used as an index value, not as an index term.".into()),
        _ => None,
    })
}

fn value_path(path: &Value) -> Option<String> {
    check_path(path, |field| (field == "coll").then(|| "`coll` is not supported as a specified index value.".into()))
}

fn unique_paths(terms: &Value) -> Option<String> {
    terms.as_array()?.iter().find_map(|term| {
        check_path(term.as_object().and_then(|term| term.get("field")).unwrap_or(term), |field| {
            matches!(field, "id" | "coll" | "ts")
                .then(|| format!("`{field}` is not supported as a unique constraint value."))
        })
    })
}

fn check_path(text: &Value, check_first_field: fn(&str) -> Option<String>) -> Option<String> {
    let text = text.as_str()?;
    match Path::parse(text) {
        Some(path) => check_first_field(path.first_field()?),
        None if text.is_empty() => Some("Value cannot be empty.".to_owned()),
        None => Some(format!("Value `{text}` is not a valid FQL path expression.")),
    }
}
