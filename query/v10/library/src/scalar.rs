//! Types that have little but a name: the modules for `isa`, `toString`, and the makers of ids and transaction times.

use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Failure, FromValue, Id, Kind, Method, Module, Prototype, Result};

/// The entry for `toString`, which differs between types only in how it is described.
pub(crate) const fn to_string(doc: &'static str, query: &'static str, result: &'static str) -> Method {
    Method {
        name: "toString",
        signature: "() => String",
        doc,
        example: Example { query, result },
        body: |call| {
            let receiver = call.receiver()?;
            Ok(call.display(receiver)?.into())
        },
    }
}

pub(crate) static PROTOTYPES: [Prototype; 6] = [
    Prototype {
        kinds: &[Kind::Boolean],
        self_type: "Boolean",
        doc: "`true` or `false`.",
        fields: &[],
        methods: &[&[to_string("The word `true` or `false`.", "(1 < 2).toString()", "'true'")]],
    },
    Prototype {
        kinds: &[Kind::Id],
        self_type: "ID",
        doc: "A document's id: a 64-bit integer that replies show as a string, and that equals its digits.",
        fields: &[],
        methods: &[&[to_string("The id in decimal.", "ID(42).toString()", "'42'")]],
    },
    Prototype {
        kinds: &[Kind::Null],
        self_type: "Null",
        doc: "No value.",
        fields: &[],
        methods: &[&[to_string("The word `null`.", "null.toString()", "'null'")]],
    },
    Prototype {
        kinds: &[Kind::Int, Kind::Long, Kind::Double],
        self_type: "Number",
        doc: "An `Int` (32 bits), a `Long` (64 bits) or a `Double`.",
        fields: &[],
        methods: &[&[to_string(
            "The number in decimal. A whole double has no fraction.",
            "[2.0, 2.5].map(.toString())",
            "['2', '2.5']",
        )]],
    },
    Prototype {
        kinds: &[Kind::TransactionTime],
        self_type: "TransactionTime",
        doc: "The time at which this query commits. It is not known while the query runs, and becomes a `Time` in \
              replies and stored documents.",
        fields: &[],
        methods: &[&[to_string("A placeholder.", "TransactionTime().toString()", "'[transaction time]'")]],
    },
    Prototype {
        kinds: &[Kind::Uuid],
        self_type: "UUID",
        doc: "A 128-bit identifier. FQL v10 can read one from a document but cannot make one.",
        fields: &[],
        methods: &[&[to_string(
            "The UUID as five groups of hexadecimal digits.",
            "let text = value => if (value isa UUID) value.toString() else null; text('plain')",
            "null",
        )]],
    },
];

pub(crate) static MODULES: [Module; 12] = [
    type_test("Boolean", "`x isa Boolean` holds for `true` and `false`.", |value| matches!(value, Value::Boolean(_))),
    type_test("Double", "`x isa Double` holds for floating-point numbers.", |value| matches!(value, Value::Double(_))),
    type_test("EventSource", "`x isa EventSource` holds for sources of events.", |value| {
        Kind::of(value) == Kind::EventSource
    }),
    type_test("Float", "Another name for `Double`.", |value| matches!(value, Value::Double(_))),
    type_test("Int", "`x isa Int` holds for 32-bit integers.", |value| matches!(value, Value::Int(_))),
    type_test("Long", "`x isa Long` holds for 64-bit integers, and not for an `Int`.", |value| {
        matches!(value, Value::Long(_))
    }),
    type_test("Null", "`x isa Null` holds for `null`.", |value| Kind::of(value) == Kind::Null),
    type_test("Number", "`x isa Number` holds for all three.", |value| {
        matches!(value, Value::Int(_) | Value::Long(_) | Value::Double(_))
    }),
    type_test("Struct", "`x isa Struct` holds for plain objects, and not for documents or modules.", |value| {
        matches!(value, Value::Object(_))
    }),
    type_test("UUID", "`x isa UUID` holds for UUIDs.", |value| matches!(value, Value::Uuid(_))),
    Module {
        name: "ID",
        doc: "Makes ids.",
        contains: |value| matches!(value, Value::Id(_)),
        fields: &[],
        methods: &[&[
            Method {
                name: Method::APPLY,
                signature: "(id: String) => ID",
                doc: "The id with these digits. Any other text is an `invalid_id` error.",
                example: Example { query: "ID('42') isa ID", result: "true" },
                body: make_id,
            },
            Method {
                name: Method::APPLY,
                signature: "(id: Number) => ID",
                doc: "The id with this number. A double is an `invalid_id` error.",
                example: Example { query: "ID(42) == '42'", result: "true" },
                body: make_id,
            },
        ]],
    },
    Module {
        name: "TransactionTime",
        doc: "Gives this query's commit time.",
        contains: |value| matches!(value, Value::TransactionTime),
        fields: &[],
        methods: &[&[Method {
            name: Method::APPLY,
            signature: "() => TransactionTime",
            doc: "The time that will be this query's `txn_ts`, and the `ts` of the documents that it writes.",
            example: Example { query: "TransactionTime() isa TransactionTime", result: "true" },
            body: |_| Ok(Value::TransactionTime),
        }]],
    },
];

const fn type_test(name: &'static str, doc: &'static str, contains: fn(&Value) -> bool) -> Module {
    Module { name, doc, contains, fields: &[], methods: &[] }
}

fn make_id(call: &mut Call<'_>) -> Result<Value> {
    let source = call.argument("id")?;
    match Id::from_value(source) {
        Some(id) => Ok(Value::Id(id.0)),
        None => Err(Failure::new("invalid_id", format!("`{}` is not a valid ID.", call.debug(source)?))),
    }
}
