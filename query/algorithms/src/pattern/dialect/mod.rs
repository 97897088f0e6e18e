//! Rewrites a Java pattern into the engine's dialect.
//!
//! The two look alike and differ in quiet ways: in Java `\w`, `\d` and `(?i)` know only ASCII, `.` stops at five
//! line breaks, `$` matches before a final one, `\<` is a plain `<`, and `\Q…\E` quotes. So nothing is copied
//! through. The pattern is read once, left to right, and each piece is written in a form that needs no flags:
//!
//! ```text
//! (?i)a\d.   becomes   [aA][0-9][^\n\r\x85\u2028\u2029]
//! ```
//!
//! Not supported: `\X`, `\N{…}`, `\b{g}`, canonical equivalence, and most Unicode blocks.

mod classes;
mod escapes;

use super::PatternError;

/// Compiling cannot be interrupted, and the engine limits each part between look-arounds but not their sum. So a
/// pattern is weighed first: each piece counts 1, times the counts of the repeats around it.
const MAX_WEIGHT: usize = 100_000;

/// A Unicode property compiles to hundreds of byte ranges.
const PROPERTY_WEIGHT: usize = 100;

/// How the text to be searched ends.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Ending {
    Plain,
    LineBreak,
}

/// The pattern in the engine's dialect, its weight, and the name of each of its capturing groups.
pub(super) fn rewrite(source: &str, ending: Ending) -> Result<(String, usize, Vec<String>)> {
    let mut rewriter = Rewriter { pattern: escapes::unquote(source), ending, ..Rewriter::EMPTY };
    while let Some(next) = rewriter.next_significant() {
        rewriter.piece(next)?;
        if rewriter.weight > MAX_WEIGHT {
            return Err(rewriter.error("Pattern too complex"));
        }
    }
    if rewriter.open_groups.is_empty() {
        Ok((rewriter.output, rewriter.weight, rewriter.captures))
    } else {
        Err(rewriter.error_ahead("Unclosed group"))
    }
}

type Result<T> = std::result::Result<T, PatternError>;

/// The inline flags in force, as a set of their letters.
#[derive(Clone, Copy)]
struct Flags(u8);

impl Flags {
    fn bit(letter: char) -> Option<u8> {
        "idmsuxU".find(letter).map(|place| 1 << place)
    }

    fn has(self, letter: char) -> bool {
        Self::bit(letter).is_some_and(|bit| self.0 & bit != 0)
    }

    fn folds_unicode(self) -> bool {
        self.has('i') && (self.has('u') || self.has('U'))
    }
}

/// What an escape or a member of a class stands for.
enum Characters {
    One(u32),
    Class(String),
}

/// A group that has been opened, and how things stood before it.
struct Group {
    closing: &'static str,
    outer_flags: Flags,
    weight_before: usize,
}

struct Rewriter {
    pattern: Vec<char>,
    position: usize,
    ending: Ending,
    flags: Flags,
    open_groups: Vec<Group>,
    /// The name of each capturing group so far; empty for most.
    captures: Vec<String>,
    /// The weight of the last piece, if it can take a repeat.
    repeatable: Option<usize>,
    weight: usize,
    output: String,
}

impl Rewriter {
    const EMPTY: Self = Self {
        pattern: Vec::new(),
        position: 0,
        ending: Ending::Plain,
        flags: Flags(0),
        open_groups: Vec::new(),
        captures: Vec::new(),
        repeatable: None,
        weight: 0,
        output: String::new(),
    };

