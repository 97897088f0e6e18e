//! The `meta` in `data.gql`, in Fauna's shapes.
//!
//! Users can edit it, so reading gives `None` for whatever is not in shape. An argument's `description`, `default`
//! and `directives` are additions, and appear only if the upload has them.

use apollo_compiler::ast::{
    self, Argument, Directive, DirectiveList, FieldDefinition, InputValueDefinition, ObjectTypeDefinition, Type,
};
use apollo_compiler::{Name, Node};
use dunlin_model::{Object, Value};

use super::Root;
use crate::limits::MAX_LIST_DEPTH;
use crate::problem;

/// What a collection says of its type.
pub(crate) fn of_object(object: &ObjectTypeDefinition) -> Value {
    record([
        ("name", object.name.as_str().into()),
        ("fields", list(object.fields.iter().map(|field| of_field(field)))),
        ("directives", of_directives(&object.directives)),
        ("description", object.description.as_deref().into()),
    ])
}

/// What a function says of the field that calls it.
pub(crate) fn of_resolver(root: Root, field: &FieldDefinition) -> Value {
    record([("location", root.name().into()), ("field", of_field(field))])
}

/// What an index says of the field that reads it.
pub(crate) fn of_field(field: &FieldDefinition) -> Value {
    record([
        ("name", field.name.as_str().into()),
        ("directives", of_directives(&field.directives)),
        ("type", of_type(&field.ty)),
        ("description", field.description.as_deref().into()),
        ("arguments", list(field.arguments.iter().map(|argument| of_argument(argument)))),
    ])
}

fn of_argument(argument: &InputValueDefinition) -> Value {
    record([
        ("name", argument.name.as_str().into()),
        ("type", of_type(&argument.ty)),
        ("description", argument.description.as_deref().into()),
        ("default", argument.default_value.as_ref().map(|value| value.serialize().no_indent().to_string()).into()),
        ("directives", of_directives(&argument.directives)),
    ])
}

fn of_type(declared: &Type) -> Value {
    record([match declared {
        Type::Named(name) => ("Named", name.as_str().into()),
        Type::List(element) => ("List", of_type(element)),
        required => ("NotNull", of_type(&required.clone().nullable())),
    }])
}

fn of_directives(directives: &DirectiveList) -> Value {
    list(directives.iter().map(|directive| {
        let arguments = directive.arguments.iter().filter_map(|argument| {
            let Argument { name, value } = &**argument;
            let value = value.as_str().map(Value::from).or_else(|| value.to_bool().map(Value::from))?;
            Some((name.as_str(), value))
        });
        let arguments = Some(Object::from_iter(arguments)).filter(|arguments| !arguments.is_empty());
        record([("name", directive.name.as_str().into()), ("args", arguments.into())])
    }))
}

/// An object of the `fields` that are not null.
pub(crate) fn record<const N: usize>(fields: [(&str, Value); N]) -> Value {
    Object::from_iter(fields.into_iter().filter(|(_, value)| !value.is_null())).into()
}

/// An array, or null in place of an empty one.
pub(crate) fn list(elements: impl Iterator<Item = Value>) -> Value {
    Some(Vec::from_iter(elements)).filter(|elements| !elements.is_empty()).into()
}

pub(super) fn read_object(meta: &Value) -> Option<ObjectTypeDefinition> {
    let meta = meta.as_object()?;
    Some(ObjectTypeDefinition {
        description: read_description(meta),
        name: read_name(meta)?,
        implements_interfaces: Vec::new(),
        directives: read_directives(meta)?,
        fields: read_list(meta, "fields", read_field)?,
    })
}

pub(super) fn read_resolver(meta: &Value) -> Option<(Root, FieldDefinition)> {
    let meta = meta.as_object()?;
    Some((Root::named(meta.get("location")?.as_str()?)?, read_field(meta.get("field")?)?))
}

pub(super) fn read_field(meta: &Value) -> Option<FieldDefinition> {
    let meta = meta.as_object()?;
    Some(FieldDefinition {
        description: read_description(meta),
        name: read_name(meta)?,
        arguments: read_list(meta, "arguments", read_argument)?,
        ty: read_type(meta.get("type")?, MAX_LIST_DEPTH)?,
        directives: read_directives(meta)?,
    })
}

fn read_argument(meta: &Value) -> Option<InputValueDefinition> {
    let meta = meta.as_object()?;
    Some(InputValueDefinition {
        description: read_description(meta),
        name: read_name(meta)?,
        ty: Node::new(read_type(meta.get("type")?, MAX_LIST_DEPTH)?),
        default_value: meta.get("default").and_then(Value::as_str).and_then(read_literal),
        directives: read_directives(meta)?,
    })
}

/// The parser reads only whole documents.
fn read_literal(text: &str) -> Option<Node<ast::Value>> {
    let document = problem::parse(&format!("input Holder {{ field: Int = {text} }}")).ok()?;
    document.definitions.first()?.as_input_object_type_definition()?.fields.first()?.default_value.clone()
}

fn read_type(meta: &Value, lists_allowed: usize) -> Option<Type> {
    let meta = meta.as_object()?;
    let required = meta.get("NotNull").and_then(Value::as_object);
    let inner = required.unwrap_or(meta);
    let nullable = match inner.get("List") {
        Some(element) => read_type(element, lists_allowed.checked_sub(1)?)?.list(),
        None => Type::Named(Name::new(inner.get("Named")?.as_str()?).ok()?),
    };
    Some(if required.is_some() { nullable.non_null() } else { nullable })
}

fn read_directives(meta: &Object) -> Option<DirectiveList> {
    let read = |directive: &Value| {
        let directive = directive.as_object()?;
        let arguments = directive.get("args").and_then(Value::as_object).into_iter().flatten().map(|(name, value)| {
            let value = value.as_str().map(ast::Value::from).or_else(|| value.as_bool().map(ast::Value::from))?;
            Some(Node::new(Argument { name: Name::new(name).ok()?, value: Node::new(value) }))
        });
        Some(Directive { name: read_name(directive)?, arguments: arguments.collect::<Option<_>>()? })
    };
    read_list(meta, "directives", read).map(DirectiveList)
}

fn read_list<T>(meta: &Object, key: &str, read: impl Fn(&Value) -> Option<T>) -> Option<Vec<Node<T>>> {
    let elements = meta.get(key).map_or(Some(&[][..]), Value::as_array)?;
    elements.iter().map(|element| read(element).map(Node::new)).collect()
}

fn read_name(meta: &Object) -> Option<Name> {
    Name::new(meta.get("name")?.as_str()?).ok()
}

fn read_description(meta: &Object) -> Option<Node<str>> {
    meta.get("description")?.as_str().map(Node::new_str)
}
