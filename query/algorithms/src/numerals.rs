//! Numbers as text.

use crate::text;

/// Reads a double as Java does: white space around it and a suffix `d` or `f` are allowed, as is hexadecimal with
/// an exponent (`0x1.8p1`), and the special values are spelled exactly `NaN` and `Infinity`.
pub fn parse_double(numeral: &str) -> Option<f64> {
    let (sign, unsigned) = split_sign(text::trim(numeral));
    let digits = unsigned.strip_suffix(['d', 'D', 'f', 'F']).unwrap_or(unsigned);
    let magnitude = match digits.strip_prefix("0x").or_else(|| digits.strip_prefix("0X")) {
        Some(hexadecimal) => parse_hexadecimal(hexadecimal)?,
        None if unsigned == "NaN" => return Some(f64::NAN),
        None if unsigned == "Infinity" => f64::INFINITY,
        None if digits.starts_with(|c: char| c == '.' || c.is_ascii_digit()) => digits.parse().ok()?,
        None => return None,
    };
    Some(sign * magnitude)
}

fn split_sign(numeral: &str) -> (f64, &str) {
    match numeral.strip_prefix('-') {
        Some(unsigned) => (-1.0, unsigned),
        None => (1.0, numeral.strip_prefix('+').unwrap_or(numeral)),
    }
}

fn parse_hexadecimal(numeral: &str) -> Option<f64> {
    let (digits, exponent) = numeral.split_once(['p', 'P'])?;
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    if whole.is_empty() && fraction.is_empty() {
        return None;
    }
    let mut exponent = i64::from(exponent.parse::<i32>().ok()?) - 4 * fraction.len() as i64;
    let mut mantissa = 0_u64;
    for digit in whole.chars().chain(fraction.chars()) {
        let digit = u64::from(digit.to_digit(16)?);
        if mantissa >> 60 == 0 {
            mantissa = mantissa << 4 | digit;
        } else {
            // Digits that no longer fit matter only for breaking a tie.
            mantissa |= u64::from(digit != 0);
            exponent += 4;
        }
    }
    // In two steps, since the power alone may be out of range when the product is not.
    let exponent = exponent.clamp(-2000, 2000) as i32;
    Some(mantissa as f64 * 2_f64.powi(exponent / 2) * 2_f64.powi(exponent - exponent / 2))
}

/// `number` as Java writes it: always with a fraction, and with an exponent outside 0.001 to 10,000,000.
pub fn double_to_string(number: f64) -> String {
    if !number.is_finite() {
        let sign = if number < 0.0 { "-" } else { "" };
        return if number.is_nan() { "NaN".to_owned() } else { format!("{sign}Infinity") };
    }
    if number == 0.0 || (1e-3..1e7).contains(&number.abs()) {
        return format!("{number:?}");
    }
    let text = format!("{number:E}");
    if text.contains('.') { text } else { text.replace('E', ".0E") }
}

/// A UUID in its usual five groups of hexadecimal digits.
pub fn uuid_to_string(uuid: u128) -> String {
    let digits = format!("{uuid:032x}");
    [&digits[..8], &digits[8..12], &digits[12..16], &digits[16..20], &digits[20..]].join("-")
}
