//! Instants and days in the proleptic Gregorian calendar, in UTC.
//!
//! Fauna accepts years up to ±999,999,999, which is beyond the range of Rust's calendar libraries.

use std::fmt;

use dunlin_kv::Timestamp;

const NANOS_PER_SECOND: u32 = 1_000_000_000;
const SECONDS_PER_DAY: i64 = 86_400;
const MAX_YEAR: i64 = 999_999_999;

/// The calendar repeats every 400 years. Counting each year from March puts the leap day at its end.
const DAYS_PER_ERA: i64 = 146_097;
const DAYS_FROM_FIRST_ERA_TO_1970: i64 = 719_468;

/// An instant, to the nanosecond. It displays as ISO 8601, with 0, 3, 6 or 9 decimals.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time {
    seconds: i64,
    nanos: u32,
}

/// A calendar day. It displays as ISO 8601.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Date(i64);

impl Time {
    /// The start of 1970.
    pub const EPOCH: Self = Self { seconds: 0, nanos: 0 };

    /// The instant `seconds` and `nanos` after the epoch, if it is in range.
    pub fn new(seconds: i64, nanos: u32) -> Option<Self> {
        Date::from_days(seconds.div_euclid(SECONDS_PER_DAY))?;
        (nanos < NANOS_PER_SECOND).then_some(Self { seconds, nanos })
    }

    /// The instant `nanos` after the epoch, if it is in range.
    pub fn from_nanos(nanos: i128) -> Option<Self> {
        let second = i128::from(NANOS_PER_SECOND);
        Self::new(nanos.div_euclid(second).try_into().ok()?, nanos.rem_euclid(second) as u32)
    }

    /// Reads `2031-05-06T07:08[:09[.123456789]]` followed by `Z`, `+01:00[:00]` or `+0100`.
    pub fn parse(text: &str) -> Option<Self> {
        let (date, clock) = text.split_once(['T', 't'])?;
        let (clock, offset) = clock.split_at(clock.find(['Z', 'z', '+', '-'])?);
        let (clock, nanos) = match clock.split_once('.') {
            Some((clock, decimals)) if clock.len() == "00:00:00".len() => (clock, parse_decimals(decimals)?),
            _ => (clock, 0),
        };
        let seconds = Date::parse(date)?.0 * SECONDS_PER_DAY + parse_clock(clock)? - parse_offset(offset)?;
        Self::new(seconds, nanos)
    }

    /// Nanoseconds since the epoch.
    pub fn nanos(self) -> i128 {
        i128::from(self.seconds) * i128::from(NANOS_PER_SECOND) + i128::from(self.nanos)
    }

    /// Whole seconds since the epoch, rounded down.
    pub fn seconds(self) -> i64 {
        self.seconds
    }

    /// Nanoseconds since the last whole second.
    pub fn subsecond_nanos(self) -> u32 {
        self.nanos
    }

    /// The day that it falls on.
    pub fn date(self) -> Date {
        Date(self.seconds.div_euclid(SECONDS_PER_DAY))
    }

    /// Whole seconds since midnight.
    pub fn second_of_day(self) -> u32 {
        self.seconds.rem_euclid(SECONDS_PER_DAY) as u32
    }

    /// The same instant in log time, rounded down, or the nearest that log time can express.
    pub fn timestamp(self) -> Timestamp {
        let latest = Timestamp::PENDING.micros() - 1;
        Timestamp::from_micros(self.nanos().div_euclid(1000).clamp(i64::MIN.into(), latest.into()) as i64)
    }
}

impl From<Timestamp> for Time {
    fn from(time: Timestamp) -> Self {
        let micros = time.micros();
        Self { seconds: micros.div_euclid(1_000_000), nanos: micros.rem_euclid(1_000_000) as u32 * 1000 }
    }
}

impl fmt::Display for Time {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Every document in a reply has a time, and padded numbers are slow to format.
        let (second, mut text) = (self.second_of_day(), *b"T00:00:00.000000000Z");
        put_digits(&mut text[1..3], second / 3600);
        put_digits(&mut text[4..6], second / 60 % 60);
        put_digits(&mut text[7..9], second % 60);
        put_digits(&mut text[10..19], self.nanos);
        let end = match self.nanos {
            0 => 9,
            nanos if nanos.is_multiple_of(1_000_000) => 13,
            nanos if nanos.is_multiple_of(1000) => 16,
            _ => 19,
        };
        text[end] = b'Z';
        fmt::Display::fmt(&self.date(), formatter)?;
        formatter.write_str(str::from_utf8(&text[..=end]).map_err(|_| fmt::Error)?)
    }
}

/// Fills `digits` with the last of those of `number`.
fn put_digits(digits: &mut [u8], mut number: u32) {
    for digit in digits.iter_mut().rev() {
        (*digit, number) = (b'0' + (number % 10) as u8, number / 10);
    }
}

impl Date {
    const FIRST: Self = Self::from_valid_civil(-MAX_YEAR, 1, 1);
    const LAST: Self = Self::from_valid_civil(MAX_YEAR, 12, 31);

    /// The day `days` after 1970-01-01, if it is in range.
    pub fn from_days(days: i64) -> Option<Self> {
        (Self::FIRST.0..=Self::LAST.0).contains(&days).then_some(Self(days))
    }

