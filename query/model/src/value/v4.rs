//! The two values that only FQL v4 makes, and that a document can hold.

use std::cmp::Ordering;

use dunlin_kv::Timestamp;

use super::{Rank, RuntimeValue, Text, Value};

/// A lambda of FQL v4. The model keeps its text, and leaves its meaning to that language.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct V4Lambda {
    /// The version of the API that wrote it, which decides how it is parsed.
    pub api_version: Text,
    /// Its wire form, `{"lambda": …, "expr": …}`. It has no free variables.
    pub json: Text,
}

/// The time at which this transaction will commit, in microseconds. Once stored, it reads back as an integer.
#[derive(Debug, Clone, Copy)]
pub struct CommitMicros;

impl Value {
    /// `time` as FQL v4 shows it: an integer, or [`CommitMicros`] if it is pending.
    pub fn micros(time: Timestamp) -> Self {
        if time == Timestamp::PENDING { Self::runtime(CommitMicros) } else { Self::integer(time.micros()) }
    }

    pub(crate) fn is_commit_micros(&self) -> bool {
        self.downcast::<CommitMicros>().is_some()
    }
}

impl RuntimeValue for V4Lambda {
    fn type_name(&self) -> Text {
        Text::new_static("Function")
    }

    fn rank(&self) -> Rank {
        Rank::Function
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        let other = other.downcast::<Self>()?;
        Some((&self.json, &self.api_version).cmp(&(&other.json, &other.api_version)))
    }
}

impl RuntimeValue for CommitMicros {
    fn type_name(&self) -> Text {
        Text::new_static("TransactionTime")
    }

    fn rank(&self) -> Rank {
        Rank::TransactionTime
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        other.is_commit_micros().then_some(Ordering::Equal)
    }
}
