//! One `%…` of a format.

use dunlin_algorithms::text;
use dunlin_v4_values::{Failure, Result};

use crate::convert::split_run;
use crate::string::check_length;

const CONVERSIONS: &str = "bBdeEfgGnosSxX%@^";

pub(super) struct Specifier<'a> {
    /// What follows the percent sign and the index.
    pub text: &'a str,
    /// Of its value, from 0. Without one it takes the next value.
    pub index: Option<usize>,
    flags: &'a str,
    pub width: Option<usize>,
    pub precision: Option<usize>,
    pub is_calendar: bool,
    pub is_upper_case: bool,
    pub conversion: Option<char>,
}

impl<'a> Specifier<'a> {
    /// Reads from just after a percent sign, and gives the rest of the format too.
    pub fn read(source: &'a str) -> Result<(Self, &'a str)> {
        let (index, text) = match count(source) {
            (Some(index), rest) if rest.starts_with('$') => (index.checked_sub(1), &rest[1..]),
            _ => (None, source),
        };
        let (flags, rest) = split_run(text, |flag| "-#+ 0,(<".contains(flag));
        let (width, rest) = count(rest);
        let (precision, rest) =
            rest.strip_prefix('.').map(count).filter(|(it, _)| it.is_some()).unwrap_or((None, rest));
        let is_calendar = rest.starts_with(['t', 'T']);
        let is_upper_case = rest.starts_with(|letter: char| letter.is_ascii_uppercase());
        let rest = &rest[usize::from(is_calendar)..];
        let conversion = rest.chars().next().filter(|it| it.is_ascii_alphabetic() || "%@^".contains(*it));
        let rest = &rest[usize::from(conversion.is_some())..];
        if !is_calendar && !conversion.is_some_and(|letter| CONVERSIONS.contains(letter)) {
            return Err(invalid(&source[..source.len() - rest.len()]));
        }
        let text = &text[..text.len() - rest.len()];
        Ok((Self { text, index, flags, width, precision, is_calendar, is_upper_case, conversion }, rest))
    }

    pub fn has(&self, flag: char) -> bool {
        self.flags.contains(flag)
    }

    /// Fails unless its flags are among `allowed` and agree with each other, and its sizes fit in a string.
    pub fn check(&self, allowed: &str, takes_precision: bool) -> Result<()> {
        let mut flags = self.flags.char_indices();
        let is_valid = flags.all(|(index, flag)| allowed.contains(flag) && !self.flags[..index].contains(flag))
            && (takes_precision || self.precision.is_none())
            && (self.width.is_some() || !(self.has('-') || self.has('0')))
            && !(self.has('-') && self.has('0'))
            && !(self.has('+') && self.has(' '));
        if is_valid { check_length(self.width.max(self.precision).unwrap_or(0)) } else { Err(invalid(self.text)) }
    }

    /// `text` with the spaces that bring it up to the width.
    pub fn justify(&self, text: String) -> String {
        let padding = " ".repeat(self.width.unwrap_or(0).saturating_sub(text::utf16_length(&text)));
        if self.has('-') { text + &padding } else { padding + &text }
    }
}

fn count(text: &str) -> (Option<usize>, &str) {
    let (digits, rest) = split_run(text, |digit| digit.is_ascii_digit());
    ((!digits.is_empty()).then(|| digits.parse().unwrap_or(usize::MAX)), rest)
}

fn invalid(specifier: &str) -> Failure {
    Failure::invalid_argument(format!("Invalid conversion format '%{specifier}'.")).at("format")
}
