//! Numbers, dates and the like, read from text as people spell them.

use std::fmt;

use dunlin_model::{Date, Time};
use serde_json::Value;

use crate::tagged::{self, tag};

/// A double holds no more, so a longer numeral is a code rather than a quantity.
const MAX_DOUBLE_DIGITS: usize = 17;

/// The mark before a number's fraction.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Decimal {
    /// `1,234.5`
    #[default]
    Point,
    /// `1.234,5`
    Comma,
}

/// How to read a date that ends with its year.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum DateOrder {
    /// `31/01/2024`
    #[default]
    DayFirst,
    /// `01/31/2024`
    MonthFirst,
}

#[derive(Clone, Copy)]
pub(crate) struct Spelling {
    pub(crate) decimal: Decimal,
    pub(crate) order: DateOrder,
}

/// What a field may hold.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Kind {
    Text,
    Boolean,
    Number,
    Integer,
    Double,
    Date,
    /// In UTC if it names no zone.
    Time,
    ZonedTime,
    /// A count since 1970, in units of so many nanoseconds.
    Epoch(i128),
    Bytes,
    /// A document of this collection, or of the one that the value names.
    Reference(Option<String>),
}

impl Kind {
    pub(crate) fn is_temporal(&self) -> bool {
        matches!(self, Self::Date | Self::Time | Self::ZonedTime)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Text => "text",
            Self::Boolean => "true or false",
            Self::Number | Self::Double => "a number",
            Self::Integer | Self::Epoch(_) => "a whole number",
            Self::Date => "a date",
            Self::Time | Self::ZonedTime => "a time",
            Self::Bytes => "Base64",
            Self::Reference(_) => "a reference",
        })
    }
}

/// `text` as a tagged value of `kind`, if it is one.
pub(crate) fn parse(text: &str, kind: &Kind, spelling: Spelling) -> Option<Value> {
    let trimmed = text.trim();
    match kind {
        Kind::Text => Some(text.into()),
        Kind::Boolean => {
            ["false", "true"].iter().position(|word| word.eq_ignore_ascii_case(trimmed)).map(|at| (at == 1).into())
        }
        Kind::Number => {
            let numeral = numeral(trimmed, spelling.decimal)?;
            if numeral.contains(['.', 'e', 'E']) { double(&numeral) } else { numeral.parse().ok().map(tagged::integer) }
        }
        Kind::Integer => {
            numeral(trimmed, spelling.decimal).as_deref().unwrap_or(trimmed).parse().ok().map(tagged::integer)
        }
        Kind::Double if matches!(trimmed, "NaN" | "Infinity" | "-Infinity") => Some(tag("@double", trimmed)),
        Kind::Double => double(&numeral(trimmed, spelling.decimal)?),
        Kind::Date => Some(tag("@date", date(trimmed, spelling.order)?.to_string())),
        Kind::Time => Some(tag("@time", time(trimmed, spelling.order, true)?.to_string())),
        Kind::ZonedTime => Some(tag("@time", time(trimmed, spelling.order, false)?.to_string())),
        Kind::Epoch(unit) => {
            let count: i64 = trimmed.parse().ok()?;
            Some(tag("@time", Time::from_nanos(i128::from(count) * unit)?.to_string()))
        }
        Kind::Bytes => {
            let is_base64 = |byte: u8| byte.is_ascii_alphanumeric() || b"+/-_=".contains(&byte);
            trimmed.bytes().all(is_base64).then(|| tag("@bytes", trimmed))
        }
        Kind::Reference(collection) => Some(tagged::reference(collection.as_deref()?, tagged::parse_id(trimmed)?)),
    }
}

