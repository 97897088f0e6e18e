//! What FQL v4 may write to each native collection.

use super::each;
use super::index_rules;
use super::validator::{Type, Validator, change_each, only, refers_to};
use crate::catalog::Fields;
use crate::value::with_stack;
use crate::{CollectionId, Object, Reference, Result, Role, Transaction, Value};

const ACTIONS: [&str; 9] = [
    "read",
    "write",
    "create",
    "create_with_id",
    "delete",
    "history_write",
    "history_read",
    "unrestricted_read",
    "call",
];

const PRIORITY: Type = Type("Priority", |value| value.as_integer().is_some_and(|it| (1..=500).contains(&it)));

const ROLE: Type = Type("Role", |value| match value {
    Value::Array(roles) => roles.iter().all(|role| is_role(role) && role.as_str().and_then(Role::from_name).is_none()),
    role => is_role(role),
});

fn is_role(value: &Value) -> bool {
    value.as_str().is_some() || refers_to(value, CollectionId::ROLE)
}

/// The fields that v4 may write to a document of this `kind`.
pub(super) fn writable(kind: CollectionId) -> &'static [&'static str] {
    match kind {
        CollectionId::DATABASE => &["name", "priority", "container", "typechecked", "protected", "data"],
        CollectionId::KEY => &["role", "database", "priority", "ttl", "data"],
        CollectionId::COLLECTION => &["name", "history_days", "ttl_days", "data"],
        CollectionId::FUNCTION => &["name", "role", "body", "data"],
        CollectionId::ROLE => &["name", "privileges", "membership", "data"],
        CollectionId::ACCESS_PROVIDER => &["name", "issuer", "jwks_uri", "roles", "data"],
        CollectionId::TOKEN => &["instance", "ttl", "data"],
        CollectionId::CREDENTIAL => &["instance", "password", "hashed_password", "ttl", "data"],
        CollectionId::INDEX => {
            &["name", "source", "terms", "values", "unique", "serialized", "partitions", "active", "data"]
        }
        _ => &["ttl", "data"],
    }
}

/// The fields that a replace keeps if it leaves them out.
pub(super) fn kept(kind: CollectionId) -> &'static [&'static str] {
    match kind {
        CollectionId::COLLECTION => &["name", "history_days"],
        CollectionId::ACCESS_PROVIDER => &["name", "issuer", "jwks_uri", "roles"],
        CollectionId::INDEX => &["name", "unique"],
        _ => &["name"],
    }
}

/// `params` without the fields that v4 does not know, at any depth.
pub(super) fn known(kind: CollectionId, params: &Object) -> Object {
    let mut fields = only(params, writable(kind));
    change_each(&mut fields, "membership", |member| only(member, &["resource", "predicate"]));
    change_each(&mut fields, "privileges", |privilege| {
        let mut privilege = only(privilege, &["resource", "actions"]);
        change_each(&mut privilege, "actions", |actions| only(actions, &ACTIONS));
        privilege
    });
    change_each(&mut fields, "roles", |role| only(role, &["role", "predicate"]));
    for name in ["terms", "values"] {
        change_each(&mut fields, name, |field| only(field, &["field", "binding", "reverse", "mva", "transform"]));
    }
    fields
}

/// Checks the document `own` as `fields` would leave it. `params` are the fields that the write itself gives.
pub(super) fn check(transaction: &mut Transaction, own: &Reference, fields: &Object, params: &Object) -> Result<()> {
    let (kind, mut validator) = (own.collection, Validator::default());
    validator.optional(fields, &["data"], Type::MAP);
    validator.optional(fields, &["ttl"], Type::TIME);
    validator.optional(fields, &["priority"], PRIORITY);
    if kind.is_named() {
        // A user role that had the name of a built-in one would be taken for it.
        let is_role = kind == CollectionId::ROLE;
        validator.name(fields, if is_role { &["_", "admin", "server", "server-readonly", "client"] } else { &["_"] });
    }
    match kind {
        CollectionId::DATABASE => database(transaction, &mut validator, own, fields)?,
        CollectionId::COLLECTION => {
            for name in ["history_days", "ttl_days"] {
                if validator
                    .optional(fields, &[name], Type::LONG)
                    .and_then(Value::as_integer)
                    .is_some_and(i64::is_negative)
                {
                    validator.fail(&[name], "non-negative value required", "Value must be non-negative.");
                }
            }
        }
        CollectionId::KEY => {
            validator.required(fields, &["role"], ROLE);
            validator.optional(fields, &["database"], Type("Database Ref", |it| refers_to(it, CollectionId::DATABASE)));
        }
        CollectionId::FUNCTION => {
            validator.optional(fields, &["role"], Type(ROLE.0, is_role));
            validator.required(fields, &["body"], Type("Query", |body| Type::QUERY.1(body) || Type::STRING.1(body)));
        }
        CollectionId::ROLE => role(transaction, &mut validator, own, fields),
        CollectionId::ACCESS_PROVIDER => provider(transaction, &mut validator, own, fields),
        CollectionId::INDEX => index_rules::check(transaction, &mut validator, fields),
        CollectionId::TOKEN | CollectionId::CREDENTIAL => {
            let owner = validator.required(fields, &["instance"], Type::REF).and_then(Value::as_reference);
            if owner.is_some_and(|owner| owner.collection.is_native()) {
                validator.fail(&["instance"], "invalid reference", "Cannot read reference.");
            }
            validator.optional(fields, &["password"], Type::STRING);
            validator.optional(fields, &["hashed_password"], Type::STRING);
            return validator.finish();
        }
        _ => {}
    }
    for name in each(params, "role").iter().filter_map(Value::as_str).filter(|it| transaction.schema.role(it).is_none())
    {
        validator.fail(&["role"], "validation failure", format!("Role name `{name}` does not exist."));
    }
    references(transaction, &mut validator, &mut Vec::new(), &params.clone().into())?;
    validator.finish()
}

