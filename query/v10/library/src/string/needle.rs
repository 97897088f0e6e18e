//! What a method looks for in a string: plain text or a regular expression.

use std::ops::Range;
use std::sync::Arc;

use dunlin_algorithms::pattern::{Pattern, SearchError};
use dunlin_algorithms::text;
use dunlin_v10_runtime::{Call, Failure, Interpreter, Result};

pub(super) enum Needle<'a> {
    Plain(&'a str),
    Regex(Arc<Pattern>),
}

impl<'a> Needle<'a> {
    /// The argument `name` as plain text.
    pub(super) fn plain(call: &Call<'a>, name: &str) -> Result<Self> {
        call.argument(name).map(Self::Plain)
    }

    /// The argument `name` as a regular expression.
    pub(super) fn regex(call: &Call<'a>, name: &str) -> Result<Self> {
        Pattern::cached(call.argument(name)?)
            .map(Self::Regex)
            .map_err(|error| invalid_regex(&format!("{} at index {}", error.description, error.index)))
    }

    /// The bytes of the first match at or after the offset `from`. A regular expression can see the text before it.
    pub(super) fn find(&self, interpreter: &mut Interpreter, text: &str, from: usize) -> Result<Option<Range<usize>>> {
        interpreter.check_deadline()?;
        match self {
            Self::Plain(needle) => {
                Ok(text::find(&text[from..], needle).map(|found| from + found.start..from + found.end))
            }
            Self::Regex(pattern) => {
                pattern.find(text, from, || interpreter.check_deadline()).map_err(|error| match error {
                    SearchError::TooManySteps => invalid_regex("It backtracks too much on this string."),
                    SearchError::Interrupted(failure) => failure,
                })
            }
        }
    }
}

fn invalid_regex(reason: &str) -> Failure {
    Failure::new("invalid_regex", format!("Invalid regular expression. {reason}"))
}
