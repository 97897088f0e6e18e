//! Number literals.

use super::{Parsed, Parser};
use crate::Literal;

impl<'a> Parser<'a> {
    /// A number, if one starts here. Its sign belongs to it, so `-1.abs()` is 1.
    pub(super) fn number(&mut self) -> Parsed<Option<Literal>> {
        let start = self.position;
        let negative = self.eat("-");
        if negative || self.eat("+") {
            self.skip_spaces();
        }
        let radix = match (self.peek(), self.peek_at(1)) {
            (Some(b'0'), Some(b'x' | b'X')) => 16,
            (Some(b'0'), Some(b'o' | b'O')) => 8,
            (Some(b'0'), Some(b'b' | b'B')) => 2,
            (Some(b'0'..=b'9'), _) => return self.decimal(negative).map(Some),
            _ => {
                self.position = start;
                return Ok(None);
            }
        };
        self.position += 2;
        let digits = self.digits(radix);
        if digits.bytes().all(|byte| byte == b'_') {
            return Err(self.expected("digit"));
        }
        let values = || digits.chars().filter_map(|digit| digit.to_digit(radix));
        Ok(Some(whole_number(values(), radix, negative).unwrap_or_else(|| {
            double(values().fold(0.0, |sum, digit| sum * f64::from(radix) + f64::from(digit)), negative)
        })))
    }

    fn decimal(&mut self, negative: bool) -> Parsed<Literal> {
        let start = self.position;
        if !self.eat("0") {
            self.digits(10);
        }
        let whole_end = self.position;
        if self.peek() == Some(b'.') && self.peek_at(1).is_some_and(|byte| byte.is_ascii_digit()) {
            self.position += 1;
            self.digits(10);
        }
        if self.eat("e") || self.eat("E") {
            let _signed = self.eat("+") || self.eat("-");
            if !self.peek().is_some_and(|byte| byte.is_ascii_digit()) {
                return Err(self.expected("digit"));
            }
            self.digits(10);
        }
        let written = &self.text[start..self.position];
        if self.position == whole_end
            && let Some(whole) = whole_number(written.chars().filter_map(|digit| digit.to_digit(10)), 10, negative)
        {
            return Ok(whole);
        }
        let magnitude =
            written.replace('_', "").parse().map_err(|_| self.error("Invalid number", self.span_from(start)))?;
        Ok(double(magnitude, negative))
    }

    fn digits(&mut self, radix: u32) -> &'a str {
        self.take_while(|byte| byte == b'_' || char::from(byte).is_digit(radix))
    }
}

/// The narrowest whole number with these digits, unless it needs more than 64 bits.
fn whole_number(mut digits: impl Iterator<Item = u32>, radix: u32, negative: bool) -> Option<Literal> {
    let magnitude = digits.try_fold(0u64, |sum, digit| sum.checked_mul(radix.into())?.checked_add(digit.into()))?;
    let value = i64::try_from(if negative { -i128::from(magnitude) } else { magnitude.into() }).ok()?;
    Some(i32::try_from(value).map_or(Literal::Long(value), Literal::Int))
}

/// A literal is an exact decimal before it is rounded, so `-0.0` is plain zero.
fn double(magnitude: f64, negative: bool) -> Literal {
    Literal::Double(if negative { 0.0 - magnitude } else { magnitude })
}