fn database(transaction: &mut Transaction, validator: &mut Validator, own: &Reference, fields: &Object) -> Result<()> {
    ["container", "typechecked", "protected"]
        .iter()
        .for_each(|name| _ = validator.optional(fields, &[name], Type::BOOLEAN));
    if fields.boolean("container") != Some(true) || own.id == Reference::NO_ID {
        return Ok(());
    }
    let kinds = [CollectionId::COLLECTION, CollectionId::FUNCTION, CollectionId::INDEX];
    let has_data = |this: &mut Transaction| kinds.iter().any(|&kind| this.schema.items_of(kind).next().is_some());
    if transaction.visit(crate::DatabaseId(own.id.cast_unsigned()), has_data)? {
        let description = "cannot make database a container while it contains collections, indexes, or user functions";
        validator.fail(&["container"], "container candidate contains data", description);
    }
    Ok(())
}

fn role(transaction: &Transaction, validator: &mut Validator, own: &Reference, fields: &Object) {
    const RESOURCE: Type = Type("Ref", |value| value.as_reference().is_some_and(|it| it.collection.is_named()));
    const GRANT: Type =
        Type("RoleAction", |grant| [Type::BOOLEAN, Type::QUERY, Type::STRING].iter().any(|it| it.1(grant)));
    for privilege in each(fields, "privileges") {
        let Some(privilege) = validator.expect(&["privileges"], privilege, Type::MAP).and_then(Value::as_object) else {
            continue;
        };
        validator.required(privilege, &["privileges", "resource"], RESOURCE);
        let actions = validator.optional(privilege, &["privileges", "actions"], Type::MAP).and_then(Value::as_object);
        for (action, grant) in actions.into_iter().flatten() {
            let expected = if grant.as_str().is_some() { Type::QUERY } else { GRANT };
            validator.expect(&["privileges", "actions", action], grant, expected);
        }
    }
    let limit = crate::limits().roles_per_collection;
    for member in each(fields, "membership") {
        let Some(member) = validator.expect(&["membership"], member, Type::MAP).and_then(Value::as_object) else {
            continue;
        };
        let expected = if member.text("resource").is_some() { Type::REF } else { Type::COLLECTION };
        let resource = validator.required(member, &["membership", "resource"], expected);
        validator.optional(member, &["membership", "predicate"], Type::QUERY);
        let others = transaction.schema.items_of(CollectionId::ROLE).filter(|role| role.reference.id != own.id);
        let members = others.flat_map(|role| each(&role.fields, "membership")).filter_map(Value::as_object);
        if members.filter(|other| other.get("resource") == resource).count() >= limit {
            let description =
                format!("Maximum number of roles per membership class exceeded. Maximum allowed: {limit}.");
            validator.fail(&[], "resources exceeded", description);
        }
    }
}

fn provider(transaction: &Transaction, validator: &mut Validator, own: &Reference, fields: &Object) {
    let issuer = validator.required(fields, &["issuer"], Type::STRING);
    let mut others = transaction.schema.items_of(own.collection).filter(|other| other.reference.id != own.id);
    if others.any(|other| other.fields.get("issuer") == issuer) {
        validator.fail(&["issuer"], "duplicate value", "Value is not unique.");
    }
    validator.required(fields, &["jwks_uri"], Type("URI", Type::STRING.1));
    for entry in each(fields, "roles") {
        let role = match entry.as_object() {
            Some(entry) => {
                validator.required(entry, &["roles", "predicate"], Type::QUERY);
                validator.required(entry, &["roles", "role"], Type("Role Ref", is_role))
            }
            None => validator.expect(&["roles"], entry, Type("Role", is_role)),
        };
        let is_missing = |name: &&str| transaction.schema.item(CollectionId::ROLE, name).is_none();
        if let Some(name) = role.and_then(Value::as_str).filter(is_missing) {
            validator.fail(&["roles"], "validation failure", format!("Role `{name}` does not exist."));
        }
    }
}

/// Every reference that is written to the catalog must lead to a document that the caller may read.
fn references<'a>(
    transaction: &mut Transaction,
    validator: &mut Validator,
    path: &mut Vec<&'a str>,
    value: &'a Value,
) -> Result<()> {
    match value {
        Value::Array(elements) => {
            with_stack(|| elements.iter().try_for_each(|element| references(transaction, validator, path, element)))?;
        }
        Value::Object(fields) => {
            for (name, field) in fields {
                path.push(name);
                with_stack(|| references(transaction, validator, path, field))?;
                path.pop();
            }
        }
        Value::Reference(reference) if !is_native_collection(reference) => {
            if !transaction.can_read(reference.collection) {
                validator.fail(path, "invalid reference", "Cannot read reference.");
            } else if transaction.live(reference)?.is_none() {
                validator.fail(path, "invalid reference", "Reference was not found.");
            }
        }
        _ => {}
    }
    Ok(())
}

pub(super) fn is_native_collection(reference: &Reference) -> bool {
    reference.collection == CollectionId::COLLECTION
        && u32::try_from(reference.id).is_ok_and(|id| CollectionId(id).is_native())
}