    fn piece(&mut self, first: char) -> Result<()> {
        let mut weight_before = self.weight;
        let atom = match first {
            '(' => return self.open_group(),
            '*' | '+' | '?' if self.repeatable.is_none() => {
                return Err(self.error(format!("Dangling meta character '{first}'")));
            }
            '*' | '+' | '?' | '{' => return self.repeat(first),
            ')' => {
                let index = self.position.saturating_sub(2);
                let unmatched = || PatternError { description: "Unmatched closing ')'".into(), index };
                let group = self.open_groups.pop().ok_or_else(unmatched)?;
                (self.flags, weight_before) = (group.outer_flags, group.weight_before);
                group.closing.into()
            }
            '|' => "|".into(),
            '.' if self.flags.has('s') => "(?s:.)".into(),
            '.' => format!("[^{}]", self.line_breaks()),
            '^' if self.flags.has('m') => {
                format!(r"(?:(?:\A|(?<=[{}]){})(?!\z))", self.line_breaks(), self.outside_crlf())
            }
            '^' => r"\A".into(),
            '$' if self.flags.has('m') => format!(r"(?:\z|(?=[{}]){})", self.line_breaks(), self.outside_crlf()),
            '$' => self.end_of_text(),
            '[' => self.class().map(|class| self.fold(class))?,
            '\\' => self.escape()?,
            literal => self.literal(literal.into()),
        };
        self.output += &atom;
        let properties = [r"\p", r"\w", r"\d"].iter().map(|property| atom.matches(property).count()).sum::<usize>();
        self.weight += 1 + properties * PROPERTY_WEIGHT;
        self.repeatable = (first != '|').then_some(self.weight - weight_before);
        Ok(())
    }

