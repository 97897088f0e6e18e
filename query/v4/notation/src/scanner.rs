//! The tokens of JavaScript that the notation uses.

use std::ops::Range;

use serde_json::Number;

use crate::SyntaxError;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Kind<'a> {
    Word(&'a str),
    Text(String),
    Number(Number),
    /// `=>`, or any other one character.
    Symbol(&'a str),
    End,
}

#[derive(Clone)]
pub(crate) struct Token<'a> {
    pub kind: Kind<'a>,
    pub span: Range<usize>,
    pub starts_line: bool,
}

/// Cloning one is how the parser looks ahead.
#[derive(Clone)]
pub(crate) struct Scanner<'a> {
    rest: &'a str,
    /// The place of the end of the text.
    end: usize,
}

pub(crate) fn is_word_start(character: char) -> bool {
    character.is_alphabetic() || matches!(character, '_' | '$')
}

pub(crate) fn is_word_part(character: char) -> bool {
    is_word_start(character) || character.is_numeric()
}

impl<'a> Scanner<'a> {
    /// Reads `text`, whose first byte is at the place `origin`.
    pub fn new(text: &'a str, origin: usize) -> Self {
        Self { rest: text, end: origin + text.len() }
    }

    pub fn token(&mut self) -> Result<Token<'a>, SyntaxError> {
        let starts_line = self.skip_space()?;
        let start = self.place();
        let is_digit = |character: char| character.is_ascii_digit();
        let unsigned = self.rest.strip_prefix(['-', '+']).unwrap_or(self.rest);
        let kind = match self.rest.chars().next() {
            None => Kind::End,
            Some(quote @ ('"' | '\'' | '`')) => Kind::Text(self.text(quote)?),
            Some(_) if unsigned.strip_prefix('.').unwrap_or(unsigned).starts_with(is_digit) => self.number()?,
            Some(first) if is_word_start(first) => Kind::Word(self.take_while(is_word_part)),
            Some(_) if self.rest.starts_with("=>") => Kind::Symbol(self.take(2)),
            Some(other) => Kind::Symbol(self.take(other.len_utf8())),
        };
        Ok(Token { kind, span: start..self.place(), starts_line })
    }

    fn place(&self) -> usize {
        self.end - self.rest.len()
    }

    fn take(&mut self, bytes: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(bytes);
        taken
    }

    fn take_while(&mut self, mut belongs: impl FnMut(char) -> bool) -> &'a str {
        self.take(self.rest.find(|character| !belongs(character)).unwrap_or(self.rest.len()))
    }

    fn take_character(&mut self) -> Option<char> {
        self.rest.chars().next().inspect(|character| self.rest = &self.rest[character.len_utf8()..])
    }

    fn eat(&mut self, prefix: &str) -> bool {
        self.rest.strip_prefix(prefix).map(|rest| self.rest = rest).is_some()
    }

    /// Passes white space and comments, and says whether they held a line break.
    fn skip_space(&mut self) -> Result<bool, SyntaxError> {
        let mut has_break = false;
        loop {
            has_break |= self.take_while(|it| it.is_whitespace() || it == '\u{feff}').contains(['\n', '\r']);
            let start = self.place();
            if self.eat("//") {
                self.take_while(|it| it != '\n' && it != '\r');
            } else if self.eat("/*") {
                let unclosed = || SyntaxError::incomplete("This comment is never closed", &(start..start + 2));
                let length = self.rest.find("*/").ok_or_else(unclosed)?;
                has_break |= self.take(length + 2).contains('\n');
            } else {
                return Ok(has_break);
            }
        }
    }

    /// Unlike JavaScript, this keeps `1.0` apart from `1`, and integers exact to 64 bits.
    fn number(&mut self) -> Result<Kind<'a>, SyntaxError> {
        let start = self.place();
        let mut previous = 'e';
        let numeral = self.take_while(|it| {
            let is_sign = matches!((std::mem::replace(&mut previous, it), it), ('e' | 'E', '+' | '-'));
            is_sign || it == '.' || is_word_part(it)
        });
        let number = parse_number(&numeral.replace('_', ""));
        number.map(Kind::Number).ok_or_else(|| SyntaxError::new("This is not a number", &(start..self.place())))
    }

    fn text(&mut self, quote: char) -> Result<String, SyntaxError> {
        const UNCLOSED: &str = "This string is never closed";
        let opening = self.place()..self.place() + 1;
        self.take(1);
        let mut text = String::new();
        loop {
            let start = self.place();
            match self.take_character() {
                None if quote == '`' => return Err(SyntaxError::incomplete(UNCLOSED, &opening)),
                None => return Err(SyntaxError::new(UNCLOSED, &opening)),
                Some('\n' | '\r') if quote != '`' => return Err(SyntaxError::new(UNCLOSED, &opening)),
                Some('\r') if self.rest.starts_with('\n') => {}
                Some('$') if quote == '`' && self.eat("{") => {
                    let message = "A template string cannot have holes here; use Concat or Format";
                    return Err(SyntaxError::new(message, &(start..self.place())));
                }
                Some('\\') if self.rest.is_empty() => return Err(SyntaxError::incomplete(UNCLOSED, &opening)),
                Some('\\') if self.eat("\r\n") || self.eat("\n") => {}
                Some('\\') => match self.escape() {
                    Some(character) => text.push(character),
                    None => return Err(SyntaxError::new("This escape is not a character", &(start..self.place()))),
                },
                Some(character) if character == quote => return Ok(text),
                Some(character) => text.push(character),
            }
        }
    }

    fn escape(&mut self) -> Option<char> {
        Some(match self.take_character()? {
            'b' => '\u{8}',
            'f' => '\u{c}',
            'n' => '\n',
            'r' => '\r',
            't' => '\t',
            'v' => '\u{b}',
            '0' => '\0',
            'x' => char::from_u32(self.hexadecimal(2)?)?,
            'u' if self.eat("{") => {
                let code = u32::from_str_radix(self.take_while(|it| it.is_ascii_hexdigit()), 16).ok()?;
                char::from_u32(code).filter(|_| self.eat("}"))?
            }
            'u' => {
                let first = self.hexadecimal(4)? as u16;
                let second =
                    if (0xD800..0xDC00).contains(&first) && self.eat("\\u") { self.hexadecimal(4) } else { None };
                char::decode_utf16([first].into_iter().chain(second.map(|unit| unit as u16))).next()?.ok()?
            }
            other => other,
        })
    }

    fn hexadecimal(&mut self, length: usize) -> Option<u32> {
        self.rest.get(..length).filter(|digits| digits.bytes().all(|digit| digit.is_ascii_hexdigit()))?;
        u32::from_str_radix(self.take(length), 16).ok()
    }
}

fn parse_number(numeral: &str) -> Option<Number> {
    let (sign, unsigned) = numeral.split_at(usize::from(numeral.starts_with(['-', '+'])));
    let radix = match unsigned.get(..2) {
        Some("0x" | "0X") => 16,
        Some("0o" | "0O") => 8,
        Some("0b" | "0B") => 2,
        _ => return numeral.parse::<i64>().map(Number::from).ok().or_else(|| Number::from_f64(numeral.parse().ok()?)),
    };
    i64::from_str_radix(&format!("{sign}{}", &unsigned[2..]), radix).ok().map(Number::from)
}
