//! What is wrong with a file, and where.

use std::fmt;

/// More problems than this are counted but not shown.
const MAX_PROBLEMS_SHOWN: usize = 50;

/// The most characters of the user's text that a message repeats.
const MAX_QUOTED_CHARACTERS: usize = 70;

/// How alike two words must be, from 0 to 1, for one to be offered in place of the other.
const MIN_SIMILARITY: f64 = 0.6;

/// Why a file was refused. It displays each problem on a line of its own.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TopologyError {
    /// At least one, in the order of the file.
    pub problems: Vec<Problem>,
}

/// One error or warning. It displays as `FILE:LINE: PATH: MESSAGE`.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Problem {
    /// The name of the file.
    pub file: String,
    /// The line, counted from 1, unless the problem is with the whole file.
    pub line: Option<usize>,
    /// The keys that lead to it, joined by dots; empty if there are none.
    pub path: String,
    /// What is wrong, then how to cure it.
    pub message: String,
}

/// A problem that stops a file from being read at all.
pub(crate) struct Mistake {
    pub line: Option<usize>,
    pub message: String,
}

impl Mistake {
    pub fn at(line: usize, message: impl Into<String>) -> Self {
        Self { line: Some(line), message: message.into() }
    }

    pub fn into_error(self, file: &str) -> TopologyError {
        let problem = Problem { file: file.to_owned(), line: self.line, path: String::new(), message: self.message };
        TopologyError { problems: vec![problem] }
    }
}

/// The user's text in backquotes, on one line and of bounded length, with invisible characters spelled out.
pub(crate) fn quote(text: &str) -> String {
    format!("`{}`", printable(text))
}

pub(crate) fn printable(text: &str) -> String {
    let mut characters = text.chars();
    let mut shown = String::new();
    for character in characters.by_ref().take(MAX_QUOTED_CHARACTERS) {
        match character {
            '"' | '\'' | '\\' => shown.push(character),
            _ => shown.extend(character.escape_debug()),
        }
    }
    if characters.next().is_some() {
        shown.push_str("...");
    }
    shown
}

/// The choice that `word` is most likely a misspelling of.
pub(crate) fn nearest<'a>(word: &str, choices: &[&'a str]) -> Option<&'a str> {
    let word: String = word.to_lowercase().chars().take(MAX_QUOTED_CHARACTERS).collect();
    let scored = choices.iter().map(|choice| (strsim::normalized_damerau_levenshtein(&word, choice), *choice));
    scored.filter(|(score, _)| *score >= MIN_SIMILARITY).max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, choice)| choice)
}

impl fmt::Display for Problem {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.file)?;
        if let Some(line) = self.line {
            write!(formatter, ":{line}")?;
        }
        if !self.path.is_empty() {
            write!(formatter, ": {}", self.path)?;
        }
        write!(formatter, ": {}", self.message)
    }
}

impl fmt::Display for TopologyError {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut lines: Vec<_> = self.problems.iter().take(MAX_PROBLEMS_SHOWN).map(Problem::to_string).collect();
        if self.problems.len() > MAX_PROBLEMS_SHOWN {
            lines.push(format!("and {} more", self.problems.len() - MAX_PROBLEMS_SHOWN));
        }
        formatter.write_str(&lines.join("\n"))
    }
}

impl std::error::Error for TopologyError {}