fn double(numeral: &str) -> Option<Value> {
    numeral.parse().ok().filter(|number: &f64| number.is_finite()).map(tagged::double)
}

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// `text` as Rust spells numbers. Codes such as `00123`, `+4420` and `12E3` are not numbers.
fn numeral(text: &str, decimal: Decimal) -> Option<String> {
    let (mark, separator) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let (sign, text) = text.strip_prefix(['-', '\u{2212}']).map_or(("", text), |rest| ("-", rest));
    let (text, exponent) = text.split_at(text.find(['e', 'E']).unwrap_or(text.len()));
    let (whole, fraction) = text.split_once(mark).map_or((text, None), |(whole, fraction)| (whole, Some(fraction)));
    let mut groups = whole.split([separator, '\'', '\u{2019}', '\u{A0}', '\u{202F}']);
    let lead = groups.next().filter(|lead| is_digits(lead) && (whole == "0" || !lead.starts_with('0')))?;
    let mut numeral = format!("{sign}{lead}");
    for group in groups {
        numeral += Some(group).filter(|group| lead.len() <= 3 && group.len() == 3 && is_digits(group))?;
    }
    if let Some(fraction) = fraction {
        numeral.push('.');
        numeral += Some(fraction).filter(|fraction| is_digits(fraction))?;
        if numeral.trim_matches(['-', '0', '.']).bytes().filter(u8::is_ascii_digit).count() > MAX_DOUBLE_DIGITS {
            return None;
        }
    }
    let is_code = !exponent.is_empty() && fraction.is_none() && !exponent.contains(['+', '-']);
    (!is_code).then(|| numeral + exponent)
}

/// `31 Jan 2024`, `31-Jan-2024` or `January 31, 2024`.
fn date_in_words(text: &str) -> Option<Date> {
    const MONTHS: &str = "january february march april may june july august september october november december";
    let text = text.to_ascii_lowercase();
    let parts: Vec<_> = text.split([' ', '-', ',', '.']).filter(|part| !part.is_empty()).collect();
    let &[first, second, year] = parts.as_slice() else { return None };
    let (day, name) = if is_digits(first) { (first, second) } else { (second, first) };
    let (month, _) = (1..).zip(MONTHS.split(' ')).find(|(_, month)| name.len() >= 3 && month.starts_with(name))?;
    Date::from_civil(year.parse().ok().filter(|_| year.len() == 4)?, month, day.parse().ok()?)
}

fn date(text: &str, order: DateOrder) -> Option<Date> {
    if text.contains(char::is_alphabetic) {
        return date_in_words(text);
    }
    let separator = text.chars().find(|character| matches!(character, '-' | '/' | '.'))?;
    let parts: Vec<_> = text.split(separator).collect();
    let (year, month, day) = match (&parts[..], order) {
        _ if !parts.iter().all(|part| is_digits(part)) => return Date::parse(text),
        (&[year, month, day], _) if year.len() == 4 => (year, month, day),
        (&[day, month, year], DateOrder::DayFirst) | (&[month, day, year], DateOrder::MonthFirst) => (year, month, day),
        _ => return None,
    };
    if year.len() != 4 || month.len() > 2 || day.len() > 2 {
        return None;
    }
    Date::from_civil(year.parse().ok()?, month.parse().ok()?, day.parse().ok()?)
}

fn time(text: &str, order: DateOrder, assumes_utc: bool) -> Option<Time> {
    Time::parse(text).or_else(|| {
        let (day, clock) = match text.split_once(':') {
            Some((to_hour, _)) => to_hour.rfind(['T', ' ']).map(|at| (&text[..at], &text[at + 1..]))?,
            None => (text, "00:00"),
        };
        let padding = if clock.find(':') == Some(1) { "0" } else { "" };
        let text = format!("{}T{padding}{}", date(day, order)?, clock.replace(" UTC", "Z").replace(' ', ""));
        Time::parse(&text).or_else(|| Time::parse(&(text + "Z")).filter(|_| assumes_utc))
    })
}

/// The `--type` that `text` seems to call for.
pub(crate) fn resemblance(text: &str) -> Option<&'static str> {
    if !(8..=40).contains(&text.len()) || !text.starts_with(|first: char| first.is_ascii_digit()) {
        return None;
    }
    let order = DateOrder::default();
    if date(text, order).is_some() { Some("date") } else { time(text, order, true).map(|_| "time") }
}
