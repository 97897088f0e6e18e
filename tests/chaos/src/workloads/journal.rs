//! What is kept of every request, whatever its workload: enough to draw it, to blame it, and to see progress.

use std::collections::HashMap;
use std::time::Duration;

use super::{FailedCall, Failure, Fate, Kind, Span, Target};

#[derive(Default)]
pub struct Journal {
    pub samples: Vec<Sample>,
    pub failures: Vec<FailedCall>,
    /// The replies that no fault excuses.
    pub complaints: Vec<(Kind, String)>,
    /// When the latest write that was acknowledged had been sent.
    latest_writes: HashMap<(Kind, Target), Duration>,
    acknowledgements: Vec<Duration>,
}

#[derive(Debug, Clone)]
pub struct Sample {
    pub kind: Kind,
    pub span: Span,
    pub fate: Fate,
}

impl Sample {
    pub fn is_answered(&self) -> bool {
        matches!(self.fate, Fate::Ok | Fate::Refused)
    }

    pub fn latency(&self) -> Duration {
        self.span.end - self.span.start
    }
}

impl Journal {
    pub fn acknowledge(&mut self, kind: Kind, target: Target, span: &Span) {
        let latest = self.latest_writes.entry((kind, target)).or_default();
        *latest = span.start.max(*latest);
        self.acknowledgements.push(span.end);
    }

    pub fn fail(&mut self, kind: Kind, target: Target, span: Span, failure: Failure) {
        if !failure.is_excusable() {
            self.complaints.push((kind, format!("a client of {target:?} was told at {:.3?}: {failure}", span.end)));
        }
        let fate = if failure.is_definite() { Fate::Failed } else { Fate::Unknown };
        self.samples.push(Sample { kind, span: span.clone(), fate });
        self.failures.push(FailedCall { kind, target, span, failure });
    }

    pub fn has_written_since(&self, kind: Kind, target: Target, since: Duration) -> bool {
        self.latest_writes.get(&(kind, target)).is_some_and(|&sent| sent > since)
    }

    pub fn longest_pause(&self, span: &Span) -> Duration {
        let within = self.acknowledgements.iter().copied().filter(|end| span.contains(end));
        let mut times: Vec<_> = within.chain([span.start, span.end]).collect();
        times.sort_unstable();
        times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use dunlin_harness::Reply;

    use super::*;
    use crate::workloads::fixtures::seconds;

    #[test]
    fn only_an_acknowledged_write_is_progress() {
        let mut journal = Journal::default();
        journal.acknowledge(Kind::Bank, Target::Endpoint, &seconds(2, 3));
        let conflict = Failure::Reply(Reply { status: 409, body: "contended".into() });
        journal.fail(Kind::Bank, Target::Endpoint, seconds(5, 6), conflict);
        assert_eq!([4, 9].map(|end| journal.longest_pause(&seconds(0, end)).as_secs()), [3, 6]);
        let has_written = |since| journal.has_written_since(Kind::Bank, Target::Endpoint, Duration::from_secs(since));
        assert_eq!([1, 2].map(has_written), [true, false]);
        assert!(journal.complaints[0].1.contains("status 409"));
    }
}
