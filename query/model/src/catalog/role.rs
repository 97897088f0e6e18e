//! `Role` documents.

use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Fields, code_failures, names};
use crate::access::{Action, Privileges};
use crate::transaction::Change;
use crate::{Code, CodeKind, ConstraintFailure, Object, Path, Result, Role, Text, Transaction, Value};

const FIELDS: &[Field] = &[
    Field::required("name", Shape::String).with(check_name),
    Field::optional("privileges", Shape::Either(&PRIVILEGE, &Shape::Array(&PRIVILEGE))),
    Field::optional("membership", Shape::Either(&MEMBERSHIP, &Shape::Array(&MEMBERSHIP))),
    Field::optional("data", ANY_OBJECT),
];

const RESOURCE: Field = Field::required("resource", Shape::String);

const MEMBERSHIP: Shape = Shape::Record(&[RESOURCE, Field::optional("predicate", Shape::String)]);

const PRIVILEGE: Shape = Shape::Record(&[RESOURCE, Field::optional("actions", Shape::Record(ACTIONS))]);

const GRANT: Shape = Shape::Either(&Shape::Boolean, &Shape::String);

const ACTIONS: &[Field] = &[
    Field::optional("read", GRANT),
    Field::optional("write", GRANT),
    Field::optional("create", GRANT),
    Field::optional("create_with_id", GRANT),
    Field::optional("delete", GRANT),
    Field::optional("history_write", GRANT),
    Field::optional("history_read", GRANT),
    Field::optional("unrestricted_read", GRANT),
    Field::optional("call", GRANT),
];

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
    change.check(failures).map(|()| fields.clone())
}

/// What the role grants outright. An action with a predicate grants nothing.
pub(super) fn privileges(fields: &Object) -> Privileges {
    let mut privileges = Privileges::default();
    for (_, resource, action, grant) in actions(fields) {
        if let Some(action) = Action::from_name(action).filter(|_| grant.as_bool() == Some(true)) {
            privileges.add(action, resource.clone());
        }
    }
    privileges
}

pub(super) fn predicates(fields: &Object) -> Vec<(Path, Code)> {
    let role = fields.text("name").cloned().unwrap_or_default();
    let members = fields.one_or_many("membership").filter_map(|(path, member)| {
        let text = member.as_object()?.text("predicate")?.clone();
        Some((path.field("predicate"), Code::new(text, CodeKind::UNARY, format!("*predicate:{role}:membership*"))))
    });
    let actions = actions(fields).filter_map(|(path, _, action, grant)| {
        let (min, max) = match action.as_str() {
            "write" => (2, 3),
            "create_with_id" => (1, 2),
            "history_write" => (4, 4),
            "call" => (0, usize::MAX),
            _ => (1, 1),
        };
        let source = format!("*predicate:{role}:{action}*");
        Some((path, Code::new(grant.as_text()?.clone(), CodeKind::Lambda { min, max }, source)))
    });
    members.chain(actions).collect()
}

/// The resources named in the list `privileges` or `membership`, each with its place.
pub(super) fn resources<'a>(fields: &'a Object, list: &'static str) -> impl Iterator<Item = (Path, &'a Text)> {
    fields
        .one_or_many(list)
        .filter_map(|(path, entry)| Some((path.field("resource"), entry.as_object()?.text("resource")?)))
}

/// The place, resource, name and grant of each action.
fn actions(fields: &Object) -> impl Iterator<Item = (Path, &Text, &Text, &Value)> {
    let privileges = fields.one_or_many("privileges").filter_map(|(path, privilege)| {
        let privilege = privilege.as_object()?;
        Some((path.field("actions"), privilege.text("resource")?, privilege.object("actions")?))
    });
    privileges.flat_map(|(path, resource, actions)| {
        actions.iter().map(move |(action, grant)| (path.field(action), resource, action, grant))
    })
}

fn check_name(name: &Value) -> Option<String> {
    let reserved = name.as_str().filter(|name| Role::from_name(name).is_some());
    names::check_local(name).or(reserved.map(|name| format!("The identifier `{name}` is reserved.")))
}
