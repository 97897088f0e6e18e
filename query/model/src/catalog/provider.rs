//! `AccessProvider` documents. They are validated and stored; no secret is checked against them.

use std::collections::HashSet;

use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Fields, code_failures, database, names};
use crate::transaction::Change;
use crate::{Code, CodeKind, ConstraintFailure, Object, Path, Result, Role, Text, Transaction, Value};

/// An audience is only a name. This is the form that identity providers have been told to expect.
const AUDIENCE_PREFIX: &str = "https://db.fauna.com/db/";

const FIELDS: &[Field] = &[
    Field::required("name", Shape::String).with(names::check_local),
    Field::required("issuer", Shape::String),
    Field::required("jwks_uri", Shape::String).with(check_address),
    Field::optional("roles", Shape::Either(&ROLE, &Shape::Array(&ROLE))).with(check_roles),
    Field::read_only("audience", Shape::String),
    Field::optional("data", ANY_OBJECT),
];

const ROLE: Shape = Shape::Either(
    &Shape::String,
    &Shape::Record(&[Field::required("role", Shape::String), Field::required("predicate", Shape::String)]),
);

/// The fields to store. `shown` is the document before the change.
pub(super) fn prepare(
    transaction: &Transaction,
    change: &Change,
    fields: &Object,
    shown: &Object,
    mut failures: Vec<ConstraintFailure>,
) -> Result<Object> {
    failures.extend(shape::check(FIELDS, fields, shown));
    failures.extend(code_failures(transaction, predicates(fields)));
    change.check(failures)?;
    let mut fields = fields.clone();
    fields.insert("audience", format!("{AUDIENCE_PREFIX}{}", database::global_id(transaction.database())));
    Ok(fields)
}

pub(super) fn predicates(fields: &Object) -> Vec<(Path, Code)> {
    let provider = fields.text("name").cloned().unwrap_or_default();
    let predicates = fields.one_or_many("roles").filter_map(|(path, role)| {
        let text = role.as_object()?.text("predicate")?.clone();
        Some((path.field("predicate"), Code::new(text, CodeKind::UNARY, format!("*predicate:{provider}*"))))
    });
    predicates.collect()
}

/// The roles that it names, each with its place.
pub(super) fn roles(fields: &Object) -> impl Iterator<Item = (Path, &Text)> {
    fields.one_or_many("roles").filter_map(|(path, role)| match role {
        Value::Object(role) => Some((path.field("role"), role.text("role")?)),
        _ => Some((path, role.as_text()?)),
    })
}

fn check_roles(roles: &Value) -> Option<String> {
    let mut seen = HashSet::new();
    roles.as_array()?.iter().find_map(|role| {
        let name = role.as_object().map_or(role.as_text(), |role| role.text("role"))?;
        if Role::from_name(name).is_some() {
            return Some(format!("Builtin role `{name}` not allowed."));
        }
        (!seen.insert(name))
            .then(|| format!("The role `{name}` is present more than once, there can only be one entry per role."))
    })
}

fn check_address(address: &Value) -> Option<String> {
    let address = address.as_str()?;
    let is_valid = address.split_once("://").is_some_and(|(scheme, rest)| {
        scheme.eq_ignore_ascii_case("https") && !rest.is_empty() && !rest.contains(char::is_whitespace)
    });
    (!is_valid).then(|| format!("`{address}` must be a valid https URI."))
}
