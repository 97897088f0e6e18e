//! The functions that an import writes: stubs, and the working ones of `@generateUDFResolvers`.

use std::collections::HashMap;

use apollo_compiler::ast::{Directive, FieldDefinition};
use apollo_compiler::{Name, Node};
use dunlin_model::{V4Lambda, Value};
use serde_json::{Value as Json, json};

use super::design::collection_of;
use crate::schema::names::name;
use crate::schema::operations::{Operation, named, output};
use crate::schema::{Declarations, Directives, Relations, Root};

/// The body of a resolver that has yet to be written.
pub(super) fn stub(function: &str) -> Value {
    let message = format!(
        "Function {function} was not implemented yet. Please access your database and provide an implementation for \
         the {function} function."
    );
    lambda(json!("_"), json!({ "abort": message }))
}

/// Declares a resolver for each generated function that the upload leaves room for. Returns their bodies by name.
pub(super) fn generate(declarations: &mut Declarations, relations: &Relations) -> HashMap<String, Value> {
    let mut bodies = HashMap::new();
    for object in asking(declarations).into_iter().filter(|object| !relations.involve(object)) {
        for (root, mut field, body) in resolvers(&object, collection_of(declarations, &object)) {
            if !field.directives.has("resolver") {
                field.directives.push(Directive::new(name("resolver")));
            }
            declarations.root_fields.entry((root, field.name.clone())).or_insert_with(|| {
                bodies.insert(field.name.to_string(), body);
                Node::new(field)
            });
        }
    }
    bodies
}

/// Takes out what [`generate`] declared in an earlier import, since the type may no longer ask for it.
pub(super) fn forget_generated(declarations: &mut Declarations) {
    for object in asking(declarations) {
        for (root, field, _) in resolvers(&object, &object) {
            let key = (root, field.name);
            if declarations.root_fields.get(&key).is_some_and(|stored| stored.description == field.description) {
                declarations.root_fields.shift_remove(&key);
            }
        }
    }
}

fn asking(declarations: &Declarations) -> Vec<Name> {
    let objects = declarations.entities().filter(|object| object.directives.has("generateUDFResolvers"));
    objects.map(|object| object.name.clone()).collect()
}

fn resolvers(object: &Name, collection: &str) -> [(Root, FieldDefinition, Value); 5] {
    let collection = json!({ "collection": collection });
    let variable = |name| json!({ "var": name });
    let (reference, data) = (variable("ref"), json!({ "object": { "data": variable("data") } }));
    let if_it_exists = |then| {
        let binding = json!([{ "ref": { "ref": collection, "id": variable("id") } }]);
        json!({ "let": binding, "in": { "if": { "exists": reference }, "then": then, "else": null } })
    };
    let operation = |it: Operation, parameters, body| (it.root(), it.field(object), lambda(parameters, body));

    let page = |cursor: Option<&'static str>| {
        let mut page = json!({ "paginate": { "documents": collection }, "size": variable("size") });
        cursor.into_iter().for_each(|cursor| page[cursor] = variable(cursor));
        page
    };
    let unless_given =
        |cursor, then| json!({ "if": { "is_null": variable(cursor) }, "then": then, "else": page(Some(cursor)) });
    let references = unless_given("before", unless_given("after", page(None)));
    let documents = json!({ "map": { "lambda": "ref", "expr": { "get": reference } }, "collection": references });
    let description = format!("List the documents in the collection of '{object}'");
    let mut list = output(&format!("list{object}"), named(object).list(), description);
    list.directives.set("resolver", "paginated", Some(true.into()));
    [
        operation(Operation::Create, json!(["data"]), json!({ "create": collection, "params": data })),
        operation(Operation::Find, json!(["id"]), if_it_exists(json!({ "get": reference }))),
        operation(
            Operation::Update,
            json!(["id", "data"]),
            if_it_exists(json!({ "update": reference, "params": data })),
        ),
        operation(Operation::Delete, json!(["id"]), if_it_exists(json!({ "delete": reference }))),
        (Root::Query, list, lambda(json!(["size", "after", "before"]), documents)),
    ]
}

fn lambda(parameters: Json, body: Json) -> Value {
    let json = json!({ "lambda": parameters, "expr": body }).to_string();
    Value::runtime(V4Lambda { api_version: "4".into(), json: json.into() })
}
