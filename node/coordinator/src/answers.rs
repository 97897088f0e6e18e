//! What operators are told about a change.

use std::fmt;

use dunlin_placement::Process;
use serde::{Deserialize, Serialize};

/// What applying a topology would do to one region group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    /// The group's full name.
    pub group: String,
    /// In order.
    pub steps: Vec<String>,
    /// What the file allows but probably does not mean.
    pub warnings: Vec<String>,
}

/// How far the last topology to be applied has been carried out.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Progress {
    /// Counts the topologies applied, from 1.
    pub revision: u64,
    /// Once true, it stays so for this revision.
    pub is_complete: bool,
    /// Those that remain, in order.
    pub steps: Vec<String>,
    /// What the first of them waits for, as the end of a sentence that starts "Waiting for".
    pub waiting_for: Option<String>,
}

/// What should be running.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Desired {
    /// Counts the topologies applied, from 1.
    pub revision: u64,
    /// The last topology file to be applied, byte for byte.
    pub file: Vec<u8>,
    /// The group's processes in that file, then those that are still leaving.
    pub processes: Vec<Process>,
}

impl fmt::Display for Plan {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.group, if self.steps.is_empty() { " nothing to change" } else { "" })?;
        (1..).zip(&self.steps).try_for_each(|(number, step)| write!(formatter, "\n  {number}. {step}"))
    }
}

/// One line.
impl fmt::Display for Progress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "revision {}", self.revision)?;
        match self.steps.as_slice() {
            _ if self.is_complete => write!(formatter, " is complete")?,
            [] => write!(formatter, " is about to complete")?,
            [last] => write!(formatter, ", last step: {last}")?,
            [first, ..] => write!(formatter, ", {} steps left: {first}", self.steps.len())?,
        }
        self.waiting_for.iter().try_for_each(|reason| write!(formatter, " (waiting for {reason})"))
    }
}
