//! `Format`, which is Java's `printf` with a few additions.
//!
//! ```text
//! %[index$][flags][width][.precision][t]conversion        %2$-8.3f   %tF
//! ```
//!
//! Besides Java's conversions, `%t` alone writes a time or a date in ISO 8601, and `%@` and `%^` write any value as
//! JSON. Unlike Java's, `%f` takes no integer and `%s` no array, object or ref.

mod calendar;
mod numbers;
mod specifier;

use dunlin_algorithms::text;
use dunlin_model::Value;
use dunlin_v4_values::{ApiVersion, Arguments, Cast, Context, Failure, Result, Type};

use self::specifier::Specifier;
use crate::convert::to_text;
use crate::out_of_bounds;
use crate::string::Builder;
use crate::time::Temporal;

crate::table! {
    "format" "values" => format,
}

fn format(context: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (template, values): (&str, Vec<&Value>) = arguments.cast()?;
    // An unknown conversion anywhere is reported before any value is looked at.
    let mut rest = template;
    while let Some((_, specifier)) = rest.split_once('%') {
        rest = Specifier::read(specifier)?.1;
    }

    let (mut result, mut rest, mut unnumbered) = (Builder::default(), template, 0..);
    while let Some((literal, source)) = rest.split_once('%') {
        context.charge(0)?;
        result.push(literal)?;
        let specifier;
        (specifier, rest) = Specifier::read(source)?;
        match (specifier.is_calendar, specifier.conversion) {
            (false, Some('%')) => result.push("%")?,
            (false, Some('n')) => result.push("\n")?,
            _ => {
                let index = specifier.index.or_else(|| unnumbered.next()).filter(|&index| index < values.len());
                let index = index.ok_or_else(|| missing_value(&specifier))?;
                result.push(&convert(context, &specifier, values[index], index)?)?;
            }
        }
    }
    result.push(rest)?;
    Ok(result.finish())
}

fn missing_value(specifier: &Specifier<'_>) -> Failure {
    match specifier.index {
        Some(_) => out_of_bounds("index", ">= 1 and <= arguments size").at("format"),
        None => out_of_bounds("format specifiers count", "<= arguments size").at("format"),
    }
}

fn convert(context: &mut dyn Context, specifier: &Specifier<'_>, value: &Value, index: usize) -> Result<String> {
    let at_value = |failure: Failure| failure.at("values").at(index);
    let expected = |types: &[Type]| at_value(Failure::expected(types, value));
    let text = match (specifier.is_calendar, specifier.conversion) {
        (true, suffix) => {
            let temporal = Temporal::cast(value).map_err(|_| expected(&[Type::Date, Type::Time]))?;
            let Some(suffix) = suffix else { return to_text(value).map(String::from) };
            let unknown = || Failure::invalid_argument(format!("Invalid date/time suffix '%{}'.", specifier.text));
            let text = calendar::field(temporal, suffix).ok_or_else(|| at_value(unknown()))?;
            if suffix == 'N' {
                return Ok(text);
            }
            specifier.check("-", false).map(|()| text)?
        }
        (_, Some('@')) => return context.to_json(value, ApiVersion::V2_1),
        (_, Some('^')) => return context.to_json(value, context.version()),
        (_, Some('b' | 'B')) => general(specifier, &value.as_bool().unwrap_or(!value.is_null()).to_string())?,
        (_, Some('s' | 'S')) => general(specifier, &to_text(value).map_err(at_value)?)?,
        (_, Some('d' | 'o' | 'x' | 'X')) => {
            numbers::integer(specifier, value.as_integer().ok_or_else(|| expected(&[Type::Integer]))?)?
        }
        _ => match value {
            Value::Double(number) => numbers::double(specifier, *number)?,
            _ => return Err(expected(&[Type::Number])),
        },
    };
    Ok(specifier.justify(if specifier.is_upper_case { text.to_uppercase() } else { text }))
}

/// The precision of text is its greatest length.
fn general(specifier: &Specifier<'_>, text: &str) -> Result<String> {
    specifier.check("-", true)?;
    Ok(text::slice(text, 0, specifier.precision.unwrap_or(usize::MAX)).to_owned())
}
