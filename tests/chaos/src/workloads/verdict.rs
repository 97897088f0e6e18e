//! The judgement of one check.

use std::fmt;

/// The fewest successes of a kind that give a check a meaning.
const ENOUGH: usize = 10;

/// The most violations that are printed.
const MAX_SHOWN: usize = 10;

/// What one check found.
#[derive(Debug, Clone)]
pub struct Verdict {
    /// What was checked.
    pub name: String,
    /// How much was checked, in words.
    pub summary: String,
    /// A sentence for each thing that is wrong.
    pub violations: Vec<String>,
}

/// A count of successes, and the least that it may be.
pub struct Tally {
    what: &'static str,
    pub count: usize,
    needed: usize,
}

impl Verdict {
    /// A verdict that passes if there are no violations.
    pub fn new(name: &str, summary: impl Into<String>, violations: Vec<String>) -> Self {
        Self { name: name.to_owned(), summary: summary.into(), violations }
    }

    /// Whether nothing is wrong.
    pub fn passed(&self) -> bool {
        self.violations.is_empty()
    }

    /// A history with too few successes fails, since it would pass whatever the database did.
    pub(super) fn of(name: &str, tallies: &[Tally], mut violations: Vec<String>) -> Self {
        violations.extend(shortfalls(tallies));
        let counts: Vec<_> = tallies.iter().map(|tally| format!("{} {}", tally.count, tally.what)).collect();
        Self::new(name, counts.join(", "), violations)
    }
}

impl Tally {
    pub fn of(what: &'static str, successes: impl IntoIterator) -> Self {
        Self { what, count: successes.into_iter().count(), needed: ENOUGH }
    }

    pub fn needing(self, needed: usize) -> Self {
        Self { needed, ..self }
    }
}

pub fn shortfalls(tallies: &[Tally]) -> Vec<String> {
    (tallies.iter().filter(|tally| tally.count < tally.needed))
        .map(|Tally { what, count, needed }| format!("the history is vacuous: {count} {what}, and it needs {needed}"))
        .collect()
}

impl fmt::Display for Verdict {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.violations.len() {
            0 => write!(formatter, "{}: ok; {}", self.name, self.summary)?,
            count => write!(formatter, "{}: FAILED with {count} violations; {}", self.name, self.summary)?,
        }
        self.violations.iter().take(MAX_SHOWN).try_for_each(|violation| write!(formatter, "\n- {violation}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_few_successes_of_any_kind_fail() {
        let verdict = |reads| Verdict::of("test", &[Tally::of("writes", 0..50), Tally::of("reads", 0..reads)], vec![]);
        assert_eq!(verdict(10).to_string(), "test: ok; 50 writes, 10 reads");
        assert_eq!(verdict(9).violations, ["the history is vacuous: 9 reads, and it needs 10"]);
    }
}
