//! Reading a stored value piece by piece, for a reader that only passes it on.

use super::value::Reader;
use crate::Value;

/// The encoded values that remain to be read. Each method gives `None` if they are damaged.
#[derive(Default)]
pub struct Parts<'a>(pub(crate) &'a [u8]);

/// The start of one value.
pub enum Part<'a> {
    /// A string.
    String(&'a str),
    /// An array. That many values follow.
    Array(usize),
    /// An object. That many fields follow, each a name and a value.
    Object(usize),
    /// Any other value, whole.
    Other(Value),
}

impl Default for Part<'_> {
    fn default() -> Self {
        Self::Other(Value::Null)
    }
}

impl<'a> Parts<'a> {
    /// The start of the next value.
    #[inline]
    pub fn part(&mut self) -> Option<Part<'a>> {
        let mut reader = Reader(self.0);
        let part = reader.part();
        self.0 = reader.0;
        part
    }

    /// The name of the next field.
    #[inline]
    pub fn name(&mut self) -> Option<&'a str> {
        if let Part::String(name) = self.part()? { Some(name) } else { None }
    }
}
