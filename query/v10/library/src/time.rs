//! Instants.

use dunlin_algorithms::time_unit::TimeUnit;
use dunlin_model::{Date, Time, Value};
use dunlin_v10_runtime::{Call, Example, Failure, Kind, Method, Module, Number, Prototype, Result};

use crate::scalar::to_string;

pub(crate) static MODULE: Module = Module {
    name: "Time",
    doc: "Makes times. A unit is `day`, `half day`, `hour`, `minute`, `second`, `millisecond`, `microsecond` or \
          `nanosecond`, with or without a final `s`. Any other is an `invalid_unit` error.",
    contains: |value| matches!(value, Value::Time(_)),
    fields: &[],
    methods: &[CONSTRUCTORS],
};

pub(crate) static PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::Time],
    self_type: "Time",
    doc: "An instant, to the nanosecond, in the years from -999,999,999 to 999,999,999. Its fields are in UTC.",
    fields: FIELDS,
    methods: &[METHODS],
};

const CONSTRUCTORS: &[Method] = &[
    Method {
        name: Method::APPLY,
        signature: "(time: String) => Time",
        doc: "The same as `Time.fromString`.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').hour", result: "7" },
        body: from_string,
    },
    Method {
        name: "fromString",
        signature: "(time: String) => Time",
        doc: "Reads an ISO 8601 date and time with `Z` or an offset. Any other text is an `invalid_time` error.",
        example: Example { query: "Time.fromString('2031-05-06T09:00+02:00')", result: "Time('2031-05-06T07:00:00Z')" },
        body: from_string,
    },
    Method {
        name: "epoch",
        signature: "(offset: Number, unit: String) => Time",
        doc: "The time that many units after the start of 1970.",
        example: Example { query: "Time.epoch(1.5, 'days')", result: "Time('1970-01-02T12:00:00Z')" },
        body: epoch,
    },
    Method {
        name: "now",
        signature: "() => Time",
        doc: "The time of the snapshot that the query reads. It does not change while the query runs.",
        example: Example { query: "Time.now() == Time.now()", result: "true" },
        body: |call| Ok(Value::Time(call.snapshot_time("now")?.into())),
    },
];

const FIELDS: &[Method] = &[
    Method {
        name: "year",
        signature: "Number",
        doc: "The year.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').year", result: "2031" },
        body: |call| Ok(Value::integer(date(call)?.civil().0)),
    },
    Method {
        name: "month",
        signature: "Number",
        doc: "The month, from 1 to 12.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').month", result: "5" },
        body: |call| Ok(Value::integer(date(call)?.civil().1.into())),
    },
    Method {
        name: "dayOfMonth",
        signature: "Number",
        doc: "The day of the month, from 1 to 31.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').dayOfMonth", result: "6" },
        body: |call| Ok(Value::integer(date(call)?.civil().2.into())),
    },
    Method {
        name: "dayOfWeek",
        signature: "Number",
        doc: "The day of the week, from 1 for Monday to 7 for Sunday.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').dayOfWeek", result: "2" },
        body: |call| Ok(Value::integer(date(call)?.day_of_week().into())),
    },
    Method {
        name: "dayOfYear",
        signature: "Number",
        doc: "The day of the year, from 1 to 366.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').dayOfYear", result: "126" },
        body: |call| Ok(Value::integer(date(call)?.day_of_year().into())),
    },
    Method {
        name: "hour",
        signature: "Number",
        doc: "The hour, from 0 to 23.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').hour", result: "7" },
        body: |call| Ok(Value::integer(second_of_day(call)? / 3600)),
    },
    Method {
        name: "minute",
        signature: "Number",
        doc: "The minute, from 0 to 59.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').minute", result: "8" },
        body: |call| Ok(Value::integer(second_of_day(call)? / 60 % 60)),
    },
    Method {
        name: "second",
        signature: "Number",
        doc: "The second, from 0 to 59.",
        example: Example { query: "Time('2031-05-06T07:08:09Z').second", result: "9" },
        body: |call| Ok(Value::integer(second_of_day(call)? % 60)),
    },
];

