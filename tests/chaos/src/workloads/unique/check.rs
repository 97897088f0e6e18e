//! A name has at most one holder, and is refused only if it has one.

use std::collections::HashMap;

use serde::{Deserialize, Serialize};

use crate::workloads::Fate;
use crate::workloads::rules::exactly_once;
use crate::workloads::verdict::Tally;

#[derive(Default)]
pub struct History(pub Vec<(Claim, Fate)>);

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Claim {
    pub attempt: u64,
    pub name: u64,
}

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        let with = |wanted| self.0.iter().filter(move |(_, fate)| *fate == wanted);
        vec![Tally::of("inserts", with(Fate::Ok)), Tally::of("duplicates refused", with(Fate::Refused))]
    }

    pub fn check(&self, stored: &[Claim]) -> Vec<String> {
        let sent = self.0.iter().map(|(claim, fate)| (claim.attempt, *fate));
        let mut violations = exactly_once("insert", sent, stored.iter().map(|claim| claim.attempt));
        let mut holders = HashMap::new();
        for Claim { attempt, name } in stored {
            if let Some(rival) = holders.insert(name, attempt) {
                violations.push(format!("the name {name} is held both by insert {rival} and by insert {attempt}"));
            }
        }
        for (Claim { attempt, name }, fate) in &self.0 {
            if *fate == Fate::Refused && !holders.contains_key(name) {
                violations.push(format!("insert {attempt} was refused, though nothing holds the name {name}"));
            }
        }
        violations
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::fixtures::{Example, counts};

    struct Run(History, Vec<Claim>);

    impl Example for Run {
        fn good() -> Self {
            let fates = [Fate::Ok, Fate::Refused, Fate::Unknown].into_iter().zip(0..);
            let history = History(fates.map(|(fate, attempt)| (Claim { attempt, name: 7 }, fate)).collect());
            Self(history, vec![Claim { attempt: 0, name: 7 }])
        }

        fn violations(&self) -> Vec<String> {
            self.0.check(&self.1)
        }
    }

    #[test]
    fn a_name_has_one_holder() {
        assert_eq!(counts(&Run::good().0.tally()), [1, 1]);
        Run::accepts(|_| {});
        Run::rejects("held both", |run| run.1.push(Claim { attempt: 2, name: 7 }));
        Run::rejects("0 was acknowledged and lost", |run| run.1[0].attempt = 2);
        Run::rejects("1 was refused and yet applied", |run| run.1[0].attempt = 1);
        Run::rejects("nothing holds the name 8", |run| run.0.0[1].0.name = 8);
    }
}
