//! Units of time. Spans are in nanoseconds, and an `i128` holds any long number of days.

/// A fixed span of time. Months and years are not units, because their length varies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TimeUnit {
    nanos: i64,
}

impl TimeUnit {
    /// 24 hours.
    pub const DAY: Self = Self { nanos: 86_400 * Self::SECOND.nanos };
    /// A second.
    pub const SECOND: Self = Self { nanos: 1_000_000_000 };
    /// A thousandth of a second.
    pub const MILLISECOND: Self = Self { nanos: 1_000_000 };
    /// A millionth of a second.
    pub const MICROSECOND: Self = Self { nanos: 1_000 };

    /// The unit that a query calls `name`, in the singular or the plural.
    pub fn from_name(name: &str) -> Option<Self> {
        let name = crate::text::trim(name);
        Some(match name.strip_suffix('s').unwrap_or(name) {
            "day" => Self::DAY,
            "half day" => Self { nanos: Self::DAY.nanos / 2 },
            "hour" => Self { nanos: 3600 * Self::SECOND.nanos },
            "minute" => Self { nanos: 60 * Self::SECOND.nanos },
            "second" => Self::SECOND,
            "millisecond" => Self::MILLISECOND,
            "microsecond" => Self::MICROSECOND,
            "nanosecond" => Self { nanos: 1 },
            _ => return None,
        })
    }

    /// The span of `count` units.
    pub fn times(self, count: i64) -> i128 {
        i128::from(count) * i128::from(self.nanos)
    }

    /// The span of a fractional `count` of units, cut to whole nanoseconds, or `None` if there is no such span.
    pub fn times_fraction(self, count: f64) -> Option<i128> {
        // The whole part is multiplied exactly, since a double cannot count the nanoseconds of more than 104 days.
        // Beyond a long it goes through its shortest decimal form, and so means the digits that the user wrote.
        let whole: i128 = if count.abs() < i64::MAX as f64 { count as i128 } else { count.to_string().parse().ok()? };
        whole.checked_mul(self.nanos.into())?.checked_add((count.fract() * self.nanos as f64) as i128)
    }

    /// How many complete units `span` holds: 90 minutes are 1 hour, and -90 minutes are -1 hour.
    pub fn count_within(self, span: i128) -> i128 {
        span / i128::from(self.nanos)
    }

    /// The number of the unit in which an instant falls, given its span since 1970. Before 1970 this rounds down.
    pub fn count_since_epoch(self, span: i128) -> i128 {
        span.div_euclid(self.nanos.into())
    }
}
