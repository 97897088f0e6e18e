//! `AccessProvider` documents.

use std::collections::HashSet;

use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Fields, Item, code_failures, names};
use crate::access::{Grant, Predicate, audience};
use crate::transaction::Change;
use crate::{
    Code, CodeKind, CollectionId, ConstraintFailure, Object, Path, Result, Role, Schema, Text, Transaction, Value,
};

const FIELDS: &[Field] = &[
    Field::required("name", Shape::String).with(names::check_local),
    Field::required("issuer", Shape::String),
    Field::required("jwks_uri", Shape::String),
    Field::optional("roles", Shape::Either(&ROLE, &Shape::Array(&ROLE))).with(check_roles),
    Field::read_only("audience", Shape::String),
    Field::optional("data", ANY_OBJECT),
];

const ROLE: Shape = Shape::Either(
    &Shape::Name,
    &Shape::Record(&[Field::required("role", Shape::Name), Field::required("predicate", Shape::Code)]),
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
    failures.extend(check_address(transaction, fields));
    change.check(failures)?;
    let mut fields = fields.clone();
    fields.insert("audience", audience(transaction.shared.origin, transaction.database()));
    Ok(fields)
}

pub(super) fn predicates(fields: &Object) -> Vec<(Path, Code)> {
    let provider = fields.text("name").cloned().unwrap_or_default();
    let predicates = fields.one_or_many("roles").filter_map(|(path, role)| {
        let predicate = role.as_object()?.get("predicate")?;
        Some((path.field("predicate"), Code::of(predicate, CodeKind::UNARY, format!("*predicate:{provider}*"))?))
    });
    predicates.collect()
}

/// The provider whose JWTs name this `issuer`.
pub(crate) fn of<'a>(schema: &'a Schema, issuer: &str) -> Option<&'a Item> {
    schema
        .items_of(CollectionId::ACCESS_PROVIDER)
        .find(|item| item.fields.text("issuer").is_some_and(|it| it == issuer))
}

/// The name or reference of each role that `provider` gives, and to whom.
pub(crate) fn offers(provider: &Item) -> Vec<(&Value, Grant)> {
    let offers = provider.fields.one_or_many("roles").filter_map(|(path, role)| {
        let Some(role) = role.as_object() else { return Some((role, Grant::Always)) };
        let (_, code) = provider.code.iter().find(|(place, _)| *place == path.field("predicate"))?;
        Some((role.get("role")?, Grant::When(Predicate::new(code.clone()))))
    });
    offers.collect()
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

fn check_address(transaction: &Transaction, fields: &Object) -> Option<ConstraintFailure> {
    let address = fields.text("jwks_uri")?;
    let allows_plain = transaction.shared.gate.verifier().is_some_and(|verifier| verifier.allows_plain_http());
    let is_valid = address.split_once("://").is_some_and(|(scheme, rest)| {
        let is_allowed = scheme.eq_ignore_ascii_case("https") || allows_plain && scheme.eq_ignore_ascii_case("http");
        is_allowed && !rest.is_empty() && !rest.contains(char::is_whitespace)
    });
    (!is_valid).then(|| ConstraintFailure::at("jwks_uri", format!("`{address}` must be a valid https URI.")))
}
