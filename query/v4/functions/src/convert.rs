//! Conversions between types. As in Fauna, some place their error at the call and others at its argument.

use dunlin_algorithms::numerals::uuid_to_string;
use dunlin_algorithms::text;
use dunlin_algorithms::time_unit::TimeUnit;
use dunlin_model::{Object, Text, Value};
use dunlin_v4_values::{Action, Arguments, Cast, Context, Document, Failure, Number, Result, Type};

use crate::number::{numeral, whole};
use crate::time::{epoch, parse_date, parse_time};

crate::table! {
    "to_string" => |_, arguments| to_text(arguments.only()?).map(Value::String),
    "to_number" => |_, arguments| to_number(arguments.only()?, Type::Number).map(Value::from),
    "to_double" => |_, arguments| match to_number(arguments.only()?, Type::Double) {
        Ok(number) => Ok(number.to_f64().into()),
        Err(failure) => Err(failure.at("to_double")),
    },
    "to_integer" => |_, arguments| match to_number(arguments.only()?, Type::Integer) {
        Ok(number) => Ok(Value::integer(whole(number))),
        Err(failure) => Err(failure.at("to_integer")),
    },
    "to_time" => to_time,
    "to_date" => to_date,
    "to_object" => to_object,
    "to_array" => to_array,
}

fn cannot_cast(value: &Value, target: Type) -> Failure {
    Failure::invalid_argument(format!("Cannot cast {} to {target}.", Type::of(value)))
}

pub(crate) fn to_text(value: &Value) -> Result<Text> {
    Ok(match value {
        Value::String(text) => text.clone(),
        Value::Null => "null".into(),
        Value::Boolean(boolean) => boolean.to_string().into(),
        Value::Int(_) | Value::Long(_) | Value::Double(_) => numeral(Number::cast(value)?).into(),
        Value::Time(time) => time.to_string().into(),
        Value::Date(date) => date.to_string().into(),
        Value::Uuid(uuid) => uuid_to_string(*uuid).into(),
        _ => value.downcast::<Action>().ok_or_else(|| cannot_cast(value, Type::String))?.0.into(),
    })
}

fn to_number(value: &Value, target: Type) -> Result<Number> {
    let number = value.as_str().map_or_else(|| Number::cast(value).ok(), |text| leading_number(text::trim(text)));
    number.ok_or_else(|| cannot_cast(value, target))
}

/// The number that `text` starts with, as Java's `NumberFormat` reads American numerals: `1,234.5E-2 or so`. It is an
/// integer if its value is one, however it is written.
fn leading_number(text: &str) -> Option<Number> {
    if text.starts_with("NaN") {
        return Some(Number::Double(f64::NAN));
    }
    let (sign, rest) = text.split_at(usize::from(text.starts_with('-')));
    if rest.starts_with('∞') {
        return Some(Number::Double(if sign.is_empty() { f64::INFINITY } else { f64::NEG_INFINITY }));
    }
    let is_digit = |character: char| character.is_ascii_digit();
    let (grouped, rest) = split_run(rest, |character| character == ',' || is_digit(character));
    let (fraction, rest) = rest.strip_prefix('.').map_or(("", rest), |rest| split_run(rest, is_digit));
    let digits = grouped.replace(',', "") + fraction;
    if digits.is_empty() {
        return None;
    }
    let exponent = rest.strip_prefix('E').and_then(|rest| {
        let sign_length = usize::from(rest.starts_with('-'));
        rest[..sign_length + split_run(&rest[sign_length..], is_digit).0.len()].parse::<i32>().ok()
    });

    let significant = digits.trim_end_matches('0');
    let scale = i64::from(exponent.unwrap_or(0)) + (digits.len() - significant.len()) as i64 - fraction.len() as i64;
    let integer = || match significant {
        "" => sign.is_empty().then_some(0),
        _ => {
            format!("{sign}{significant}").parse::<i64>().ok()?.checked_mul(10_i64.checked_pow(scale.try_into().ok()?)?)
        }
    };
    integer().map(Number::Integer).or_else(|| format!("{sign}0{significant}e{scale}").parse().ok().map(Number::Double))
}

/// The characters at the start of `text` that belong, and the rest.
pub(crate) fn split_run(text: &str, belongs: impl Fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(|character| !belongs(character)).unwrap_or(text.len()))
}

/// Here alone an integer counts milliseconds.
fn to_time(context: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    match arguments.only::<&Value>()? {
        Value::Time(time) => Ok((*time).into()),
        Value::Date(date) => epoch(date.days(), TimeUnit::DAY),
        Value::String(text) => parse_time(context, text),
        other => epoch(other.as_integer().ok_or_else(|| cannot_cast(other, Type::Time))?, TimeUnit::MILLISECOND),
    }
}

fn to_date(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    match arguments.only::<&Value>()? {
        Value::Time(time) => Ok(time.date().into()),
        Value::Date(date) => Ok((*date).into()),
        Value::String(text) => parse_date(text),
        other => Err(cannot_cast(other, Type::Date)),
    }
}

/// A name and a value, as an array of two.
struct Field(Text, Value);

impl Cast<'_> for Field {
    fn cast(value: &Value) -> Result<Self> {
        match value.as_array() {
            Some([Value::String(name), value]) => Ok(Self(name.clone(), value.clone())),
            _ => Err(Failure::expected(&[Type::Field], value)),
        }
    }
}

fn fields_of(value: &Value) -> Option<&Object> {
    value.downcast::<Document>().map(|document| &document.fields).or_else(|| value.as_object())
}

fn to_object(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let object = match arguments.only::<&Value>()? {
        Value::Array(_) => {
            arguments.only::<Vec<Field>>()?.into_iter().map(|Field(name, value)| (name, value)).collect()
        }
        other => fields_of(other).ok_or_else(|| cannot_cast(other, Type::Object).at("to_object"))?.clone(),
    };
    Ok(Value::Object(object))
}

fn to_array(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let value: &Value = arguments.only()?;
    if value.as_array().is_some() {
        return Ok(value.clone());
    }
    let fields = fields_of(value).ok_or_else(|| cannot_cast(value, Type::Array).at("to_array"))?;
    Ok(fields.iter().map(|(name, value)| Value::from_iter([name.clone().into(), value.clone()])).collect())
}
