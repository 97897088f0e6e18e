//! The parser's state, and the steps that all rules share: white space, words and errors.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::defaults::Defaults;
use super::{MAX_DEPTH, Parsed};
use crate::text::{continues_word, is_keyword, is_visible, starts_word};
use crate::{Diagnostic, Name, Source, Span, with_stack};

pub(super) struct Parser<'a> {
    pub source: &'a Source,
    pub text: &'a str,
    /// Always on a character boundary.
    pub position: usize,
    /// The holes met so far.
    pub holes: Vec<Name>,
    /// Whether `$0` may stand for a template's value, as it does in printed text.
    pub holes_have_names: bool,
    /// The defaults met so far in a type that may have them.
    pub defaults: Option<Defaults>,
    depth: usize,
    names: HashSet<Arc<str>>,
    /// The last stretch of blank lines crossed: every open rule looks across the same one.
    last_gap: (usize, usize),
}

impl<'a> Parser<'a> {
    pub fn new(source: &'a Source) -> Self {
        Self {
            source,
            text: source.text(),
            position: 0,
            holes: Vec::new(),
            holes_have_names: false,
            defaults: None,
            depth: 0,
            names: HashSet::new(),
            last_gap: (usize::MAX, 0),
        }
    }

    /// Applies `rule` to the whole text.
    pub fn whole<T>(mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Result<T, Diagnostic> {
        self.skip_lines();
        let parsed = rule(&mut self).map_err(|error| *error)?;
        self.skip_lines();
        if self.peek().is_some() { Err(*self.expected("end-of-input")) } else { Ok(parsed) }
    }

    /// Applies `rule` one level deeper. Every recursion in the grammar passes through here.
    pub fn nested<T>(&mut self, rule: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        if self.depth == MAX_DEPTH {
            return Err(self.error(format!("Nesting exceeds the limit of {MAX_DEPTH} levels"), self.here()));
        }
        self.depth += 1;
        let parsed = with_stack(|| rule(self));
        self.depth -= 1;
        parsed
    }

    pub fn rest(&self) -> &'a str {
        &self.text[self.position..]
    }

    pub fn peek(&self) -> Option<u8> {
        self.peek_at(0)
    }

    pub fn peek_at(&self, ahead: usize) -> Option<u8> {
        self.text.as_bytes().get(self.position + ahead).copied()
    }

    pub fn sees(&self, token: &str) -> bool {
        self.text.as_bytes()[self.position..].starts_with(token.as_bytes())
    }

    pub fn eat(&mut self, token: &str) -> bool {
        let found = self.sees(token);
        if found {
            self.position += token.len();
        }
        found
    }

    /// Takes a token after which the line may break.
    pub fn eat_open(&mut self, token: &str) -> bool {
        let found = self.eat(token);
        if found {
            self.skip_lines();
        }
        found
    }

    pub fn expect(&mut self, token: &str) -> Parsed<()> {
        if self.eat(token) { Ok(()) } else { Err(self.expected(&format!("`{token}`"))) }
    }

    pub fn expect_open(&mut self, token: &str) -> Parsed<()> {
        self.expect(token)?;
        self.skip_lines();
        Ok(())
    }

    /// Takes the ASCII bytes that pass `test`.
    pub fn take_while(&mut self, test: impl Fn(u8) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.bytes().take_while(|&byte| byte.is_ascii() && test(byte)).count();
        self.position += length;
        &rest[..length]
    }

