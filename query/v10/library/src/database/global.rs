//! The global functions, and the modules that describe the query itself.

use dunlin_model::{Error, Object, Role, Value};
use dunlin_syntax::DiagnosticKind;
use dunlin_v10_runtime::{Call, Effect, Example, Failure, Method, Module, Result, builtin_module_name};

use super::access;
use super::function::SCHEMA_NAME;

pub(super) static NAMESPACE: Module = Module {
    name: Module::NAMESPACE,
    doc: "Has every built-in module and function as a member, for when a variable hides one: `FQL.Math`, `FQL.log`.",
    contains: |value| builtin_module_name(value) == Some(Module::NAMESPACE),
    fields: &[Method {
        name: "Schema",
        signature: "SchemaModule",
        doc: "The module `FQL.Schema`, which has no global name.",
        example: Example { query: "FQL.Schema.defForIdentifier('Plant').name", result: "'Plant'" },
        body: |call| Ok(call.library().global(SCHEMA_NAME).cloned().unwrap_or_default()),
    }],
    methods: &[],
};

pub(super) static QUERY: Module = Module {
    name: "Query",
    doc: "Facts about the running query.",
    contains: |value| builtin_module_name(value) == Some("Query"),
    fields: &[],
    methods: &[QUERY_FUNCTIONS],
};

pub(super) static FUNCTIONS: &[Method] = &[
    Method {
        name: "abort",
        signature: "(return: Any) => Never",
        doc: "Ends the query with the error `abort`, which carries `return`. None of its writes take effect.",
        example: Example {
            query: "if (Plant.all().isEmpty()) abort({ reason: 'bare' }) else 'fine'",
            result: "'fine'",
        },
        body: abort,
    },
    Method {
        name: "asc",
        signature: "(accessor: A => Any) => { asc: A => Any }",
        doc: "A criterion for `order`: smallest first.",
        example: Example { query: "[2, 1].order(asc(n => n))", result: "[1, 2]" },
        body: criterion,
    },
    Method {
        name: "desc",
        signature: "(accessor: A => Any) => { desc: A => Any }",
        doc: "A criterion for `order`: greatest first.",
        example: Example { query: "[1, 2].order(desc(n => n))", result: "[2, 1]" },
        body: criterion,
    },
    Method {
        name: "dbg",
        signature: "(value: A) => A",
        doc: "Shows `value` and the place of the call in the reply's `summary`, and returns it.",
        example: Example { query: "dbg(1 + 1) * 3", result: "6" },
        body: dbg,
    },
    Method {
        name: "log",
        signature: "(...args: Any) => Null",
        doc: "Adds a line to the reply's `summary`.",
        example: Example { query: "log('plants:', Plant.all().count())", result: "null" },
        body: log,
    },
    Method {
        name: "newId",
        signature: "() => ID",
        doc: "An id that no other call has given or will give.",
        example: Example { query: "newId() == newId()", result: "false" },
        body: new_id,
    },
];

static QUERY_FUNCTIONS: &[Method] = &[
    Method {
        name: "identity",
        signature: "() => { *: Any } | Null",
        doc: "The document that the caller acts as: that of a token, or of a secret scoped with `@doc`.",
        example: Example { query: "Query.identity()", result: "null" },
        body: access::identity,
    },
    Method {
        name: "token",
        signature: "() => { *: Any } | Null",
        doc: "The caller's `Token` document, or the claims of their JWT. A key has neither.",
        example: Example { query: "Query.token()", result: "null" },
        body: access::token,
    },
    Method {
        name: "isEnvProtected",
        signature: "() => Boolean",
        doc: "Whether the database is protected. Only an admin may ask.",
        example: Example { query: "Query.isEnvProtected()", result: "false" },
        body: is_protected,
    },
    Method {
        name: "isEnvTypechecked",
        signature: "() => Boolean",
        doc: "Whether queries in this database are type-checked unless they say otherwise.",
        example: Example { query: "Query.isEnvTypechecked()", result: "true" },
        body: is_typechecked,
    },
];

fn abort(call: &mut Call<'_>) -> Result<Value> {
    let value = call.argument("return")?;
    Err(Failure::aborted(call.materialize(value)?))
}

fn criterion(call: &mut Call<'_>) -> Result<Value> {
    Ok(Object::from_iter([(call.name(), call.function("accessor", 1)?.clone())]).into())
}

fn dbg(call: &mut Call<'_>) -> Result<Value> {
    let value = call.argument("value")?;
    let message = call.debug(value)?;
    call.note(DiagnosticKind::Info, message);
    Ok(value.clone())
}

fn log(call: &mut Call<'_>) -> Result<Value> {
    let mut message = String::new();
    for (position, value) in call.rest()?.into_iter().enumerate() {
        message.push_str(if position == 0 { "" } else { " " });
        call.append_display(value, &mut message)?;
    }
    call.note(DiagnosticKind::Log, message);
    Ok(Value::Null)
}

fn new_id(call: &mut Call<'_>) -> Result<Value> {
    call.check_effect("newId", Effect::Observation)?;
    Ok(Value::Id(call.transaction().new_id()))
}

fn is_typechecked(call: &mut Call<'_>) -> Result<Value> {
    call.check_effect("isEnvTypechecked", Effect::Observation)?;
    Ok(call.transaction().is_typechecked().into())
}

fn is_protected(call: &mut Call<'_>) -> Result<Value> {
    call.check_effect("isEnvProtected", Effect::Observation)?;
    let transaction = call.transaction();
    if transaction.role() != Role::Admin {
        return Err(Error::PermissionDenied.into());
    }
    Ok(transaction.is_protected().into())
}