const METHODS: &[Method] = &[
    Method {
        name: "add",
        signature: "(amount: Number, unit: String) => Time",
        doc: "A later time. The amount may be negative or have a fraction.",
        example: Example {
            query: "Time('2031-05-06T07:00:00Z').add(1.5, 'hours')",
            result: "Time('2031-05-06T08:30:00Z')",
        },
        body: |call| shift(call, 1),
    },
    Method {
        name: "subtract",
        signature: "(amount: Number, unit: String) => Time",
        doc: "An earlier time. The arguments are those of `add`.",
        example: Example {
            query: "Time('2031-05-06T07:00:00Z').subtract(1, 'half day')",
            result: "Time('2031-05-05T19:00:00Z')",
        },
        body: |call| shift(call, -1),
    },
    Method {
        name: "difference",
        signature: "(start: Time, unit: String) => Number",
        doc: "The number of complete units from `start` to this time.",
        example: Example {
            query: "Time.epoch(150, 'minutes').difference(Time.epoch(0, 'minutes'), 'hours')",
            result: "2",
        },
        body: difference,
    },
    Method {
        name: "toSeconds",
        signature: "() => Number",
        doc: "Seconds since 1970, rounded down.",
        example: Example { query: "Time('1970-01-01T00:01:00.75Z').toSeconds()", result: "60" },
        body: |call| since_epoch(call, TimeUnit::SECOND),
    },
    Method {
        name: "toMillis",
        signature: "() => Number",
        doc: "Milliseconds since 1970, rounded down.",
        example: Example { query: "Time('1970-01-01T00:01:00.75Z').toMillis()", result: "60750" },
        body: |call| since_epoch(call, TimeUnit::MILLISECOND),
    },
    Method {
        name: "toMicros",
        signature: "() => Number",
        doc: "Microseconds since 1970, rounded down. This is the unit of a reply's `txn_ts`.",
        example: Example { query: "Time('1970-01-01T00:01:00.75Z').toMicros()", result: "60750000" },
        body: |call| since_epoch(call, TimeUnit::MICROSECOND),
    },
    to_string(
        "The time in ISO 8601 and UTC, with 0, 3, 6 or 9 digits after the second.",
        "Time('2031-05-06T09:00:00.5+02:00').toString()",
        "'2031-05-06T07:00:00.500Z'",
    ),
];

fn from_string(call: &mut Call<'_>) -> Result<Value> {
    let text = call.argument("time")?;
    Time::parse(text)
        .map(Value::Time)
        .ok_or_else(|| Failure::new("invalid_time", format!("`{text}` is not a valid time.")))
}

fn epoch(call: &mut Call<'_>) -> Result<Value> {
    let (offset, unit) = (call.argument("offset")?, unit(call)?);
    at_nanos(match offset {
        // Unlike `add`, this multiplies as doubles and rounds, as Fauna did.
        Number::Double(count) if count.is_finite() => (count * unit.times(1) as f64).round() as i128,
        count => span(count, unit),
    })
}

fn shift(call: &mut Call<'_>, direction: i128) -> Result<Value> {
    let time: Time = call.receiver()?;
    let span = span(call.argument("amount")?, unit(call)?);
    at_nanos(time.nanos().saturating_add(span.saturating_mul(direction)))
}

fn difference(call: &mut Call<'_>) -> Result<Value> {
    let span = call.receiver::<Time>()?.nanos() - call.argument::<Time>("start")?.nanos();
    Ok(narrowest(unit(call)?.count_within(span)))
}

fn since_epoch(call: &Call<'_>, unit: TimeUnit) -> Result<Value> {
    Ok(narrowest(unit.count_since_epoch(call.receiver::<Time>()?.nanos())))
}

fn date(call: &Call<'_>) -> Result<Date> {
    Ok(call.receiver::<Time>()?.date())
}

fn second_of_day(call: &Call<'_>) -> Result<i64> {
    Ok(call.receiver::<Time>()?.second_of_day().into())
}

fn unit(call: &Call<'_>) -> Result<TimeUnit> {
    let name = call.argument("unit")?;
    TimeUnit::from_name(name).ok_or_else(|| Failure::new("invalid_unit", format!("`{name}` is not a valid time unit.")))
}

fn span(count: Number, unit: TimeUnit) -> i128 {
    match count {
        Number::Int(count) => unit.times(count.into()),
        Number::Long(count) => unit.times(count),
        Number::Double(count) => unit.times_fraction(count).unwrap_or(if count < 0.0 { i128::MIN } else { i128::MAX }),
    }
}

fn at_nanos(nanos: i128) -> Result<Value> {
    let bound = if nanos < 0 { "minimum" } else { "maximum" };
    let overflow = || Failure::new("invalid_time", format!("Time exceeds the {bound} value."));
    Time::from_nanos(nanos).map(Value::Time).ok_or_else(overflow)
}

/// A count too large for a long becomes a double, as in arithmetic.
fn narrowest(count: i128) -> Value {
    i64::try_from(count).map_or(Value::Double(count as f64), Value::integer)
}
