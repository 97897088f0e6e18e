//! Rounding to a decimal place. A `precision` of 2 keeps hundredths, 0 keeps units and -2 keeps hundreds.
//!
//! Applications have stored these results, so the arithmetic is Fauna's to the last bit, oddities included: a half
//! is added whatever the sign before the fraction is cut toward zero, which takes -1.7 to -1; integers pass through a
//! double; and the scale of a positive precision stops growing at 2³¹ − 1.

/// What to do with the digits beyond the precision.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rounding {
    /// Add half a unit, then cut them.
    Round,
    /// Cut them.
    Truncate,
}

impl Rounding {
    /// `number` at the given precision.
    pub fn integer(self, number: i64, precision: i64) -> i64 {
        if precision > 0 { number } else { self.coarsen(number as f64, precision) as i64 }
    }

    /// `number` at the given precision.
    pub fn double(self, number: f64, precision: i64) -> f64 {
        if precision <= 0 {
            let coarse = self.coarsen(number, precision);
            return if self == Self::Round { cut(coarse) } else { coarse };
        }
        let scale = power_of_ten(precision).min(i32::MAX.into());
        let whole = cut(number);
        whole + cut((number - whole + self.bias() / scale) * scale) / scale
    }

    fn coarsen(self, number: f64, precision: i64) -> f64 {
        let scale = power_of_ten(precision);
        cut(number * scale + self.bias()) / scale
    }

    fn bias(self) -> f64 {
        if self == Self::Round { 0.5 } else { 0.0 }
    }
}

fn power_of_ten(exponent: i64) -> f64 {
    10_f64.powf(exponent as f64)
}

/// Toward zero and into the range of a long; NaN becomes zero.
fn cut(number: f64) -> f64 {
    number as i64 as f64
}
