//! Arithmetic. Integers take the narrowest type that holds the result, and become doubles when none does.

use std::ops::{Add, Mul, Neg, Sub};

use dunlin_model::Value;

use crate::{Failure, Result};

/// A number of any type.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Number {
    /// A 32-bit integer.
    Int(i32),
    /// A 64-bit integer.
    Long(i64),
    /// A floating-point number.
    Double(f64),
}

impl Number {
    pub(crate) fn of(value: &Value) -> Option<Self> {
        match value {
            Value::Int(number) => Some(Self::Int(*number)),
            Value::Long(number) => Some(Self::Long(*number)),
            Value::Double(number) => Some(Self::Double(*number)),
            _ => None,
        }
    }

    /// The narrowest integer that holds `number`.
    pub fn integer(number: i64) -> Self {
        i32::try_from(number).map_or(Self::Long(number), Self::Int)
    }

    /// The nearest double.
    pub fn to_f64(self) -> f64 {
        match self {
            Self::Int(number) => number.into(),
            Self::Long(number) => number as f64,
            Self::Double(number) => number,
        }
    }

    /// The number without its fraction, or the nearest 64-bit integer.
    pub(crate) fn truncated(self) -> i64 {
        self.exact().unwrap_or_else(|| self.to_f64() as i64)
    }

    /// The number as an integer, unless it has a fraction.
    pub(crate) fn whole(self) -> Option<i64> {
        (self.to_f64().fract() == 0.0).then(|| self.truncated())
    }

    fn exact(self) -> Option<i64> {
        match self {
            Self::Int(number) => Some(number.into()),
            Self::Long(number) => Some(number),
            Self::Double(_) => None,
        }
    }

    fn combine(self, other: Self, exact: fn(i64, i64) -> Option<i64>, inexact: fn(f64, f64) -> f64) -> Self {
        let result = self.exact().zip(other.exact()).and_then(|(left, right)| exact(left, right));
        result.map_or_else(|| Self::Double(inexact(self.to_f64(), other.to_f64())), Self::integer)
    }

    pub(crate) fn divide(self, divisor: Self) -> Result<Self> {
        self.check_divisor(divisor)?;
        Ok(self.combine(divisor, i64::checked_div, |left, right| left / right))
    }

    pub(crate) fn remainder(self, divisor: Self) -> Result<Self> {
        self.check_divisor(divisor)?;
        Ok(self.combine(divisor, |left, right| Some(left.wrapping_rem(right)), |left, right| left % right))
    }

    fn check_divisor(self, divisor: Self) -> Result<()> {
        if self.exact().is_some() && divisor.exact() == Some(0) { Err(Failure::divide_by_zero()) } else { Ok(()) }
    }

    /// The number raised to `exponent`.
    #[must_use]
    pub fn power(self, exponent: Self) -> Self {
        let exact = |base: i64, exponent: i64| match base {
            1 => Some(1),
            -1 => Some(if exponent % 2 == 0 { 1 } else { -1 }),
            0 if exponent > 0 => Some(0),
            _ => base.checked_pow(exponent.try_into().ok()?),
        };
        // Rust gives 1 for a base of 1 and an exponent that is not finite, where Fauna gave NaN.
        let inexact = |base: f64, exponent: f64| {
            if base.abs() == 1.0 && !exponent.is_finite() { f64::NAN } else { base.powf(exponent) }
        };
        self.combine(exponent, exact, inexact)
    }
}

impl Add for Number {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        self.combine(other, i64::checked_add, f64::add)
    }
}

impl Sub for Number {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        self.combine(other, i64::checked_sub, f64::sub)
    }
}

impl Mul for Number {
    type Output = Self;

    fn mul(self, other: Self) -> Self {
        self.combine(other, i64::checked_mul, f64::mul)
    }
}

impl Neg for Number {
    type Output = Self;

    /// Keeps the type, unless the number is the one that has no opposite in it.
    fn neg(self) -> Self {
        match self {
            Self::Int(number) => Self::integer(-i64::from(number)),
            Self::Long(number) => number.checked_neg().map_or(Self::Double(-(number as f64)), Self::Long),
            Self::Double(number) => Self::Double(-number),
        }
    }
}

impl From<Number> for Value {
    fn from(number: Number) -> Self {
        match number {
            Number::Int(number) => Self::Int(number),
            Number::Long(number) => Self::Long(number),
            Number::Double(number) => Self::Double(number),
        }
    }
}
