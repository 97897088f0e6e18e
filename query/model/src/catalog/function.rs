//! `Function` documents.

use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Fields, code_failures};
use crate::transaction::Change;
use crate::{Code, CodeKind, ConstraintFailure, Object, Result, Role, Text, Transaction};

const FIELDS: &[Field] = &[
    Field::required("name", Shape::String),
    Field::optional("alias", Shape::String),
    Field::optional("role", Shape::Name),
    Field::required("body", Shape::Code),
    Field::optional("signature", Shape::String),
    Field::optional("data", ANY_OBJECT),
];

/// A user-defined function.
#[derive(Debug)]
pub struct Function {
    /// The id of its document.
    pub id: i64,
    /// What queries know it by.
    pub name: Text,
    /// A second name.
    pub alias: Option<Text>,
    /// What it does.
    pub body: Code,
    /// Its declared type.
    pub signature: Option<Text>,
    /// The name of the role that it runs with. Without one it runs with its caller's.
    pub role: Option<Text>,
}

impl Function {
    pub(super) fn parse(id: i64, fields: &Object) -> Option<Self> {
        let text = |name| fields.text(name).cloned();
        let name = text("name")?;
        let body = Code::of(fields.get("body")?, CodeKind::Function, format!("*udf:{name}*"))?;
        // A role that has been deleted is kept as a reference. No role has the empty name, so it grants nothing.
        let role = fields.get("role").map(|role| role.as_text().cloned().unwrap_or_default());
        Some(Self { id, name, alias: text("alias"), body, signature: text("signature"), role })
    }
}

/// The fields to store. `failures` are those of its names, and `shown` is the document before the change.
pub(super) fn prepare(
    transaction: &Transaction,
    change: &Change,
    fields: &Object,
    shown: &Object,
    mut failures: Vec<ConstraintFailure>,
) -> Result<Object> {
    failures.extend(shape::check(FIELDS, fields, shown));
    let code = [("body", CodeKind::Function), ("signature", CodeKind::Signature)]
        .map(|(name, kind)| Some((name.into(), Code::of(fields.get(name)?, kind, format!("*{name}*"))?)));
    failures.extend(code_failures(transaction, code.into_iter().flatten()));
    let is_admin = |fields: &Object| fields.text("role").is_some_and(|role| role == "admin");
    if is_admin(fields) && !is_admin(shown) && transaction.role() != Role::Admin {
        let action = if change.old.is_some() { "grant a function" } else { "create a function with" };
        let message = format!("Cannot {action} admin permissions using the server role.");
        failures.push(ConstraintFailure::at("role", message));
    }
    change.check(failures).map(|()| fields.clone())
}
