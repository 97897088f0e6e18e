//! Arithmetic, bits and trigonometry. Integers wrap around at 64 bits, and one double makes the result a double.

use std::ops::Bound::{Excluded, Unbounded};
use std::ops::RangeBounds;

use dunlin_algorithms::numerals::double_to_string;
use dunlin_algorithms::rounding::Rounding;
use dunlin_model::Value;
use dunlin_v4_values::Number::{self, Double, Integer};
use dunlin_v4_values::{Arguments, Context, Failure, OneOrMore, Result};

use crate::out_of_bounds;

crate::table! {
    "add" => |_, arguments| fold(arguments, i64::wrapping_add, |left, right| left + right),
    "subtract" => |_, arguments| fold(arguments, i64::wrapping_sub, |left, right| left - right),
    "multiply" => |_, arguments| fold(arguments, i64::wrapping_mul, |left, right| left * right),
    "divide" => |_, arguments| divide(arguments, i64::wrapping_div, |left, right| left / right),
    "modulo" => |_, arguments| divide(arguments, i64::wrapping_rem, |left, right| left % right),
    "bitand" => |_, arguments| bitwise(arguments, |left, right| left & right),
    "bitor" => |_, arguments| bitwise(arguments, |left, right| left | right),
    "bitxor" => |_, arguments| bitwise(arguments, |left, right| left ^ right),
    "bitnot" => |_, arguments| Ok(Value::integer(!whole(arguments.only()?))),

    "abs" => |_, arguments| keeping_type(arguments, i64::wrapping_abs, f64::abs),
    "ceil" => |_, arguments| keeping_type(arguments, |number| number, f64::ceil),
    "floor" => |_, arguments| keeping_type(arguments, |number| number, f64::floor),
    "round" "precision?" => |_, arguments| round(arguments, Rounding::Round),
    "trunc" "precision?" => |_, arguments| round(arguments, Rounding::Truncate),
    "sign" => sign,

    "exp" => |_, arguments| real(arguments, f64::exp),
    "ln" => |_, arguments| partial(arguments, (Excluded(0.0), Unbounded), "greater than 0", f64::ln),
    "log" => |_, arguments| partial(arguments, (Excluded(0.0), Unbounded), "greater than 0", f64::log10),
    "pow" "exp?" => power,
    "sqrt" => |_, arguments| partial(arguments, 0.0.., "positive", f64::sqrt),
    "hypot" "b?" => hypotenuse,

    "acos" => |_, arguments| partial(arguments, -1.0..=1.0, "between -1 and 1 inclusive", f64::acos),
    "asin" => |_, arguments| partial(arguments, -1.0..=1.0, "between -1 and 1 inclusive", f64::asin),
    "atan" => |_, arguments| real(arguments, f64::atan),
    "cos" => |_, arguments| real(arguments, f64::cos),
    "cosh" => |_, arguments| real(arguments, f64::cosh),
    "sin" => |_, arguments| real(arguments, f64::sin),
    "sinh" => |_, arguments| real(arguments, f64::sinh),
    "tan" => |_, arguments| real(arguments, f64::tan),
    "tanh" => |_, arguments| real(arguments, f64::tanh),
    "degrees" => |_, arguments| real(arguments, f64::to_degrees),
    "radians" => |_, arguments| real(arguments, f64::to_radians),
}

type Operator<T> = fn(T, T) -> T;

/// Toward zero and into the range of an integer.
pub(crate) fn whole(number: Number) -> i64 {
    match number {
        Integer(number) => number,
        Double(number) => number as i64,
    }
}

pub(crate) fn numeral(number: Number) -> String {
    match number {
        Integer(number) => number.to_string(),
        Double(number) => double_to_string(number),
    }
}

fn combine(numbers: &[Number], integers: Operator<i64>, mixed: impl Fn(Number, Number) -> f64) -> Value {
    let result = numbers.iter().copied().reduce(|left, right| match (left, right) {
        (Integer(left), Integer(right)) => Integer(integers(left, right)),
        _ => Double(mixed(left, right)),
    });
    result.into()
}

fn fold(arguments: Arguments<'_>, integers: Operator<i64>, doubles: Operator<f64>) -> Result<Value> {
    let OneOrMore::<Number>(numbers) = arguments.only()?;
    Ok(combine(&numbers, integers, |left, right| doubles(left.to_f64(), right.to_f64())))
}

fn divide(arguments: Arguments<'_>, integers: Operator<i64>, doubles: Operator<f64>) -> Result<Value> {
    let OneOrMore::<Number>(numbers) = arguments.only()?;
    if numbers[1..].iter().any(|divisor| divisor.to_f64() == 0.0) {
        return Err(Failure::invalid_argument("Illegal division by zero."));
    }
    Ok(combine(&numbers, integers, |left, right| doubles(left.to_f64(), right.to_f64())))
}

fn bitwise(arguments: Arguments<'_>, operator: Operator<i64>) -> Result<Value> {
    let OneOrMore::<Number>(numbers) = arguments.only()?;
    Ok(combine(&numbers, operator, |left, right| operator(whole(left), whole(right)) as f64))
}

fn keeping_type(arguments: Arguments<'_>, integer: fn(i64) -> i64, double: fn(f64) -> f64) -> Result<Value> {
    Ok(match arguments.only()? {
        Integer(number) => Value::integer(integer(number)),
        Double(number) => double(number).into(),
    })
}

fn round(arguments: Arguments<'_>, rounding: Rounding) -> Result<Value> {
    const DEFAULT_PRECISION: i64 = 2;
    let (number, precision): (Number, Option<i64>) = arguments.cast()?;
    let precision = precision.unwrap_or(DEFAULT_PRECISION);
    Ok(match number {
        Integer(number) => Value::integer(rounding.integer(number, precision)),
        Double(number) => rounding.double(number, precision).into(),
    })
}

/// Only the integer zero has the sign 0.
fn sign(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    Ok(Value::integer(match arguments.only()? {
        Integer(number) => number.signum(),
        Double(number) if number < 0.0 => -1,
        Double(_) => 1,
    }))
}

fn real(arguments: Arguments<'_>, function: fn(f64) -> f64) -> Result<Value> {
    Ok(function(arguments.only::<Number>()?.to_f64()).into())
}

fn partial(
    arguments: Arguments<'_>,
    domain: impl RangeBounds<f64>,
    bound: &str,
    function: fn(f64) -> f64,
) -> Result<Value> {
    let number: Number = arguments.only()?;
    if !domain.contains(&number.to_f64()) {
        return Err(out_of_bounds(numeral(number), bound));
    }
    Ok(function(number.to_f64()).into())
}

fn power(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (base, exponent): (Number, Option<Number>) = arguments.cast()?;
    let (base, exponent) = (base.to_f64(), exponent.map_or(2.0, Number::to_f64));
    // C makes these 1, and Java does not.
    Ok(if base.abs() == 1.0 && !exponent.is_finite() { f64::NAN } else { base.powf(exponent) }.into())
}

fn hypotenuse(_: &mut dyn Context, arguments: Arguments<'_>) -> Result<Value> {
    let (side, other): (Number, Option<Number>) = arguments.cast()?;
    Ok(side.to_f64().hypot(other.unwrap_or(side).to_f64()).into())
}
