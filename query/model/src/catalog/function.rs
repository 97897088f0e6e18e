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
    failures.extend(escalation(transaction, change, fields, shown));
    change.check(failures).map(|()| fields.clone())
}

/// Only an admin may decide what runs with a role that can do more than `server`.
fn escalation(
    transaction: &Transaction,
    change: &Change,
    fields: &Object,
    shown: &Object,
) -> Option<ConstraintFailure> {
    let role = transaction.schema.role(fields.text("role")?)?;
    if transaction.role() == Role::Admin || !transaction.exceeds_server(role) {
        return None;
    }
    let given = |fields: &Object, name: &str| fields.get(name).cloned().unwrap_or_default();
    let field = ["role", "body", "signature"].into_iter().find(|name| given(fields, name) != given(shown, name))?;
    let action = match field {
        _ if change.old.is_none() => "create a function with",
        "role" => "grant a function",
        _ => "change a function with",
    };
    Some(ConstraintFailure::at(field, format!("Cannot {action} admin permissions using the server role.")))
}
