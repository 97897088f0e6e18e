//! The `Object` module. Objects have no methods of their own, since any name may be a field.

use dunlin_model::{Object, Text, Value};
use dunlin_v10_runtime::{Call, Example, Failure, Kind, Method, Module, Result, type_name};

pub(crate) static MODULE: Module = Module {
    name: "Object",
    doc: "Functions on objects, which keep their fields in order. `x isa Object` also holds for documents and modules.",
    contains: |value| matches!(Kind::of(value), Kind::Object | Kind::Document | Kind::Module),
    fields: &[],
    methods: &[FUNCTIONS],
};

const FUNCTIONS: &[Method] = &[
    Method {
        name: "keys",
        signature: "(object: Any) => Array<String>",
        doc: "The names of the fields of an object or a document.",
        example: Example { query: "Object.keys({ b: 1, a: null })", result: "['b', 'a']" },
        body: |call| Ok(fields(call, "object")?.keys().cloned().map(Value::String).collect()),
    },
    Method {
        name: "values",
        signature: "(object: { *: A }) => Array<A>",
        doc: "The values of the fields of an object or a document.",
        example: Example { query: "Object.values({ b: 1, a: 2 })", result: "[1, 2]" },
        body: |call| Ok(fields(call, "object")?.values().cloned().collect()),
    },
    Method {
        name: "entries",
        signature: "(object: { *: A }) => Array<[String, A]>",
        doc: "The fields of an object or a document, as pairs of name and value.",
        example: Example { query: "Object.entries({ b: 1, a: 2 })", result: "[['b', 1], ['a', 2]]" },
        body: entries,
    },
    Method {
        name: "fromEntries",
        signature: "(entries: Array<[String, A]>) => { *: A }",
        doc: "An object from pairs of name and value. Of two pairs with one name, the later value counts.",
        example: Example { query: "Object.fromEntries([['a', 1], ['b', 2], ['a', 3]])", result: "{ a: 3, b: 2 }" },
        body: from_entries,
    },
    Method {
        name: "assign",
        signature: "(destination: { *: A }, source: { *: B }) => { *: A | B }",
        doc: "A new object with the fields of both, where those of `source` win. Inner objects are not merged.",
        example: Example {
            query: "Object.assign({ a: 1, b: { c: 2 } }, { b: { d: 3 } })",
            result: "{ a: 1, b: { d: 3 } }",
        },
        body: assign,
    },
    Method {
        name: "select",
        signature: "(object: { *: Any }, path: Array<String>) => Any",
        doc: "The value at a path of names through plain objects, or null if there is none.",
        example: Example { query: "Object.select({ a: { b: 7 } }, ['a', 'b'])", result: "7" },
        body: |call| {
            Ok(follow_path(call)?.cloned().unwrap_or_else(|| call.null_because("no value in object found at path")))
        },
    },
    Method {
        name: "hasPath",
        signature: "(object: { *: Any }, path: Array<String>) => Boolean",
        doc: "Whether there is a field at the path, even one that is null.",
        example: Example { query: "Object.hasPath({ a: { b: null } }, ['a', 'b'])", result: "true" },
        body: |call| Ok(follow_path(call)?.is_some().into()),
    },
    Method {
        name: "toString",
        signature: "(object: Any) => String",
        doc: "Any value as text, as `#{…}` in a string shows it.",
        example: Example { query: "Object.toString({ a: [1, true] })", result: "'{ a: [1, true] }'" },
        body: |call| {
            let value = call.argument("object")?;
            Ok(call.display(value)?.into())
        },
    },
];

/// The fields of the object or document passed as `name`.
fn fields(call: &mut Call<'_>, name: &str) -> Result<Object> {
    let value = call.argument(name)?;
    if let Some(fields) = call.fields(value)? {
        return Ok(fields);
    }
    Err(match Kind::of(value) {
        Kind::Document => {
            let mut reason = call.require(value).err().map(|failure| failure.message().to_owned()).unwrap_or_default();
            reason.get_mut(..1).map(str::make_ascii_lowercase);
            Failure::invalid_argument(name, reason)
        }
        Kind::Module => Failure::invalid_argument(name, "expected either an object or a document"),
        _ => Failure::argument_type(name, "{ *: Any }", value),
    })
}

fn entries(call: &mut Call<'_>) -> Result<Value> {
    Ok(fields(call, "object")?.into_iter().map(|(name, value)| Value::from(vec![name.into(), value])).collect())
}

fn from_entries(call: &mut Call<'_>) -> Result<Value> {
    let entries: &[Value] = call.argument("entries")?;
    let fields = entries.iter().enumerate().map(|(index, element)| {
        entry(element).map_err(|problem| Failure::invalid_argument("entries", format!("{problem} at index {index}")))
    });
    fields.collect::<Result<_>>().map(Value::Object)
}

fn entry(element: &Value) -> std::result::Result<(Text, Value), String> {
    match element.as_array() {
        Some([Value::String(name), value]) => Ok((name.clone(), value.clone())),
        Some([name, _]) => Err(format!(
            "expected a string for the first element of each inner array, but saw type {}",
            type_name(name)
        )),
        Some(other) => Err(format!("expected inner array of length 2 but saw length {}", other.len())),
        None => {
            Err(format!("expected an array for each element of the outer array, but saw type {}", type_name(element)))
        }
    }
}

fn assign(call: &mut Call<'_>) -> Result<Value> {
    let mut object = fields(call, "destination")?;
    object.extend(fields(call, "source")?);
    Ok(object.into())
}

fn follow_path<'a>(call: &Call<'a>) -> Result<Option<&'a Value>> {
    call.argument::<&Object>("object")?;
    let mut current: &Value = call.argument("object")?;
    for step in call.argument::<&[Value]>("path")? {
        let name = step.as_str().ok_or_else(|| Failure::invalid_argument("path", "expected an array of strings"))?;
        let Some(next) = current.as_object().and_then(|object| object.get(name)) else { return Ok(None) };
        current = next;
    }
    Ok(Some(current))
}
