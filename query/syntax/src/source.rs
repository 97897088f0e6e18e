//! Texts, and places in them.

use std::fmt;
use std::sync::Arc;

/// What stands in a template's text where a value goes. Diagnostics show it as `<value>`.
///
/// It opens with NUL, which the grammar allows nowhere else and which a template's own text must
/// not contain, so only the code that assembles a template can make a hole.
pub const HOLE: &str = "\0value>";

const QUERY_NAME: &str = "*query*";

/// A named text that spans point into. It is cheap to clone.
#[derive(Clone, PartialEq, Eq)]
pub struct Source(Arc<NamedText>);

#[derive(PartialEq, Eq)]
struct NamedText {
    name: Box<str>,
    text: Box<str>,
}

impl Source {
    /// A text that diagnostics call `name`, such as `*udf:greet*` or `main.fsl`.
    pub fn new(name: impl Into<Box<str>>, text: impl Into<Box<str>>) -> Self {
        Self(Arc::new(NamedText { name: name.into(), text: text.into() }))
    }

    /// The text of a request's query.
    pub fn query(text: impl Into<Box<str>>) -> Self {
        Self::new(QUERY_NAME, text)
    }

    /// Whether it is the text of a request's query, and so known to whoever sent that.
    pub fn is_query(&self) -> bool {
        self.name() == QUERY_NAME
    }

    /// What diagnostics call this text.
    pub fn name(&self) -> &str {
        &self.0.name
    }

    /// The whole text.
    pub fn text(&self) -> &str {
        &self.0.text
    }

    /// The text under `span`, or nothing if the span lies outside it.
    pub fn slice(&self, span: Span) -> &str {
        self.text().get(span.start as usize..span.end as usize).unwrap_or("")
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

/// A range of bytes in a [`Source`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span {
    /// The first byte.
    pub start: u32,
    /// One past the last byte.
    pub end: u32,
}

impl Span {
    /// The bytes from `start` up to `end`.
    pub fn new(start: usize, end: usize) -> Self {
        let narrow = |offset| u32::try_from(offset).unwrap_or(u32::MAX);
        Self { start: narrow(start), end: narrow(end) }
    }

    /// From the start of this span to the end of `last`.
    #[must_use]
    pub fn to(self, last: Span) -> Self {
        Self { start: self.start, end: last.end }
    }
}
