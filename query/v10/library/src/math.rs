//! The `Math` module.

use std::cmp::Ordering;
use std::f64::consts;

use dunlin_algorithms::rounding::Rounding;
use dunlin_model::Value;
use dunlin_v10_runtime::{
    Call, Example, Failure, FromValue, Method, Module, Number, Result, Set, builtin_module_name, compare,
};

pub(crate) static MODULE: Module = Module {
    name: "Math",
    doc: "Mathematical constants and functions. Angles are in radians. A result is a double unless noted.",
    contains: |value| builtin_module_name(value) == Some("Math"),
    fields: CONSTANTS,
    methods: &[ARITHMETIC, POWERS, ANGLES],
};

const CONSTANTS: &[Method] = &[
    Method {
        name: "E",
        signature: "Number",
        doc: "The base of natural logarithms.",
        example: Example { query: "Math.E", result: "2.718281828459045" },
        body: |_| Ok(consts::E.into()),
    },
    Method {
        name: "PI",
        signature: "Number",
        doc: "Half a turn.",
        example: Example { query: "Math.PI", result: "3.141592653589793" },
        body: |_| Ok(consts::PI.into()),
    },
    Method {
        name: "Infinity",
        signature: "Number",
        doc: "Positive infinity.",
        example: Example { query: "1.0 / 0 == Math.Infinity", result: "true" },
        body: |_| Ok(f64::INFINITY.into()),
    },
    Method {
        name: "NaN",
        signature: "Number",
        doc: "Not a number. It equals itself and sorts after every other number.",
        example: Example { query: "Math.NaN > Math.Infinity", result: "true" },
        body: |_| Ok(f64::NAN.into()),
    },
];

const ARITHMETIC: &[Method] = &[
    Method {
        name: "abs",
        signature: "(x: Number) => Number",
        doc: "The magnitude, of the same type as `x`. The least `Int` and the least `Long` stay negative.",
        example: Example { query: "Math.abs(-3)", result: "3" },
        body: abs,
    },
    Method {
        name: "sign",
        signature: "(x: Number) => Number",
        doc: "The integer -1, 0 or 1, as `x` sorts before, with or after zero.",
        example: Example { query: "Math.sign(-0.2)", result: "-1" },
        body: |call| Ok(Value::Int(sign(number(call, "x")?) as i32)),
    },
    Method {
        name: "ceil",
        signature: "(x: Number) => Number",
        doc: "The least whole number that is not below `x`, of the same type.",
        example: Example { query: "Math.ceil(1.2)", result: "2.0" },
        body: |call| to_whole(call, f64::ceil),
    },
    Method {
        name: "floor",
        signature: "(x: Number) => Number",
        doc: "The greatest whole number that is not above `x`, of the same type.",
        example: Example { query: "Math.floor(-1.2)", result: "-2.0" },
        body: |call| to_whole(call, f64::floor),
    },
    Method {
        name: "round",
        signature: "(x: Number, precision: Number) => Number",
        doc: "Rounds to `precision` decimal places, or to tens and hundreds if that is negative. An integer gives a \
              `Long`. As in Fauna, half a unit is added and the rest cut toward zero, so `Math.round(-1.7, 0)` is \
              -1.0.",
        example: Example { query: "Math.round(2.678, 2)", result: "2.68" },
        body: |call| to_precision(call, Rounding::Round),
    },
    Method {
        name: "trunc",
        signature: "(x: Number, precision: Number) => Number",
        doc: "Cuts `x` toward zero after `precision` decimal places. An integer gives a `Long`.",
        example: Example { query: "Math.trunc(1987, -2)", result: "1900" },
        body: |call| to_precision(call, Rounding::Truncate),
    },
    Method {
        name: "min",
        signature: "(x: Number, y: Number) => Number",
        doc: "The smaller number, unchanged; `x` if they are equal.",
        example: Example { query: "Math.min(2, 2.5)", result: "2" },
        body: |call| choose(call, Ordering::is_le),
    },
    Method {
        name: "max",
        signature: "(x: Number, y: Number) => Number",
        doc: "The larger number, unchanged; `x` if they are equal.",
        example: Example { query: "Math.max(2, 2.5)", result: "2.5" },
        body: |call| choose(call, Ordering::is_ge),
    },
    Method {
        name: "sum",
        signature: "(numbers: Array<Number>) => Number",
        doc: "Adds the numbers as `+` does. The sum of none is 0.",
        example: Example { query: "Math.sum([1, 2, 3])", result: "6" },
        body: |call| Ok(Total::of_argument(call)?.sum.into()),
    },
    Method {
        name: "sum",
        signature: "(numbers: Set<Number>) => Number",
        doc: "Reads the whole set and adds its numbers.",
        example: Example { query: "Math.sum(Set.sequence(1, 101))", result: "5050" },
        body: |call| Ok(Total::of_argument(call)?.sum.into()),
    },
    Method {
        name: "mean",
        signature: "(numbers: Array<Number>) => Number",
        doc: "The average. That of an empty array is NaN.",
        example: Example { query: "Math.mean([1, 2])", result: "1.5" },
        body: |call| Ok(Total::of_argument(call)?.mean().into()),
    },
    Method {
        name: "mean",
        signature: "(numbers: Set<Number>) => Number",
        doc: "The sum divided by the count as `/` does: integers give an integer, and an empty set is a \
              `divide_by_zero` error.",
        example: Example { query: "Math.mean([1, 2].toSet())", result: "1" },
        body: |call| Total::of_argument(call)?.quotient(),
    },
];

