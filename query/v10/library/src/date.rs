//! Calendar days.

use dunlin_algorithms::time_unit::TimeUnit;
use dunlin_model::{Date, Time, Value};
use dunlin_v10_runtime::{Call, Example, Failure, Kind, Method, Module, Number, Prototype, Result};

use crate::scalar::to_string;

pub(crate) static MODULE: Module = Module {
    name: "Date",
    doc: "Makes dates.",
    contains: |value| matches!(value, Value::Date(_)),
    fields: &[],
    methods: &[CONSTRUCTORS],
};

pub(crate) static PROTOTYPE: Prototype = Prototype {
    kinds: &[Kind::Date],
    self_type: "Date",
    doc: "A day of the Gregorian calendar, in no time zone.",
    fields: FIELDS,
    methods: &[METHODS],
};

const CONSTRUCTORS: &[Method] = &[
    Method {
        name: Method::APPLY,
        signature: "(date: String) => Date",
        doc: "The same as `Date.fromString`.",
        example: Example { query: "Date('2031-05-06').month", result: "5" },
        body: from_string,
    },
    Method {
        name: "fromString",
        signature: "(date: String) => Date",
        doc: "Reads `YYYY-MM-DD`. Any other text is an `invalid_date` error.",
        example: Example { query: "Date.fromString('2031-05-06')", result: "Date('2031-05-06')" },
        body: from_string,
    },
    Method {
        name: "today",
        signature: "() => Date",
        doc: "The day of `Time.now()` in UTC.",
        example: Example { query: "Date.today().year == Time.now().year", result: "true" },
        body: |call| Ok(Time::from(call.snapshot_time("today")?).date().into()),
    },
];

const FIELDS: &[Method] = &[
    Method {
        name: "year",
        signature: "Number",
        doc: "The year.",
        example: Example { query: "Date('2031-05-06').year", result: "2031" },
        body: |call| Ok(Value::integer(call.receiver::<Date>()?.civil().0)),
    },
    Method {
        name: "month",
        signature: "Number",
        doc: "The month, from 1 to 12.",
        example: Example { query: "Date('2031-05-06').month", result: "5" },
        body: |call| Ok(Value::integer(call.receiver::<Date>()?.civil().1.into())),
    },
    Method {
        name: "dayOfMonth",
        signature: "Number",
        doc: "The day of the month, from 1 to 31.",
        example: Example { query: "Date('2031-05-06').dayOfMonth", result: "6" },
        body: |call| Ok(Value::integer(call.receiver::<Date>()?.civil().2.into())),
    },
    Method {
        name: "dayOfWeek",
        signature: "Number",
        doc: "The day of the week, from 1 for Monday to 7 for Sunday.",
        example: Example { query: "Date('2031-05-06').dayOfWeek", result: "2" },
        body: |call| Ok(Value::integer(call.receiver::<Date>()?.day_of_week().into())),
    },
    Method {
        name: "dayOfYear",
        signature: "Number",
        doc: "The day of the year, from 1 to 366.",
        example: Example { query: "Date('2031-05-06').dayOfYear", result: "126" },
        body: |call| Ok(Value::integer(call.receiver::<Date>()?.day_of_year().into())),
    },
];

const METHODS: &[Method] = &[
    Method {
        name: "add",
        signature: "(amount: Number, unit: String) => Date",
        doc: "A later date. The unit must be `day` or `days`, and the amount is rounded to whole days.",
        example: Example { query: "Date('2032-02-28').add(2, 'days')", result: "Date('2032-03-01')" },
        body: |call| shift(call, i64::checked_add),
    },
    Method {
        name: "subtract",
        signature: "(amount: Number, unit: String) => Date",
        doc: "An earlier date. The arguments are those of `add`.",
        example: Example { query: "Date('2031-01-01').subtract(1, 'day')", result: "Date('2030-12-31')" },
        body: |call| shift(call, i64::checked_sub),
    },
    Method {
        name: "difference",
        signature: "(start: Date) => Number",
        doc: "The number of days from `start` to this date.",
        example: Example { query: "Date('2031-05-06').difference(Date('2031-05-01'))", result: "5" },
        body: |call| Ok(Value::Long(call.receiver::<Date>()?.days() - call.argument::<Date>("start")?.days())),
    },
    to_string("The date as `YYYY-MM-DD`.", "Date('2031-05-06').toString()", "'2031-05-06'"),
];

fn from_string(call: &mut Call<'_>) -> Result<Value> {
    let text = call.argument("date")?;
    Date::parse(text)
        .map(Value::Date)
        .ok_or_else(|| Failure::new("invalid_date", format!("`{text}` is not a valid date.")))
}

fn shift(call: &mut Call<'_>, operation: fn(i64, i64) -> Option<i64>) -> Result<Value> {
    let date: Date = call.receiver()?;
    let days = match call.argument("amount")? {
        Number::Int(days) => days.into(),
        Number::Long(days) => days,
        Number::Double(days) => (days + 0.5).floor() as i64,
    };
    let unit = call.argument("unit")?;
    if TimeUnit::from_name(unit) != Some(TimeUnit::DAY) {
        return Err(Failure::new("invalid_unit", format!("`{unit}` is not a valid date unit.")));
    }
    let shifted = operation(date.days(), days).and_then(Date::from_days);
    shifted.map(Value::Date).ok_or_else(|| Failure::new("invalid_date", "Date exceeds the range of dates."))
}
