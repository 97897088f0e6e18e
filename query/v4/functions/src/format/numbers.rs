//! The numeric conversions.
//!
//! Java rounds the shortest decimal that reads back as the double, and takes halves up. So `%.2f` of 1.005 is 1.01,
//! where C and Rust, which round the exact binary value, give 1.00.

use dunlin_v4_values::Result;

use super::specifier::Specifier;

const DEFAULT_PRECISION: usize = 6;

pub(super) fn integer(specifier: &Specifier<'_>, number: i64) -> Result<String> {
    let (prefix, digits) = match specifier.conversion {
        Some('d') => {
            specifier.check("-+ 0,(", false)?;
            return Ok(signed(specifier, number < 0, &grouped(specifier, &number.unsigned_abs().to_string())));
        }
        Some('o') => ("0", format!("{number:o}")),
        _ => ("0x", format!("{number:x}")),
    };
    specifier.check("-#0", false)?;
    Ok(zero_padded(specifier, if specifier.has('#') { prefix } else { "" }, &digits, ""))
}

pub(super) fn double(specifier: &Specifier<'_>, number: f64) -> Result<String> {
    let conversion = specifier.conversion.map(|letter| letter.to_ascii_lowercase());
    let allowed = match conversion {
        Some('e') => "-#+ 0(",
        Some('g') => "-+ 0,(",
        _ => "-#+ 0,(",
    };
    specifier.check(allowed, true)?;
    if number.is_nan() {
        return Ok("NaN".to_owned());
    }
    if number.is_infinite() {
        let (before, after) = sign(specifier, number < 0.0);
        return Ok(format!("{before}Infinity{after}"));
    }
    let (decimal, precision) = (Decimal::of(number.abs()), specifier.precision.unwrap_or(DEFAULT_PRECISION) as i64);
    let magnitude = match conversion {
        Some('e') => decimal.scientific(specifier, precision),
        Some('g') => decimal.general(specifier, precision.max(1)),
        _ => decimal.fixed(specifier, precision),
    };
    Ok(signed(specifier, number.is_sign_negative(), &magnitude))
}

/// A number that is not negative: its `digits`, with a point after the first, times ten to the `exponent`.
struct Decimal {
    digits: Vec<u8>,
    exponent: i64,
}

impl Decimal {
    fn of(number: f64) -> Self {
        let text = format!("{number:e}");
        let (mantissa, exponent) = text.split_once('e').expect("a finite number is written with an exponent");
        let exponent = exponent.parse().expect("an exponent is an integer");
        Self { digits: mantissa.bytes().filter(u8::is_ascii_digit).collect(), exponent }
    }

    /// Keeps `count` significant digits.
    fn rounded(mut self, count: i64) -> Self {
        let rounds_up = self.digit(count) >= '5';
        self.digits.truncate(count.max(0) as usize);
        if rounds_up {
            while self.digits.pop_if(|digit| *digit == b'9').is_some() {}
            match self.digits.last_mut() {
                Some(digit) => *digit += 1,
                None => return Self { digits: vec![b'1'], exponent: self.exponent + 1 },
            }
        }
        self
    }

    fn digit(&self, index: i64) -> char {
        usize::try_from(index).ok().and_then(|index| self.digits.get(index)).map_or('0', |&digit| digit.into())
    }

    fn fixed(self, specifier: &Specifier<'_>, decimals: i64) -> String {
        let count = self.exponent + 1 + decimals;
        let rounded = self.rounded(count);
        rounded.with_point(specifier, rounded.exponent, decimals)
    }

    fn scientific(self, specifier: &Specifier<'_>, decimals: i64) -> String {
        let rounded = self.rounded(decimals + 1);
        format!("{}e{:+03}", rounded.with_point(specifier, 0, decimals), rounded.exponent)
    }

    fn general(self, specifier: &Specifier<'_>, count: i64) -> String {
        let rounded = self.rounded(count);
        match rounded.exponent {
            exponent if (-4..count).contains(&exponent) => rounded.fixed(specifier, count - 1 - exponent),
            _ => rounded.scientific(specifier, count - 1),
        }
    }

    /// The digits, with a point after the one at `units`.
    fn with_point(&self, specifier: &Specifier<'_>, units: i64, decimals: i64) -> String {
        let whole: String = (units.min(0)..=units).map(|index| self.digit(index)).collect();
        let mut text = grouped(specifier, &whole);
        text.extend((decimals > 0 || specifier.has('#')).then_some('.'));
        text.extend((1..=decimals).map(|place| self.digit(units + place)));
        text
    }
}

fn grouped(specifier: &Specifier<'_>, digits: &str) -> String {
    let mut text = String::new();
    for (index, digit) in digits.char_indices() {
        text.extend((specifier.has(',') && index > 0 && (digits.len() - index).is_multiple_of(3)).then_some(','));
        text.push(digit);
    }
    text
}

/// What goes before and after a magnitude.
fn sign(specifier: &Specifier<'_>, is_negative: bool) -> (&'static str, &'static str) {
    match is_negative {
        true if specifier.has('(') => ("(", ")"),
        true => ("-", ""),
        false if specifier.has('+') => ("+", ""),
        false if specifier.has(' ') => (" ", ""),
        false => ("", ""),
    }
}

fn signed(specifier: &Specifier<'_>, is_negative: bool, magnitude: &str) -> String {
    let (before, after) = sign(specifier, is_negative);
    zero_padded(specifier, before, magnitude, after)
}

fn zero_padded(specifier: &Specifier<'_>, before: &str, digits: &str, after: &str) -> String {
    let width = specifier.width.filter(|_| specifier.has('0')).unwrap_or(0);
    [before, &"0".repeat(width.saturating_sub(before.len() + digits.len() + after.len())), digits, after].concat()
}