    /// Takes the characters that a string or a comment may hold, up to one that passes `stop`.
    pub fn take_visible_until(&mut self, stop: impl Fn(char) -> bool) -> &'a str {
        let rest = self.rest();
        let length = rest.find(|character| stop(character) || !is_visible(character)).unwrap_or(rest.len());
        self.position += length;
        &rest[..length]
    }

    /// Items with commas between them and perhaps after the last, then `close`.
    pub fn list<T>(&mut self, close: &str, mut item: impl FnMut(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = Vec::new();
        while !self.eat(close) {
            items.push(item(self)?);
            self.skip_lines();
            if !self.eat_open(",") && !self.sees(close) {
                let mut choices = [",", close];
                choices.sort_unstable();
                return Err(self.expected(&format!("`{}` or `{}`", choices[0], choices[1])));
            }
        }
        Ok(items)
    }

    /// Skips blanks and block comments.
    pub fn skip_spaces(&mut self) {
        loop {
            self.take_while(|byte| matches!(byte, b' ' | b'\t'));
            match self.sees("/*").then(|| self.block_comment_end()) {
                Some(Ok(end)) => self.position = end,
                _ => return,
            }
        }
    }

    /// Skips blanks, comments and line breaks.
    pub fn skip_lines(&mut self) {
        let start = self.position;
        if self.last_gap.0 == start {
            self.position = self.last_gap.1;
            return;
        }
        self.skip_spaces();
        while self.eat_line_break() {
            self.skip_spaces();
        }
        self.last_gap = (start, self.position);
    }

    /// Takes a line break, or a comment that runs up to one.
    pub fn eat_line_break(&mut self) -> bool {
        if self.eat("//") {
            self.take_visible_until(|character| character == '\n');
            return true;
        }
        self.eat("\n") || self.eat("\r")
    }

    /// Where the comment that opens here ends, or else where it goes wrong. Comments nest.
    fn block_comment_end(&self) -> Result<usize, usize> {
        let (mut position, mut open) = (self.position + 2, 1usize);
        while open > 0 {
            let rest = &self.text[position..];
            position += match rest.chars().next() {
                Some('/') if rest.starts_with("/*") => {
                    open += 1;
                    2
                }
                Some('*') if rest.starts_with("*/") => {
                    open -= 1;
                    2
                }
                Some(character) if is_visible(character) => character.len_utf8(),
                _ => return Err(position),
            };
        }
        Ok(position)
    }

    /// The word that starts here, keyword or not. It is empty if none does.
    pub fn peek_word(&self) -> &'a str {
        let rest = self.rest();
        if !self.peek().is_some_and(starts_word) {
            return "";
        }
        &rest[..rest.bytes().take_while(|&byte| continues_word(byte)).count()]
    }

    /// Takes a keyword, after which the line may break.
    pub fn eat_keyword(&mut self, keyword: &str) -> bool {
        self.sees(keyword) && !self.peek_at(keyword.len()).is_some_and(continues_word) && self.eat_open(keyword)
    }

    /// Any word: the name of a field may be a keyword.
    pub fn word(&mut self) -> Parsed<Name> {
        let (start, word) = (self.position, self.peek_word());
        if word.is_empty() {
            return Err(self.expected("identifier"));
        }
        self.position += word.len();
        Ok(Name { text: self.intern(word), span: self.span_from(start) })
    }

    /// A word that is no keyword.
    pub fn identifier(&mut self) -> Parsed<Name> {
        let name = self.word()?;
        if is_keyword(&name.text) { Err(self.reserved(&name)) } else { Ok(name) }
    }

    /// Equal names share one allocation, which also makes them quick to compare.
    pub fn intern(&mut self, text: &str) -> Arc<str> {
        self.names.get(text).cloned().unwrap_or_else(|| {
            let name: Arc<str> = text.into();
            self.names.insert(name.clone());
            name
        })
    }

    pub fn span_from(&self, start: usize) -> Span {
        Span::new(start, self.position)
    }

    /// The next character.
    pub fn here(&self) -> Span {
        Span::new(self.position, self.position + 1)
    }

    pub fn error(&self, message: impl Into<String>, span: Span) -> Box<Diagnostic> {
        Box::new(Diagnostic::error(message, self.source, span))
    }

    pub fn expected(&self, what: &str) -> Box<Diagnostic> {
        // Skipping stops before a comment that never closes, and then that is the real mistake.
        match self.sees("/*").then(|| self.block_comment_end()) {
            Some(Err(position)) => self.error("Expected `*/`", Span::new(position, position + 1)),
            _ => self.error(format!("Expected {what}"), self.here()),
        }
    }

    pub fn reserved(&self, name: &Name) -> Box<Diagnostic> {
        let error = self.error("Invalid identifier", name.span);
        Box::new(error.with_annotation(format!("`{}` is a keyword", name.text)))
    }

    /// Refuses the first name that repeats an earlier one.
    pub fn check_distinct<'n>(&self, names: impl Iterator<Item = &'n Name>, message: &str, hint: &str) -> Parsed<()> {
        let mut seen = HashMap::new();
        for name in names {
            if let Some(original) = seen.insert(&*name.text, name.span) {
                let hint = Diagnostic::hint(hint, self.source, original);
                return Err(Box::new(self.error(message, name.span).with_note(hint)));
            }
        }
        Ok(())
    }
}