    /// That day, if the calendar has it.
    pub fn from_civil(year: i64, month: u32, day: u32) -> Option<Self> {
        let plausible = (-MAX_YEAR..=MAX_YEAR).contains(&year) && (1..=12).contains(&month);
        plausible.then(|| Self::from_valid_civil(year, month, day)).filter(|date| date.civil() == (year, month, day))
    }

    const fn from_valid_civil(year: i64, month: u32, day: u32) -> Self {
        let year = if month <= 2 { year - 1 } else { year };
        let year_of_era = year.rem_euclid(400);
        let day_of_year = (153 * ((month as i64 + 9) % 12) + 2) / 5 + day as i64 - 1;
        let day_of_era = year_of_era * 365 + year_of_era / 4 - year_of_era / 100 + day_of_year;
        Self(year.div_euclid(400) * DAYS_PER_ERA + day_of_era - DAYS_FROM_FIRST_ERA_TO_1970)
    }

    /// Reads `2031-05-06`. A year of more than four digits takes a sign.
    pub fn parse(text: &str) -> Option<Self> {
        let (rest, day) = text.rsplit_once('-')?;
        let (year, month) = rest.rsplit_once('-')?;
        let year = match year.split_at_checked(1)? {
            ("+", digits) => parse_digits(digits, 5..=9)?,
            ("-", digits) => -parse_digits(digits, 4..=9).filter(|&year| year != 0)?,
            _ => parse_digits(year, 4..=4)?,
        };
        Self::from_civil(year, parse_digits(month, 2..=2)? as u32, parse_digits(day, 2..=2)? as u32)
    }

    /// Days since 1970-01-01.
    pub fn days(self) -> i64 {
        self.0
    }

    /// The year, month and day of the month.
    pub fn civil(self) -> (i64, u32, u32) {
        let days = self.0 + DAYS_FROM_FIRST_ERA_TO_1970;
        let day_of_era = days.rem_euclid(DAYS_PER_ERA);
        let year_of_era = (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
        let day_of_year = day_of_era - (365 * year_of_era + year_of_era / 4 - year_of_era / 100);
        let months_from_march = (5 * day_of_year + 2) / 153;
        let day = day_of_year - (153 * months_from_march + 2) / 5 + 1;
        let month = (months_from_march + 2) % 12 + 1;
        (days.div_euclid(DAYS_PER_ERA) * 400 + year_of_era + i64::from(month <= 2), month as u32, day as u32)
    }

    /// From 1 for Monday to 7 for Sunday.
    pub fn day_of_week(self) -> u32 {
        (self.0 + 3).rem_euclid(7) as u32 + 1
    }

    /// From 1 for the first of January.
    pub fn day_of_year(self) -> u32 {
        (self.0 - Self::from_valid_civil(self.civil().0, 1, 1).0) as u32 + 1
    }
}

impl fmt::Display for Date {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.civil() {
            (year @ 0..=9999, month, day) => {
                let mut text = *b"0000-00-00";
                put_digits(&mut text[..4], year as u32);
                put_digits(&mut text[5..7], month);
                put_digits(&mut text[8..], day);
                formatter.write_str(str::from_utf8(&text).map_err(|_| fmt::Error)?)
            }
            (year, month, day) => write!(formatter, "{year:+05}-{month:02}-{day:02}"),
        }
    }
}

fn parse_digits(digits: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<i64> {
    let is_valid = lengths.contains(&digits.len()) && digits.bytes().all(|byte| byte.is_ascii_digit());
    is_valid.then(|| digits.bytes().fold(0, |number, digit| number * 10 + i64::from(digit - b'0')))
}

fn parse_decimals(decimals: &str) -> Option<u32> {
    Some(parse_digits(decimals, 0..=9)? as u32 * 10_u32.pow(9 - decimals.len() as u32))
}

/// The seconds in `07:08` or `07:08:09`.
fn parse_clock(clock: &str) -> Option<i64> {
    let (hours, rest) = clock.split_once(':')?;
    let (minutes, seconds) = rest.split_once(':').unwrap_or((rest, "00"));
    clock_seconds(hours, minutes, seconds)
}

fn clock_seconds(hours: &str, minutes: &str, seconds: &str) -> Option<i64> {
    let part = |digits, limit| parse_digits(digits, 2..=2).filter(|&number| number < limit);
    Some(part(hours, 24)? * 3600 + part(minutes, 60)? * 60 + part(seconds, 60)?)
}

fn parse_offset(offset: &str) -> Option<i64> {
    const MAX_OFFSET_SECONDS: i64 = 18 * 3600;
    let (sign, clock) = match offset.split_at_checked(1)? {
        ("Z", "") => return Some(0),
        ("+", clock) => (1, clock),
        ("-", clock) => (-1, clock),
        _ => return None,
    };
    let compact = || clock.split_at_checked(2).and_then(|(hours, minutes)| clock_seconds(hours, minutes, "00"));
    parse_clock(clock).or_else(compact).filter(|&seconds| seconds <= MAX_OFFSET_SECONDS).map(|seconds| sign * seconds)
}
