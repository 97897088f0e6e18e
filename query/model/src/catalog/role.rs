//! `Role` documents.

use super::shape::{self, ANY_OBJECT, Field, Shape};
use super::{Fields, code_failures, names};
use crate::access::{Action, Grant, Predicate, Rules};
use crate::transaction::Change;
use crate::{Code, CodeKind, ConstraintFailure, Object, Path, Result, Role, Text, Transaction, Value};

const FIELDS: &[Field] = &[
    Field::required("name", Shape::String).with(check_name),
    Field::optional("privileges", Shape::Either(&PRIVILEGE, &Shape::Array(&PRIVILEGE))),
    Field::optional("membership", Shape::Either(&MEMBERSHIP, &Shape::Array(&MEMBERSHIP))),
    Field::optional("data", ANY_OBJECT),
];

const RESOURCE: Field = Field::required("resource", Shape::Name);

const MEMBERSHIP: Shape = Shape::Record(&[RESOURCE, Field::optional("predicate", Shape::Code)]);

const PRIVILEGE: Shape = Shape::Record(&[RESOURCE, Field::optional("actions", Shape::Record(ACTIONS))]);

const GRANT: Shape = Shape::Either(&Shape::Boolean, &Shape::Code);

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

/// What a valid role grants, and to whom.
pub(super) fn rules(fields: &Object) -> Rules {
    let mut rules = Rules::default();
    let when = |code| Grant::When(Predicate::new(code));
    for (_, resource, predicate) in members(fields) {
        rules.add_members(resource, predicate.map_or(Grant::Always, when));
    }
    for (_, resource, name, value) in actions(fields) {
        let outright = (value.as_bool() == Some(true)).then_some(Grant::Always);
        let grant = outright.or_else(|| action_predicate(fields, name, value).map(when));
        if let Some((action, grant)) = Action::from_name(name).zip(grant) {
            rules.add_privilege(resource, action, grant);
        }
    }
    rules
}

pub(super) fn predicates(fields: &Object) -> Vec<(Path, Code)> {
    let members = members(fields).filter_map(|(path, _, predicate)| Some((path, predicate?)));
    let actions =
        actions(fields).filter_map(|(path, _, name, value)| Some((path, action_predicate(fields, name, value)?)));
    members.chain(actions).collect()
}

/// The collection and the predicate of each entry of `membership`, with the place of the predicate.
fn members(fields: &Object) -> impl Iterator<Item = (Path, &Value, Option<Code>)> {
    fields.one_or_many("membership").filter_map(|(path, member)| {
        let member = member.as_object()?;
        let predicate =
            member.get("predicate").and_then(|it| Code::of(it, CodeKind::UNARY, source(fields, "membership")));
        Some((path.field("predicate"), member.get("resource")?, predicate))
    })
}

fn action_predicate(fields: &Object, action: &str, value: &Value) -> Option<Code> {
    let (min, max) = match action {
        "write" => (2, 3),
        "create_with_id" => (1, 2),
        "history_write" => (4, 4),
        "call" => (0, usize::MAX),
        // An index gives its terms as an array, which a v4 lambda may take apart.
        "read" | "unrestricted_read" if value.as_str().is_none() => (0, usize::MAX),
        _ => (1, 1),
    };
    Code::of(value, CodeKind::Lambda { min, max }, source(fields, action))
}

fn source(fields: &Object, place: &str) -> String {
    format!("*predicate:{}:{place}*", fields.text("name").map_or("", Text::as_str))
}

/// The resources named in the list `privileges` or `membership`, each with its place.
pub(super) fn resources<'a>(fields: &'a Object, list: &'static str) -> impl Iterator<Item = (Path, &'a Text)> {
    fields
        .one_or_many(list)
        .filter_map(|(path, entry)| Some((path.field("resource"), entry.as_object()?.text("resource")?)))
}

/// The place, resource, name and grant of each action.
fn actions(fields: &Object) -> impl Iterator<Item = (Path, &Value, &Text, &Value)> {
    let privileges = fields.one_or_many("privileges").filter_map(|(path, privilege)| {
        let privilege = privilege.as_object()?;
        Some((path.field("actions"), privilege.get("resource")?, privilege.object("actions")?))
    });
    privileges.flat_map(|(path, resource, actions)| {
        actions.iter().map(move |(action, grant)| (path.field(action), resource, action, grant))
    })
}

fn check_name(name: &Value) -> Option<String> {
    let reserved = name.as_str().filter(|name| Role::from_name(name).is_some());
    names::check_local(name).or(reserved.map(|name| format!("The identifier `{name}` is reserved.")))
}