    fn line_breaks(&self) -> &'static str {
        if self.flags.has('d') { r"\n" } else { r"\n\r\x{85}\x{2028}\x{2029}" }
    }

    fn outside_crlf(&self) -> &'static str {
        if self.flags.has('d') { "" } else { r"(?!(?<=\r)\n)" }
    }

    fn end_of_text(&self) -> String {
        let pair = if self.flags.has('d') { "" } else { r"\r\n|" };
        match self.ending {
            Ending::Plain => r"\z".into(),
            Ending::LineBreak => format!(r"(?:\z|(?=(?:{pair}[{}])\z){})", self.line_breaks(), self.outside_crlf()),
        }
    }

    fn literal(&self, code: u32) -> String {
        match char::from_u32(code) {
            Some(letter) if letter.is_ascii_alphabetic() && !self.flags.has('i') => letter.into(),
            Some(_) if !self.flags.has('i') => format!(r"\x{{{code:X}}}"),
            _ => self.fold(classes::bracket(&self.range(code, code), false)),
        }
    }

    fn range(&self, first: u32, last: u32) -> String {
        if self.flags.has('i') { classes::range_in_both_cases(first, last) } else { classes::range(first, last) }
    }

    fn fold(&self, class: String) -> String {
        if self.flags.folds_unicode() { format!("(?i:{class})") } else { class }
    }

    fn repeat(&mut self, first: char) -> Result<()> {
        let (mut repeat, copies) = if first == '{' { self.counted_repeat()? } else { (first.into(), 1) };
        self.skip_insignificant();
        repeat.extend(self.take(|c| c == '?' || c == '+'));
        // Java applies a count that follows nothing to the empty string.
        if let Some(weight) = self.repeatable.take() {
            self.weight += weight * (copies.unsigned_abs() as usize).saturating_sub(1);
            self.output += &repeat;
        }
        Ok(())
    }

    /// The repeat, and how many copies of the piece it compiles to.
    fn counted_repeat(&mut self) -> Result<(String, i32)> {
        let least = self.take_while(|c| c.is_ascii_digit());
        if least.is_empty() {
            return Err(self.error_ahead("Illegal repetition"));
        }
        let most = if self.eat(',') { self.take_while(|c| c.is_ascii_digit()) } else { least.clone() };
        if !self.eat('}') {
            return Err(self.error_ahead("Unclosed counted closure"));
        }
        match (least.parse::<i32>(), most.parse::<i32>()) {
            (Ok(least), _) if most.is_empty() => Ok((format!("{{{least},}}"), least)),
            (Ok(least), Ok(most)) if least <= most => Ok((format!("{{{least},{most}}}"), most)),
            _ => Err(self.error("Illegal repetition range")),
        }
    }

    fn open_group(&mut self) -> Result<()> {
        let outer_flags = self.flags;
        self.repeatable = None;
        // The engine repeats a look-around only if it is inside another group.
        let (opening, closing) = if !self.eat('?') {
            self.captures.push(String::new());
            ("(".into(), ")")
        } else if let Some(kind) = self.take(|c| "=!".contains(c)) {
            (format!("(?>(?{kind}"), "))")
        } else if self.eat('>') {
            ("(?>".into(), ")")
        } else if !self.eat('<') {
            self.inline_flags();
            match self.take(|c| c == ':' || c == ')') {
                Some(':') => ("(?:".into(), ")"),
                Some(_) => return Ok(()),
                None => return Err(self.error_ahead("Unknown inline modifier")),
            }
        } else if let Some(kind) = self.take(|c| "=!".contains(c)) {
            (format!("(?>(?<{kind}"), "))")
        } else {
            let name = self.group_name()?;
            if self.captures.contains(&name) {
                return Err(self.error(format!("Named capturing group <{name}> is already defined")));
            }
            self.captures.push(name);
            ("(".into(), ")")
        };
        self.output += &opening;
        self.open_groups.push(Group { closing, outer_flags, weight_before: self.weight });
        Ok(())
    }

    fn inline_flags(&mut self) {
        let letters = |rewriter: &mut Self| {
            rewriter
                .take_while(|c| Flags::bit(c).is_some())
                .chars()
                .filter_map(Flags::bit)
                .fold(0, |all, bit| all | bit)
        };
        self.flags.0 |= letters(self);
        if self.eat('-') {
            self.flags.0 &= !letters(self);
        }
    }

    fn group_name(&mut self) -> Result<String> {
        if !self.peek().is_some_and(|c| c.is_ascii_alphabetic()) {
            return Err(self.error_ahead("capturing group name does not start with a Latin letter"));
        }
        let name = self.take_while(|c| c.is_ascii_alphanumeric());
        if self.eat('>') { Ok(name) } else { Err(self.error_ahead("named capturing group is missing trailing '>'")) }
    }

    /// Reads up to the bracket that closes the class just opened.
    fn class(&mut self) -> Result<String> {
        let mut class = String::new();
        let mut depth = 0;
        let mut next = '[';
        let mut is_empty = true;
        loop {
            match next {
                '[' => {
                    depth += 1;
                    class += if self.eat('^') { "[^" } else { "[" };
                }
                ']' if !is_empty => {
                    depth -= 1;
                    class.push(']');
                    if depth == 0 {
                        return Ok(class);
                    }
                }
                '&' if self.eat('&') => class += "&&",
                _ => class += &self.class_member(next)?,
            }
            is_empty = next == '[';
            next = self.next_significant().ok_or_else(|| self.error("Unclosed character class"))?;
        }
    }

    fn class_member(&mut self, start: char) -> Result<String> {
        let first = match if start == '\\' { self.escaped_characters()? } else { Characters::One(start.into()) } {
            Characters::Class(class) => return Ok(class),
            Characters::One(code) => code,
        };
        if matches!(self.pattern.get(self.position + 1), Some('[' | ']')) || !self.eat('-') {
            return Ok(self.range(first, first));
        }
        let last = match self.next() {
            Some('\\') => self.escaped_characters()?,
            Some(last) => Characters::One(last.into()),
            None => return Err(self.error_ahead("Illegal character range")),
        };
        match last {
            Characters::One(last) if first <= last => Ok(self.range(first, last)),
            _ => Err(self.error("Illegal character range")),
        }
    }

    fn next_significant(&mut self) -> Option<char> {
        self.skip_insignificant();
        self.next()
    }

    /// Under `(?x)`, passes over white space and comments.
    fn skip_insignificant(&mut self) {
        while self.flags.has('x') {
            match self.take(|c| matches!(c, ' ' | '\t'..='\r' | '#')) {
                Some('#') => while self.take(|c| c != '\n' && c != '\r').is_some() {},
                Some(_) => {}
                None => return,
            }
        }
    }

    fn peek(&self) -> Option<char> {
        self.pattern.get(self.position).copied()
    }

    fn next(&mut self) -> Option<char> {
        self.take(|_| true)
    }

    fn eat(&mut self, expected: char) -> bool {
        self.take(|c| c == expected).is_some()
    }

    fn take(&mut self, wanted: impl Fn(char) -> bool) -> Option<char> {
        self.peek().filter(|&c| wanted(c)).inspect(|_| self.position += 1)
    }

    fn take_while(&mut self, wanted: impl Fn(char) -> bool) -> String {
        std::iter::from_fn(|| self.take(&wanted)).collect()
    }

    /// An error at the character just read.
    fn error(&self, description: impl Into<String>) -> PatternError {
        PatternError { description: description.into(), index: self.position.saturating_sub(1) }
    }

    /// An error at the character not yet read.
    fn error_ahead(&self, description: &str) -> PatternError {
        PatternError { description: description.into(), index: self.position }
    }
}
