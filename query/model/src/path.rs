//! Paths into values.

use std::fmt;

use crate::{Text, Value};

/// The way from a document to one of its parts. It displays as `place.rows[0]`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Path(pub Vec<Step>);

/// One step of a [`Path`].
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Step {
    /// A field of an object.
    Field(Text),
    /// An element of an array.
    Index(usize),
}

impl Path {
    /// Reads a path as index definitions spell it: `.place.rows[0]["odd name"]`. The first dot is optional.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim();
        let (first, mut rest) = parse_step(text.strip_prefix('.').unwrap_or(text))?;
        let mut steps = vec![first];
        while !rest.is_empty() {
            let after_dot = rest.strip_prefix('.').filter(|rest| !rest.starts_with('['));
            let (step, after) = parse_step(after_dot.or(rest.starts_with('[').then_some(rest))?)?;
            steps.push(step);
            rest = after;
        }
        Some(Self(steps))
    }

    /// The name of the field that it starts with.
    pub fn first_field(&self) -> Option<&str> {
        if let Some(Step::Field(name)) = self.0.first() { Some(name) } else { None }
    }

    pub(crate) fn join(&self, step: Step) -> Self {
        Self(self.0.iter().cloned().chain([step]).collect())
    }

    pub(crate) fn field(&self, name: &str) -> Self {
        self.join(Step::Field(name.into()))
    }
}

impl Step {
    /// The part of `value` that it leads to.
    pub fn select<'a>(&self, value: &'a Value) -> Option<&'a Value> {
        match self {
            Self::Field(name) => value.as_object()?.get(name),
            Self::Index(index) => value.as_array()?.get(*index),
        }
    }
}

impl From<&str> for Path {
    /// The path of one top-level field.
    fn from(name: &str) -> Self {
        Self(vec![Step::Field(name.into())])
    }
}

impl fmt::Display for Path {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().enumerate().try_for_each(|(position, step)| match step {
            Step::Field(name) if position == 0 => formatter.write_str(name),
            Step::Field(name) => write!(formatter, ".{name}"),
            Step::Index(index) => write!(formatter, "[{index}]"),
        })
    }
}

/// Splits `text` after the letters, digits and underscores that it starts with.
fn split_word(text: &str) -> (&str, &str) {
    text.split_at(text.find(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_').unwrap_or(text.len()))
}

pub(crate) fn is_word(text: &str) -> bool {
    split_word(text).1.is_empty() && text.starts_with(|first: char| !first.is_ascii_digit())
}

fn parse_step(text: &str) -> Option<(Step, &str)> {
    let Some(inside) = text.strip_prefix('[').map(str::trim_start) else {
        let (name, rest) = split_word(text);
        return is_word(name).then(|| (Step::Field(name.into()), rest));
    };
    let (step, rest) = match inside.chars().next()? {
        quote @ ('"' | '\'') => parse_quoted(&inside[1..], quote)?,
        _ => {
            let (digits, rest) = split_word(inside);
            (Step::Index(digits.parse().ok()?), rest)
        }
    };
    Some((step, rest.trim_start().strip_prefix(']')?))
}

fn parse_quoted(text: &str, quote: char) -> Option<(Step, &str)> {
    let mut name = String::new();
    let mut letters = text.chars();
    loop {
        name.push(match letters.next()? {
            letter if letter == quote => return Some((Step::Field(name.into()), letters.as_str())),
            '#' if quote == '"' && letters.as_str().starts_with('{') => return None,
            '\\' => match letters.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                letter @ ('\\' | '"' | '\'' | '`' | '#') => letter,
                _ => return None,
            },
            letter => letter,
        });
    }
}
