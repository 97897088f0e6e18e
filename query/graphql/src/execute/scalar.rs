//! Scalars, as they are printed. Documents can be written without GraphQL, so a field may hold anything.

use std::io::Write;

use dunlin_model::{CommitMicros, Date, Time, Timestamp, Value};

/// What printing a scalar came to.
pub(super) enum Printed {
    Done,
    /// Nothing was printed, as the value is the time of the commit.
    Pending(Hole),
    /// Nothing was printed, as the value is not of that type.
    Mismatch,
}

/// The form in which the time of the commit is to be printed.
#[derive(Debug, Clone, Copy)]
pub(super) enum Hole {
    Micros,
    Time,
}

impl Hole {
    pub(super) fn fill(self, time: Timestamp, out: &mut Vec<u8>) {
        match self {
            Self::Micros => json(&time.micros(), out),
            Self::Time => print_time(time.into(), out),
        };
    }
}

pub(super) fn print(scalar: &str, value: &Value, out: &mut Vec<u8>) -> Printed {
    let is_pending = matches!(value, Value::TransactionTime) || value.downcast::<CommitMicros>().is_some();
    match (scalar, value) {
        ("String" | "ID", Value::String(text)) => json(text.as_str(), out),
        ("Boolean", Value::Boolean(boolean)) => json(boolean, out),
        ("ID", Value::Reference(reference)) => quoted(reference.id, out),
        ("String" | "ID", Value::Int(number)) => quoted(number, out),
        ("String" | "ID", Value::Long(number) | Value::Id(number)) => quoted(number, out),
        ("String", Value::Boolean(boolean)) => quoted(boolean, out),
        ("String", Value::Double(number)) => quoted(number, out),
        ("String" | "Date", Value::Date(date)) => quoted(date, out),
        ("String" | "Time", Value::Time(time)) => print_time(*time, out),
        ("Long" | "Float", _) if is_pending => Printed::Pending(Hole::Micros),
        ("String" | "Time", _) if is_pending => Printed::Pending(Hole::Time),
        ("Date", Value::String(text)) => Date::parse(text).map_or(Printed::Mismatch, |date| quoted(date, out)),
        ("Time", Value::String(text)) => Time::parse(text).map_or(Printed::Mismatch, |time| print_time(time, out)),
        ("Long", Value::Time(time)) => json(&time.timestamp().micros(), out),
        ("Float", Value::Double(number)) if number.is_finite() => json(number, out),
        ("Int" | "Long" | "Float", _) => match whole_number(value) {
            Some(number) if scalar != "Int" || i32::try_from(number).is_ok() => json(&number, out),
            _ => Printed::Mismatch,
        },
        _ => Printed::Mismatch,
    }
}

fn whole_number(value: &Value) -> Option<i64> {
    match value {
        Value::Double(number) => Some(*number as i64).filter(|whole| *whole < i64::MAX && *whole as f64 == *number),
        other => other.as_integer(),
    }
}

/// Fauna printed microseconds at most.
fn print_time(time: Time, out: &mut Vec<u8>) -> Printed {
    quoted(Time::new(time.seconds(), time.subsecond_nanos() / 1000 * 1000).unwrap_or(time), out)
}

/// Prints text that needs no escapes.
fn quoted(text: impl std::fmt::Display, out: &mut Vec<u8>) -> Printed {
    write!(out, "\"{text}\"").map_or(Printed::Mismatch, |()| Printed::Done)
}

pub(super) fn json(value: &(impl serde::Serialize + ?Sized), out: &mut Vec<u8>) -> Printed {
    serde_json::to_writer(out, value).map_or(Printed::Mismatch, |()| Printed::Done)
}
