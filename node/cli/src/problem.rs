//! Why a command failed, in words for the person who ran it.

use std::fmt::Display;

/// What starts the line on which a command reports its failure.
pub const PREFIX: &str = "error: ";

pub type Result<T> = std::result::Result<T, Problem>;

#[derive(Debug)]
pub enum Problem {
    /// What went wrong and what to do about it.
    Message(String),
    /// There is nothing left to say.
    Reported,
}

impl Problem {
    /// Makes `text` a sentence. Errors from other crates come without a capital or a full stop.
    pub fn new(text: impl Display) -> Self {
        let mut sentence = text.to_string().trim_end_matches(['.', '\n']).to_owned() + ".";
        if let Some(first) = sentence.get_mut(..1) {
            first.make_ascii_uppercase();
        }
        Self::Message(sentence)
    }

    /// Keeps `text` as it is, for messages that start with a file's name.
    pub fn verbatim(text: impl Display) -> Self {
        Self::Message(text.to_string())
    }

    /// Shows the message on standard error.
    pub fn report(&self) {
        if let Self::Message(message) = self {
            message.lines().for_each(|line| crate::tell(format_args!("{PREFIX}{line}")));
        }
    }
}

impl Display for Problem {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Message(message) => formatter.write_str(message),
            Self::Reported => Ok(()),
        }
    }
}

/// Returns a [`Problem`] with a formatted sentence.
macro_rules! refuse {
    ($($sentence:tt)+) => {
        return Err($crate::problem::Problem::new(format_args!($($sentence)+)))
    };
}
pub(crate) use refuse;
