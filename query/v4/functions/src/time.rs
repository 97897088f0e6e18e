//! Times and dates, all in UTC. Where a function reads a part of a time, an integer stands for microseconds.

use dunlin_algorithms::text;
use dunlin_algorithms::time_unit::TimeUnit;
use dunlin_model::{Date, Time, Value};
use dunlin_v4_values::{Arguments, Cast, Context, Failure, Result, Type};

use crate::out_of_bounds;

crate::table! {
    "now" => |context, arguments| arguments.only::<()>().and_then(|()| context.now()).map(Value::Time),
    "time" => |context, arguments| parse_time(context, arguments.only()?),
    "date" => |_, arguments| parse_date(arguments.only()?),
    "epoch" "unit" => |_, arguments| arguments.cast::<(i64, Unit)>().and_then(|(count, unit)| epoch(count, unit.span)),
    "time_add" "offset" "unit" => |_, arguments| shift(arguments, 1),
    "time_subtract" "offset" "unit" => |_, arguments| shift(arguments, -1),
    "time_diff" "other" "unit" => difference,

    "to_micros" => |_, arguments| since_epoch(arguments, TimeUnit::MICROSECOND),
    "to_millis" => |_, arguments| since_epoch(arguments, TimeUnit::MILLISECOND),
    "to_seconds" => |_, arguments| since_epoch(arguments, TimeUnit::SECOND),
    "second" => |_, arguments| part(arguments, |time| time.second_of_day() % 60),
    "minute" => |_, arguments| part(arguments, |time| time.second_of_day() / 60 % 60),
    "hour" => |_, arguments| part(arguments, |time| time.second_of_day() / 3600),
    "day_of_month" => |_, arguments| part(arguments, |time| time.date().civil().2),
    "day_of_week" => |_, arguments| part(arguments, |time| time.date().day_of_week()),
    "day_of_year" => |_, arguments| part(arguments, |time| time.date().day_of_year()),
    "month" => |_, arguments| part(arguments, |time| time.date().civil().1),
    "year" => |_, arguments| part(arguments, |time| time.date().civil().0),
}

#[derive(Clone, Copy)]
pub(crate) enum Temporal {
    Time(Time),
    Date(Date),
}

struct Unit<'a> {
    span: TimeUnit,
    name: &'a str,
}

impl Cast<'_> for Temporal {
    fn cast(value: &Value) -> Result<Self> {
        match value {
            Value::Time(time) => Ok(Self::Time(*time)),
            Value::Date(date) => Ok(Self::Date(*date)),
            other => Err(Failure::expected(&[Type::Temporal], other)),
        }
    }
}

impl<'a> Cast<'a> for Unit<'a> {
    fn cast(value: &'a Value) -> Result<Self> {
        let unit = value.as_str().and_then(|name| Some(Self { span: TimeUnit::from_name(name)?, name }));
        unit.ok_or_else(|| Failure::expected(&[Type::TimeUnit], value))
    }
}

impl Temporal {
    /// Nanoseconds since the epoch. A date can only be counted in days.
    fn nanos(self, unit: &Unit<'_>) -> Result<i128> {
        match self {
            Self::Time(time) => Ok(time.nanos()),
            Self::Date(date) if unit.span == TimeUnit::DAY => Ok(TimeUnit::DAY.times(date.days())),
            Self::Date(_) => Err(Failure::invalid_argument(format!("Invalid time unit '{}'.", unit.name)).at("unit")),
        }
    }
}

pub(crate) fn parse_time(context: &mut dyn Context, text: &str) -> Result<Value> {
    let time = if text == "now" { Some(context.now()?) } else { Time::parse(text::trim(text)) };
    time.map(Value::Time).ok_or_else(|| Failure::invalid_argument(format!("Cannot cast '{text}' to a time.")))
}

pub(crate) fn parse_date(text: &str) -> Result<Value> {
    let date = Date::parse(text::trim(text));
    date.map(Value::Date).ok_or_else(|| Failure::invalid_argument(format!("Cannot cast '{text}' to a date.")))
}

pub(crate) fn epoch(count: i64, unit: TimeUnit) -> Result<Value> {
    Time::from_nanos(unit.times(count)).map(Value::Time).ok_or_else(out_of_range)
}

fn out_of_range() -> Failure {
    out_of_bounds("dates and times", "between -1000000000-01-01T00:00:00Z and +1000000000-12-31T23:59:59.999999999Z")
}

fn shift(arguments: Arguments<'_>, direction: i128) -> Result<Value> {
    let (base, offset, unit): (Temporal, i64, Unit) = arguments.cast()?;
    let shifted = Time::from_nanos(base.nanos(&unit)? + direction * unit.span.times(offset));
    let shifted = shifted.ok_or_else(|| out_of_range().at("offset"))?;
    Ok(if matches!(base, Temporal::Date(_)) { shifted.date().into() } else { shifted.into() })
}

fn difference(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (start, finish, unit): (Temporal, Temporal, Unit) = arguments.cast()?;
    if std::mem::discriminant(&start) != std::mem::discriminant(&finish) {
        return Err(Failure::invalid_argument("Incompatible time arguments.").at("time_diff"));
    }
    count(unit.span.count_within(finish.nanos(&unit)? - start.nanos(&unit)?))
}

fn since_epoch(arguments: Arguments<'_>, unit: TimeUnit) -> Result<Value> {
    count(unit.count_since_epoch(arguments.only::<Time>()?.nanos()))
}

fn count(units: i128) -> Result<Value> {
    i64::try_from(units).map(Value::integer).map_err(|_| out_of_bounds("the number of units", "a 64-bit integer"))
}

fn part<T: Into<i64>>(arguments: Arguments<'_>, read: fn(Time) -> T) -> Result<Value> {
    Ok(Value::integer(read(arguments.only()?).into()))
}