const POWERS: &[Method] = &[
    Method {
        name: "pow",
        signature: "(x: Number, power: Number) => Number",
        doc: "`x` raised to `power`.",
        example: Example { query: "Math.pow(2, 10)", result: "1024.0" },
        body: |call| Ok(Number::Double(number(call, "x")?).power(call.argument("power")?).into()),
    },
    Method {
        name: "sqrt",
        signature: "(x: Number) => Number",
        doc: "The square root. A negative `x` is an error.",
        example: Example { query: "Math.sqrt(81)", result: "9.0" },
        body: |call| partial(call, f64::sqrt, |x| sign(x).is_ge(), "x must be nonnegative"),
    },
    Method {
        name: "hypot",
        signature: "(x: Number, y: Number) => Number",
        doc: "The distance from the origin to the point (`x`, `y`).",
        example: Example { query: "Math.hypot(5, 12)", result: "13.0" },
        body: |call| Ok(f64::hypot(number(call, "x")?, number(call, "y")?).into()),
    },
    Method {
        name: "exp",
        signature: "(x: Number) => Number",
        doc: "`Math.E` raised to `x`.",
        example: Example { query: "Math.exp(0)", result: "1.0" },
        body: |call| total(call, f64::exp),
    },
    Method {
        name: "log",
        signature: "(x: Number) => Number",
        doc: "The natural logarithm. `x` must be positive.",
        example: Example { query: "Math.log(Math.E)", result: "1.0" },
        body: |call| logarithm(call, f64::ln),
    },
    Method {
        name: "log10",
        signature: "(x: Number) => Number",
        doc: "The logarithm to base 10. `x` must be positive.",
        example: Example { query: "Math.log10(1000)", result: "3.0" },
        body: |call| logarithm(call, f64::log10),
    },
];

const ANGLES: &[Method] = &[
    Method {
        name: "degrees",
        signature: "(x: Number) => Number",
        doc: "Converts radians to degrees.",
        example: Example { query: "Math.degrees(Math.PI)", result: "180.0" },
        body: |call| total(call, f64::to_degrees),
    },
    Method {
        name: "radians",
        signature: "(x: Number) => Number",
        doc: "Converts degrees to radians.",
        example: Example { query: "Math.radians(180)", result: "Math.PI" },
        body: |call| total(call, f64::to_radians),
    },
    Method {
        name: "sin",
        signature: "(x: Number) => Number",
        doc: "The sine.",
        example: Example { query: "Math.sin(Math.PI / 2)", result: "1.0" },
        body: |call| total(call, f64::sin),
    },
    Method {
        name: "cos",
        signature: "(x: Number) => Number",
        doc: "The cosine.",
        example: Example { query: "Math.cos(Math.PI)", result: "-1.0" },
        body: |call| total(call, f64::cos),
    },
    Method {
        name: "tan",
        signature: "(x: Number) => Number",
        doc: "The tangent.",
        example: Example { query: "Math.round(Math.tan(1), 3)", result: "1.557" },
        body: |call| total(call, f64::tan),
    },
    Method {
        name: "asin",
        signature: "(x: Number) => Number",
        doc: "The angle from -π/2 to π/2 whose sine is `x`, which must be from -1 to 1.",
        example: Example { query: "Math.asin(1)", result: "Math.PI / 2" },
        body: |call| arc(call, f64::asin),
    },
    Method {
        name: "acos",
        signature: "(x: Number) => Number",
        doc: "The angle from 0 to π whose cosine is `x`, which must be from -1 to 1.",
        example: Example { query: "Math.acos(-1)", result: "Math.PI" },
        body: |call| arc(call, f64::acos),
    },
    Method {
        name: "atan",
        signature: "(x: Number) => Number",
        doc: "The angle from -π/2 to π/2 whose tangent is `x`.",
        example: Example { query: "Math.atan(1)", result: "Math.PI / 4" },
        body: |call| total(call, f64::atan),
    },
    Method {
        name: "sinh",
        signature: "(x: Number) => Number",
        doc: "The hyperbolic sine.",
        example: Example { query: "Math.round(Math.sinh(1), 3)", result: "1.175" },
        body: |call| total(call, f64::sinh),
    },
    Method {
        name: "cosh",
        signature: "(x: Number) => Number",
        doc: "The hyperbolic cosine.",
        example: Example { query: "Math.cosh(0)", result: "1.0" },
        body: |call| total(call, f64::cosh),
    },
    Method {
        name: "tanh",
        signature: "(x: Number) => Number",
        doc: "The hyperbolic tangent.",
        example: Example { query: "Math.tanh(Math.Infinity)", result: "1.0" },
        body: |call| total(call, f64::tanh),
    },
];

