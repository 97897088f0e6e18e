//! Functions as values, and the ways from a name to what a schema defines.

use dunlin_model::{CollectionId, Reference, Value};
use dunlin_v10_runtime::{
    Call, Effect, Example, Failure, Kind, Method, Module, Prototype, Result, builtin_module_name, definition_of,
};

use crate::scalar::to_string;

pub(super) const SCHEMA_NAME: &str = "FQL.Schema";

pub(super) static PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::Function],
    self_type: "Function",
    doc: "A lambda, a function of the schema, or a method that is not called at once. It cannot be stored.",
    fields: &[Method {
        name: "definition",
        signature: "FunctionDef",
        doc: "The document that defines a function of the schema.",
        example: Example { query: "inches.definition.name", result: "'inches'" },
        body: |call| Ok(definition_of(call.receiver()?).into()),
    }],
    methods: &[&[to_string("A placeholder.", "Object.toString(x => x)", "'[function <lambda>]'")]],
};

pub(super) static LOOKUP: &[Method] = &[Method {
    name: Method::APPLY,
    signature: "(function: String) => Any",
    doc: "The function with this name or alias.",
    example: Example { query: "Function('inches')(254)", result: "100.0" },
    body: user_function,
}];

pub(super) static SCHEMA: Module = Module {
    name: SCHEMA_NAME,
    doc: "Finds definitions by the names that queries use.",
    contains: |value| builtin_module_name(value) == Some(SCHEMA_NAME),
    fields: &[],
    methods: &[&[Method {
        name: "defForIdentifier",
        signature: "(ident: String) => Any",
        doc: "The document that defines the collection or function with this name or alias, or null. It sees what \
              the query itself has defined.",
        example: Example { query: "FQL.Schema.defForIdentifier('inches').coll", result: "Function" },
        body: definition_for,
    }]],
};

fn user_function(call: &mut Call<'_>) -> Result<Value> {
    let name: &str = call.argument("function")?;
    if let Some(function) = call.user_function(name) {
        return Ok(function);
    }
    let failure = Failure::invalid_argument("function", format!("No such user function `{name}`."));
    if call.transaction().schema().function(name).is_some() {
        return Err(call.with_hint(failure, "A function cannot be created and used in the same query."));
    }
    Err(failure)
}

fn definition_for(call: &mut Call<'_>) -> Result<Value> {
    let name: &str = call.argument("ident")?;
    call.check_effect("defForIdentifier", Effect::Read)?;
    let schema = call.transaction().schema();
    let collection = schema.lookup(name).map(|found| Reference::new(CollectionId::COLLECTION, found.id.0.into()));
    Ok(collection.or_else(|| Some(Reference::new(CollectionId::FUNCTION, schema.function(name)?.id))).into())
}
