//! String literals: quoted, interpolated, and heredocs.

use std::sync::Arc;

use super::{Parsed, Parser};
use crate::text::continues_word;
use crate::{Expr, ExprKind, Literal, StringPart};

/// Gathers a string's parts, joining neighbouring text.
#[derive(Default)]
struct Parts {
    finished: Vec<StringPart>,
    text: String,
}

impl Parts {
    fn push_expr(&mut self, expr: Expr) {
        self.finish_text();
        self.finished.push(StringPart::Expr(expr));
    }

    fn finish_text(&mut self) {
        if !self.text.is_empty() {
            self.finished.push(StringPart::Text(std::mem::take(&mut self.text).into()));
        }
    }

    fn into_expr(mut self) -> ExprKind {
        if self.finished.is_empty() {
            return ExprKind::Literal(Literal::String(self.text.into()));
        }
        self.finish_text();
        ExprKind::Interpolation(self.finished.into())
    }
}

/// A piece of a heredoc, held until the indentation that all its lines share is known.
enum Piece<'a> {
    Indent(&'a str),
    Text(&'a str),
    Expr(Expr),
}

impl Parser<'_> {
    /// A string in either kind of quote, in which `#{` means nothing.
    pub(super) fn plain_string(&mut self) -> Parsed<Arc<str>> {
        let quote = if self.sees("'") { '\'' } else { '"' };
        self.position += 1;
        let mut text = String::new();
        self.string_text(&mut text, |character| character == quote)?;
        self.expect(quote.encode_utf8(&mut [0; 4]))?;
        Ok(text.into())
    }

    /// A string in double quotes.
    pub(super) fn interpolated_string(&mut self) -> Parsed<ExprKind> {
        self.position += 1;
        let mut parts = Parts::default();
        loop {
            self.string_text(&mut parts.text, |character| matches!(character, '"' | '#'))?;
            if self.sees("#{") {
                parts.push_expr(self.interpolation()?);
            } else if self.eat("#") {
                parts.text.push('#');
            } else {
                self.expect("\"")?;
                return Ok(parts.into_expr());
            }
        }
    }

    fn interpolation(&mut self) -> Parsed<Expr> {
        self.expect_open("#{")?;
        let expr = self.expression()?;
        self.skip_lines();
        self.expect("}")?;
        Ok(expr)
    }

    fn string_text(&mut self, text: &mut String, stop: impl Fn(char) -> bool) -> Parsed<()> {
        loop {
            text.push_str(self.take_visible_until(|character| character == '\\' || stop(character)));
            if !self.eat("\\") {
                return Ok(());
            }
            text.push(self.escape()?);
        }
    }

    /// What follows a backslash.
    fn escape(&mut self) -> Parsed<char> {
        let start = self.position - 1;
        let code = if self.eat("x") {
            self.hex_digits(2, 2)?
        } else if self.eat("u{") {
            let code = self.hex_digits(1, 6)?;
            self.expect("}")?;
            code
        } else if self.eat("u") {
            self.hex_digits(4, 4)?
        } else {
            return self.letter_escape();
        };
        char::from_u32(code).ok_or_else(|| {
            let reason =
                if code > char::MAX.into() { "outside of valid unicode range" } else { "surrogates are disallowed" };
            Box::new(self.error("Invalid escape", self.span_from(start)).with_annotation(reason))
        })
    }

    fn letter_escape(&mut self) -> Parsed<char> {
        let character = match self.peek() {
            Some(byte @ (b'\\' | b'\'' | b'"' | b'#')) => char::from(byte),
            Some(b'0') => '\0',
            Some(b'b') => '\u{8}',
            Some(b't') => '\t',
            Some(b'n') => '\n',
            Some(b'v') => '\u{b}',
            Some(b'f') => '\u{c}',
            Some(b'r') => '\r',
            _ => return Err(self.expected("escape code")),
        };
        self.position += 1;
        Ok(character)
    }

    fn hex_digits(&mut self, least: usize, most: usize) -> Parsed<u32> {
        let mut code = 0;
        for count in 0..most {
            match self.peek().and_then(|byte| char::from(byte).to_digit(16)) {
                Some(digit) => code = code * 16 + digit,
                None if count < least => return Err(self.expected("hex digit")),
                None => break,
            }
            self.position += 1;
        }
        Ok(code)
    }

    /// `<<-END` or, with interpolation, `<<+END`: the lines up to one that opens with `END`, less
    /// the indentation that they share. A backslash in them is plain text.
    pub(super) fn heredoc(&mut self) -> Parsed<ExprKind> {
        let interpolates = self.sees("<<+");
        self.position += "<<-".len();
        self.skip_spaces();
        let delimiter = self.word()?.text;
        self.skip_blank_heredoc_lines()?;

        let mut pieces = Vec::new();
        while !self.eat_delimiter(&delimiter) {
            pieces.push(Piece::Indent(self.take_while(|byte| matches!(byte, b' ' | b'\t'))));
            loop {
                let stop = |character| matches!(character, '\n' | '\r') || (interpolates && character == '#');
                pieces.push(Piece::Text(self.take_visible_until(stop)));
                if self.sees("#{") {
                    pieces.push(Piece::Expr(self.interpolation()?));
                } else if self.eat("#") {
                    pieces.push(Piece::Text("#"));
                } else {
                    break;
                }
            }
            match self.take_while(is_line_break) {
                "" => return Err(self.expected(&format!("`{delimiter}`"))),
                breaks => pieces.push(Piece::Text(breaks)),
            }
        }
        Ok(unindent(pieces))
    }

    fn skip_blank_heredoc_lines(&mut self) -> Parsed<()> {
        let mut line_start = None;
        loop {
            self.skip_spaces();
            if self.take_while(is_line_break).is_empty() {
                self.position = line_start.ok_or_else(|| self.expected("a line break"))?;
                return Ok(());
            }
            line_start = Some(self.position);
        }
    }

    fn eat_delimiter(&mut self, delimiter: &str) -> bool {
        let start = self.position;
        self.take_while(|byte| matches!(byte, b' ' | b'\t'));
        let found = self.eat(delimiter) && !self.peek().is_some_and(continues_word);
        if !found {
            self.position = start;
        }
        found
    }
}

fn is_line_break(byte: u8) -> bool {
    matches!(byte, b'\n' | b'\r')
}

fn unindent(pieces: Vec<Piece<'_>>) -> ExprKind {
    let indents =
        pieces.iter().filter_map(|piece| if let Piece::Indent(indent) = piece { Some(indent.len()) } else { None });
    let shared = indents.min().unwrap_or(0);
    let mut parts = Parts::default();
    for piece in pieces {
        match piece {
            Piece::Indent(indent) => parts.text.push_str(&indent[shared..]),
            Piece::Text(text) => parts.text.push_str(text),
            Piece::Expr(expr) => parts.push_expr(expr),
        }
    }
    parts.into_expr()
}