fn number(call: &Call<'_>, name: &str) -> Result<f64> {
    call.argument(name).map(Number::to_f64)
}

/// Applies a function that every number is fit for.
fn total(call: &Call<'_>, function: fn(f64) -> f64) -> Result<Value> {
    Ok(function(number(call, "x")?).into())
}

fn partial(call: &Call<'_>, function: fn(f64) -> f64, is_fit: fn(f64) -> bool, demand: &str) -> Result<Value> {
    let x = number(call, "x")?;
    if is_fit(x) { Ok(function(x).into()) } else { Err(Failure::invalid_argument("x", demand)) }
}

fn logarithm(call: &Call<'_>, function: fn(f64) -> f64) -> Result<Value> {
    partial(call, function, |x| sign(x).is_gt(), "x must be positive")
}

fn arc(call: &Call<'_>, function: fn(f64) -> f64) -> Result<Value> {
    partial(call, function, |x| x.is_nan() || x.abs() <= 1.0, "argument must lie in [-1, 1]")
}

/// In the language's order, where -0.0 is below zero and NaN above.
fn sign(x: f64) -> Ordering {
    compare(&Value::Double(x), &Value::Int(0))
}

fn abs(call: &mut Call<'_>) -> Result<Value> {
    Ok(match call.argument("x")? {
        Number::Int(x) => x.wrapping_abs().into(),
        Number::Long(x) => x.wrapping_abs().into(),
        Number::Double(x) => x.abs().into(),
    })
}

fn to_whole(call: &Call<'_>, function: fn(f64) -> f64) -> Result<Value> {
    Ok(match call.argument("x")? {
        Number::Double(x) => function(x).into(),
        integer => integer.into(),
    })
}

fn to_precision(call: &Call<'_>, rounding: Rounding) -> Result<Value> {
    let (x, precision) = (call.argument("x")?, call.argument::<i32>("precision")?.into());
    Ok(match x {
        Number::Int(x) => rounding.integer(x.into(), precision).into(),
        Number::Long(x) => rounding.integer(x, precision).into(),
        Number::Double(x) => rounding.double(x, precision).into(),
    })
}

fn choose(call: &Call<'_>, takes_x: fn(Ordering) -> bool) -> Result<Value> {
    let (x, y) = (call.argument::<Number>("x")?.into(), call.argument::<Number>("y")?.into());
    Ok(if takes_x(compare(&x, &y)) { x } else { y })
}

struct Total {
    sum: Number,
    count: i64,
}

impl Total {
    fn of_argument(call: &mut Call<'_>) -> Result<Self> {
        let mut total = Self { sum: Number::Int(0), count: 0 };
        match call.argument::<&Value>("numbers")?.as_array() {
            Some(elements) => elements.iter().try_for_each(|element| total.add(element))?,
            None => {
                let set: &Set = call.argument("numbers")?;
                call.for_each(set, |_, element| total.add(&element))?;
            }
        }
        Ok(total)
    }

    fn add(&mut self, element: &Value) -> Result<()> {
        let number = Number::from_value(element)
            .ok_or_else(|| Failure::invalid_argument("numbers", "all array elements must be numbers"))?;
        self.sum = self.sum + number;
        self.count += 1;
        Ok(())
    }

    fn mean(&self) -> f64 {
        self.sum.to_f64() / self.count as f64
    }

    fn quotient(&self) -> Result<Value> {
        match Value::from(self.sum).as_integer() {
            Some(sum) => sum.checked_div(self.count).map(Value::integer).ok_or_else(Failure::divide_by_zero),
            None => Ok(self.mean().into()),
        }
    }
}
