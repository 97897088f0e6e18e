//! Changing the case of strings, and reading numbers from them.

use dunlin_algorithms::casefold::NormalForm;
use dunlin_algorithms::numerals::parse_double;
use dunlin_model::{Value, limits};
use dunlin_v10_runtime::{Call, Example, Failure, Method, Result};

use super::builder::join;
use crate::scalar::to_string;

pub(super) const METHODS: &[Method] = &[
    Method {
        name: "toLowerCase",
        signature: "() => String",
        doc: "The string in lower case, by Unicode's rules for no particular language.",
        example: Example { query: "'ÉTÉ'.toLowerCase()", result: "'été'" },
        body: |call| join(call, &[&call.receiver::<&str>()?.to_lowercase()]),
    },
    Method {
        name: "toUpperCase",
        signature: "() => String",
        doc: "The string in upper case, which may be longer.",
        example: Example { query: "'Straße'.toUpperCase()", result: "'STRASSE'" },
        body: |call| join(call, &[&call.receiver::<&str>()?.to_uppercase()]),
    },
    Method {
        name: "casefold",
        signature: "() => String",
        doc: "The string in Unicode's NFKC_Casefold form, for comparing without regard to case or spelling variants.",
        example: Example { query: "'Straße ①'.casefold()", result: "'strasse 1'" },
        body: casefold,
    },
    Method {
        name: "casefold",
        signature: "(format: String) => String",
        doc: "The string in the form `NFKCCaseFold`, `NFC`, `NFD`, `NFKC` or `NFKD`. Only the first changes case.",
        example: Example { query: "'É'.casefold('NFD').length", result: "2" },
        body: casefold,
    },
    Method {
        name: "parseNumber",
        signature: "() => Number | Null",
        doc: "The string as an `Int`, else a `Long`, else a `Double`, else null.",
        example: Example { query: "['7', '7.5', 'x'].map(.parseNumber())", result: "[7, 7.5, null]" },
        body: |call| {
            parse(call, |text| text.parse().ok().map(Value::integer).or_else(|| parse_double(text).map(Value::Double)))
        },
    },
    Method {
        name: "parseDouble",
        signature: "() => Number | Null",
        doc: "The string as a `Double`, or null. White space around it is allowed.",
        example: Example { query: "' 1e3 '.parseDouble()", result: "1000.0" },
        body: |call| parse(call, |text| parse_double(text).map(Value::Double)),
    },
    Method {
        name: "parseInt",
        signature: "() => Number | Null",
        doc: "The string as an `Int`, or null if it is not one or does not fit.",
        example: Example { query: "'-12'.parseInt()", result: "-12" },
        body: parse_int,
    },
    Method {
        name: "parseInt",
        signature: "(radix: Number) => Number | Null",
        doc: "Reads digits in a base from 2 to 36.",
        example: Example { query: "'ff'.parseInt(16)", result: "255" },
        body: parse_int,
    },
    Method {
        name: "parseLong",
        signature: "() => Number | Null",
        doc: "The string as a `Long`, or null if it is not one or does not fit.",
        example: Example { query: "'5000000000'.parseLong()", result: "5000000000" },
        body: parse_long,
    },
    Method {
        name: "parseLong",
        signature: "(radix: Number) => Number | Null",
        doc: "Reads digits in a base from 2 to 36.",
        example: Example { query: "'101'.parseLong(2)", result: "5" },
        body: parse_long,
    },
    to_string("The string itself.", "'sage'.toString()", "'sage'"),
];

fn casefold(call: &mut Call<'_>) -> Result<Value> {
    let form =
        call.optional("format")?.map_or(Some(NormalForm::default()), NormalForm::from_name).ok_or_else(|| {
            Failure::invalid_argument(
                "format",
                "expected a casefold format (one of NFKCCaseFold, NFC, NFD, NFKC, or NFKD)",
            )
        })?;
    let text: &str = call.receiver()?;
    let result = form.apply(text, limits().string_length + 1, || call.check_deadline())?;
    join(call, &[&result])
}

fn parse_int(call: &mut Call<'_>) -> Result<Value> {
    let radix = radix(call)?;
    parse(call, |text| i32::from_str_radix(text, radix).ok().map(Value::Int))
}

fn parse_long(call: &mut Call<'_>) -> Result<Value> {
    let radix = radix(call)?;
    parse(call, |text| i64::from_str_radix(text, radix).ok().map(Value::Long))
}

fn parse(call: &mut Call<'_>, read: impl FnOnce(&str) -> Option<Value>) -> Result<Value> {
    Ok(read(call.receiver()?).unwrap_or_else(|| call.null_because("invalid number")))
}

fn radix(call: &Call<'_>) -> Result<u32> {
    match call.optional::<i32>("radix")?.unwrap_or(10) {
        radix @ 2..=36 => Ok(radix.unsigned_abs()),
        // Fauna's message names the wrong parameter.
        _ => Err(Failure::invalid_argument("format", "invalid radix, expected a number from 2-36")),
    }
}
