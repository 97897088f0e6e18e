//! Joining, cutting and repeating strings. Positions and lengths count code points.

pub(crate) mod search;
pub(crate) mod unicode;

use dunlin_algorithms::text;
use dunlin_model::{Value, limits};
use dunlin_v4_values::{Arguments, Context, Failure, Result};

use crate::out_of_bounds;

crate::table! {
    "concat" "separator?" => concat,
    "length" => |_, arguments| Ok(position(text::length(arguments.only()?))),
    "repeat" "number?" => |_, arguments| {
        let (text, times): (&str, Option<i64>) = arguments.cast()?;
        repeat(text, times.unwrap_or(2))
    },
    "space" => |_, arguments| repeat(" ", arguments.only()?),
    "substring" "start?" "length?" => substring,
    "ltrim" => |_, arguments| Ok(arguments.only::<&str>()?.trim_start_matches(is_space).into()),
    "rtrim" => |_, arguments| Ok(arguments.only::<&str>()?.trim_end_matches(is_space).into()),
    "trim" => |_, arguments| Ok(arguments.only::<&str>()?.trim_matches(is_space).into()),
}

/// A larger count repeats this many times, without an error.
const MAX_REPEATS: i64 = 1024;

/// Builds a string without ever holding one that is too long.
#[derive(Default)]
pub(crate) struct Builder {
    text: String,
    units: usize,
}

impl Builder {
    pub fn push(&mut self, part: &str) -> Result<()> {
        self.units += text::utf16_length(part);
        check_length(self.units)?;
        self.text.push_str(part);
        Ok(())
    }

    pub fn finish(self) -> Value {
        self.text.into()
    }
}

/// Fails if a string of that many UTF-16 units would be too long.
pub(crate) fn check_length(units: usize) -> Result<()> {
    let limit = limits().string_length;
    if units > limit { Err(Failure::too_large(format!("string size exceeds limit {limit}"))) } else { Ok(()) }
}

fn checked(text: String) -> Result<Value> {
    check_length(text::utf16_length(&text)).map(|()| text.into())
}

fn position(index: usize) -> Value {
    Value::integer(index as i64)
}

fn concat(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (parts, separator): (Vec<&str>, Option<&str>) = arguments.cast()?;
    let mut result = Builder::default();
    for (index, part) in parts.into_iter().enumerate() {
        result.push(separator.filter(|_| index > 0).unwrap_or(""))?;
        result.push(part)?;
    }
    Ok(result.finish())
}

fn repeat(text: &str, times: i64) -> Result<Value> {
    let times = times.clamp(0, MAX_REPEATS) as usize;
    check_length(text::utf16_length(text) * times)?;
    Ok(text.repeat(times).into())
}

/// A negative start counts from the end.
fn substring(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (text, start, length): (&str, Option<i64>, Option<i64>) = arguments.cast()?;
    let (start, whole) = (start.unwrap_or(0), text::length(text));
    let start = usize::try_from(if start < 0 { start + whole as i64 } else { start }).ok().filter(|&it| it <= whole);
    let start = start.ok_or_else(|| out_of_bounds("start", "less than or equal to the string length"))?;
    let length = length.map_or(Ok(whole), usize::try_from).map_err(|_| out_of_bounds("length", "positive"))?;
    Ok(text::slice(text, start, start.saturating_add(length)).into())
}

/// Java's white space has the four separator controls, and lacks the no-break spaces and the next-line control.
fn is_space(character: char) -> bool {
    let is_excepted = matches!(character, '\u{85}' | '\u{a0}' | '\u{2007}' | '\u{202f}');
    matches!(character, '\u{1c}'..='\u{1f}') || (character.is_whitespace() && !is_excepted)
}
