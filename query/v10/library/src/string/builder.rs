//! Building a string without ever holding one that is too long.

use dunlin_algorithms::text::utf16_length;
use dunlin_model::{Value, limits};
use dunlin_v10_runtime::{Interpreter, Result};

#[derive(Default)]
pub(super) struct Builder {
    text: String,
    /// The limit on strings counts UTF-16 units.
    units: usize,
}

impl Builder {
    /// Appends `parts`, or fails with the size that they would have made.
    pub(super) fn push(&mut self, interpreter: &Interpreter, parts: &[&str]) -> Result<()> {
        self.units += parts.iter().map(|part| utf16_length(part)).sum::<usize>();
        interpreter.check_string_size(self.units)?;
        self.text.reserve(parts.iter().map(|part| part.len()).sum());
        self.text.extend(parts.iter().copied());
        Ok(())
    }

    /// Appends `times` copies of `part`, or fails at the first that would not fit.
    pub(super) fn push_repeated(&mut self, interpreter: &Interpreter, part: &str, times: usize) -> Result<()> {
        let units = utf16_length(part);
        let fitting = (limits().string_length - self.units).checked_div(units).unwrap_or(0);
        let times = times.min(fitting + 1);
        interpreter.check_string_size(self.units + times * units)?;
        self.push(interpreter, &[&part.repeat(times)])
    }

    pub(super) fn finish(self) -> Value {
        self.text.into()
    }
}

pub(super) fn join(interpreter: &Interpreter, parts: &[&str]) -> Result<Value> {
    let mut builder = Builder::default();
    builder.push(interpreter, parts)?;
    Ok(builder.finish())
}
