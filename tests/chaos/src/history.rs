//! What was done to the nodes, and which of the clients' errors that explains.

use std::time::Duration;

use crate::workloads::{FailedCall, Failure, Span, Target};

#[derive(Debug, Clone, Default)]
pub struct History {
    pub outages: Vec<Outage>,
    /// Each node that was told to leave, and when.
    pub departures: Vec<(usize, Duration)>,
}

/// Harm to some nodes.
#[derive(Debug, Clone)]
pub struct Outage {
    pub nodes: Vec<usize>,
    /// Whether the others have to serve without an error.
    pub spares_others: bool,
    /// Whether the nodes may hold a request without ever answering, as frozen ones do and dead ones do not.
    pub is_silent: bool,
    /// While they may take requests and lose them. For a kill, that ends as soon as the processes are gone.
    pub dying: Span,
    /// When all of them were seen to serve again.
    pub recovered: Option<Duration>,
}

impl History {
    /// A sentence for each error that no outage explains, unless its client kept to a node that was told to leave.
    pub fn unexplained(&self, failures: &[FailedCall]) -> Vec<String> {
        (failures.iter())
            .filter(|call| !self.outages.iter().any(|outage| outage.explains(call)))
            .filter(|call| !self.departures.iter().any(|&(node, since)| is_turned_away(node, since, call)))
            .map(|FailedCall { kind, target, span, failure }| {
                format!("a {} client of {target:?} saw an error during {span:.1?}: {failure}", kind.name())
            })
            .collect()
    }
}

impl Outage {
    fn explains(&self, call: &FailedCall) -> bool {
        let overlaps = |span: &Span| call.span.start <= span.end && span.start <= call.span.end;
        let down = self.dying.start..self.recovered.unwrap_or(Duration::MAX);
        match call.target {
            Target::Node(node) => {
                (self.nodes.contains(&node) || !self.spares_others) && overlaps(&down) && is_orderly(&call.failure)
            }
            // While there is a quorum, the endpoint fails only what a node held as it died.
            Target::Endpoint => {
                let is_fitting = call.failure.is_unavailable() || self.is_silent && is_orderly(&call.failure);
                is_fitting && overlaps(if self.spares_others { &self.dying } else { &down })
            }
        }
    }
}

/// A node that leaves may close its door, but has no other error to give.
fn is_turned_away(node: usize, since: Duration, call: &FailedCall) -> bool {
    call.target == Target::Node(node) && call.span.end >= since && is_orderly(&call.failure)
}

fn is_orderly(failure: &Failure) -> bool {
    matches!(failure, Failure::Request(_)) || failure.is_unavailable()
}

#[cfg(test)]
mod tests {
    use dunlin_harness::{Reply, RequestError};
    use serde_json::Value;

    use super::*;
    use crate::workloads::Kind;

    /// Node 2 is killed at second 10, is gone by 11, and has recovered by 20. Node 3 is told to leave at 30.
    fn history() -> History {
        let at = Duration::from_secs;
        let (nodes, dying, recovered) = (vec![2], at(10)..at(11), Some(at(20)));
        let outage = Outage { nodes, spares_others: true, is_silent: false, dying, recovered };
        History { outages: vec![outage], departures: vec![(3, at(30))] }
    }

    /// Without a status, the request was not answered.
    fn excuses(history: &History, target: Target, second: u64, status: Option<u16>) -> bool {
        let failure = match status {
            Some(status) => Failure::Reply(Reply { status, body: Value::Null }),
            None => Failure::Request(RequestError::Unanswered("closed".to_owned())),
        };
        let span = Duration::from_secs(second)..Duration::from_secs(second + 1);
        history.unexplained(&[FailedCall { kind: Kind::Bank, target, span, failure }]).is_empty()
    }

    #[test]
    fn an_error_needs_a_cause_at_its_own_node_and_time() {
        for (target, second, status, is_excused) in [
            (Target::Node(2), 15, None, true),
            (Target::Node(2), 15, Some(503), true),
            (Target::Endpoint, 10, Some(503), true),
            (Target::Node(0), 10, Some(503), false),
            (Target::Node(2), 5, None, false),
            (Target::Node(2), 21, Some(503), false),
            (Target::Node(2), 15, Some(400), false),
            (Target::Endpoint, 15, Some(503), false),
            (Target::Endpoint, 10, None, false),
            (Target::Node(3), 31, None, true),
            (Target::Node(3), 31, Some(503), true),
            (Target::Node(3), 31, Some(500), false),
            (Target::Node(3), 25, None, false),
            (Target::Endpoint, 30, Some(503), false),
        ] {
            assert_eq!(excuses(&history(), target, second, status), is_excused, "{target:?} {second} {status:?}");
        }
    }

    #[test]
    fn a_worse_outage_excuses_more_until_it_ends() {
        let mut history = history();
        history.outages[0].spares_others = false;
        assert!(excuses(&history, Target::Endpoint, 15, Some(503)) && excuses(&history, Target::Node(0), 15, None));
        assert!(!excuses(&history, Target::Endpoint, 15, None));
        history.outages[0].is_silent = true;
        assert!(excuses(&history, Target::Endpoint, 15, None) && !excuses(&history, Target::Endpoint, 21, None));
    }
}
