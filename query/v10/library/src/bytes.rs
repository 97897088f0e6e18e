//! Binary data.

use dunlin_algorithms::base64;
use dunlin_model::Value;
use dunlin_v10_runtime::{Call, Example, Failure, Kind, Method, Module, Prototype, Result};

use crate::scalar::to_string;

pub(crate) static MODULE: Module = Module {
    name: "Bytes",
    doc: "Makes binary data from Base64.",
    contains: |value| matches!(value, Value::Bytes(_)),
    fields: &[],
    methods: &[&[
        Method {
            name: Method::APPLY,
            signature: "(encoded: String) => Bytes",
            doc: "The same as `Bytes.fromBase64`.",
            example: Example { query: "Bytes('AQI=') isa Bytes", result: "true" },
            body: from_base64,
        },
        Method {
            name: "fromBase64",
            signature: "(encoded: String) => Bytes",
            doc: "Decodes standard Base64, with or without its padding.",
            example: Example { query: "Bytes.fromBase64('AQI')", result: "Bytes('AQI=')" },
            body: from_base64,
        },
    ]],
};

pub(crate) static PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::Bytes],
    self_type: "Bytes",
    doc: "Binary data.",
    fields: &[],
    methods: &[&[
        Method {
            name: "toBase64",
            signature: "() => String",
            doc: "The bytes in standard Base64, padded.",
            example: Example { query: "Bytes('AQI').toBase64()", result: "'AQI='" },
            body: |call| Ok(base64::encode(call.receiver::<&[u8]>()?).into()),
        },
        to_string("The same as `toBase64`.", "Bytes('AQI').toString()", "'AQI='"),
    ]],
};

fn from_base64(call: &mut Call<'_>) -> Result<Value> {
    let bytes = base64::decode(call.argument("encoded")?);
    bytes.map(Value::from).ok_or_else(|| Failure::invalid_argument("encoded", "expected a Base64 string"))
}
