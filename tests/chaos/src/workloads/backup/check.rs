//! A restored bank is the original as it stood at one moment, no earlier than the start of the backup.

use crate::workloads::bank::{Books, Entry};

/// `original` is in order of time, and the backup began after the time `floor`.
pub fn restored(copy: &Books, original: &[Entry], floor: i64) -> Vec<String> {
    let mut violations = copy.replay(Vec::new());
    if !original.starts_with(&copy.ledger) {
        violations.push("the ledger is not a start of the original's".to_owned());
    } else if let Some(missing) = original.get(copy.ledger.len()).filter(|entry| entry.time <= floor) {
        violations.push(format!("transfer {} is missing, though it came before the backup", missing.transfer.id));
    }
    violations
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::bank::{Balances, Transfer};
    use crate::workloads::fixtures::Example;

    struct Run {
        copy: Books,
        original: Vec<Entry>,
        floor: i64,
    }

    impl Example for Run {
        /// The backup has the first of two transfers.
        fn good() -> Self {
            let entry = |id, source, time| Entry {
                transfer: Transfer { id, source, target: source + 1, amount: 1 },
                time,
                before: [1000; 2],
            };
            let closing = Balances { time: 90, amounts: [vec![999, 1001], vec![1000; 48]].concat() };
            let copy = Books { closing, ledger: vec![entry(0, 0, 10)] };
            Self { copy, original: vec![entry(0, 0, 10), entry(1, 2, 20)], floor: 15 }
        }

        fn violations(&self) -> Vec<String> {
            restored(&self.copy, &self.original, self.floor)
        }
    }

    #[test]
    fn a_backup_is_one_recent_snapshot() {
        Run::accepts(|_| {});
        Run::rejects("transfer 1 is missing", |run| run.floor = 20);
        Run::rejects("not a start of the original", |run| run.original.swap(0, 1));
        Run::rejects("sums to 49999", |run| run.copy.closing.amounts[1] = 1000);
        Run::rejects("not the state of the ledger", |run| run.copy.ledger = run.original.clone());
    }
}
