//! Looks for anomalies among transactions on lists, in the manner of Kingsbury and Alvaro's Elle.
//!
//! Every appended value is unique, so a list shows the order of all its writes, and a read shows just which of them it
//! came after. That gives the dependencies between transactions without any time of the server's. The history is
//! strictly serializable if they have no cycle, even together with real time.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use super::graph::{Dependency, Graph};
use crate::workloads::call::Call;
use crate::workloads::rules::exactly_once;
use crate::workloads::verdict::Tally;

/// The names are Adya's.
const ANOMALIES: [(Dependency, &str); 4] = [
    (Dependency::WriteWrite, "a cycle of writes (G0)"),
    (Dependency::WriteRead, "a circular flow of information (G1c)"),
    (Dependency::ReadWrite, "a cycle with an anti-dependency (G2)"),
    (Dependency::RealTime, "a cycle through real time"),
];

#[derive(Default)]
pub struct History(pub Vec<Transaction>);

pub struct Transaction {
    pub steps: Vec<Step>,
    /// Whether it must come after all that ended before it began.
    pub is_strict: bool,
    /// A list for each step, which is empty for an append.
    pub call: Call<Vec<Vec<u64>>>,
}

/// An append to a list, or else a read of it.
#[derive(Debug, Clone, Copy, Serialize)]
pub struct Step {
    pub list: u64,
    pub append: Option<u64>,
}

/// What each list holds in the end.
pub type Lists = BTreeMap<u64, Vec<u64>>;

/// The transaction that appended each value to each list.
type Writers = HashMap<(u64, u64), usize>;

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        let successes = || self.0.iter().filter_map(|transaction| Some((transaction, transaction.call.ok()?.1)));
        vec![
            Tally::of("transactions", successes()),
            Tally::of("appends", successes().flat_map(|(transaction, _)| transaction.appends())),
            Tally::of("reads of a value", successes().flat_map(|(_, lists)| lists).filter(|list| !list.is_empty())),
        ]
    }

    pub fn check(&self, lists: &Lists) -> Vec<String> {
        let appends = self.0.iter().enumerate().flat_map(|(index, it)| it.appends().map(move |append| (append, index)));
        let writers: Writers = appends.collect();
        let mut violations = self.check_writes(lists, &writers);
        let mut graph = Graph::new(self.0.len());
        for (&list, values) in lists {
            let order: Vec<_> = values.iter().filter_map(|&value| writers.get(&(list, value))).collect();
            order.windows(2).for_each(|pair| graph.link(*pair[0], *pair[1], Dependency::WriteWrite));
        }
        for (index, transaction) in self.0.iter().enumerate() {
            let linked = transaction.external_reads().and_then(|reads| {
                reads.into_iter().try_for_each(|read| self.link_read(index, read, lists, &writers, &mut graph))
            });
            violations.extend(linked.err().map(|problem| format!("{} {problem}", self.describe(index))));
        }
        self.link_real_time(&mut graph);
        violations.extend(ANOMALIES.iter().find_map(|&(limit, name)| {
            let cycle = graph.cycle(limit)?.into_iter().filter(|(node, _)| *node < self.0.len());
            let hops: Vec<_> = cycle.map(|(node, edge)| format!("{} -{edge:?}->", self.describe(node))).collect();
            Some(format!("{name}: {} the first", hops.join(" ")))
        }));
        violations
    }

    /// Each value is where it was put, once, and each transaction's values are all there in order, or none is.
    fn check_writes(&self, lists: &Lists, writers: &Writers) -> Vec<String> {
        let sent = self.0.iter().flat_map(|it| it.appends().map(|(_, value)| (value, it.call.fate())));
        let mut violations = exactly_once("the append of", sent, lists.values().flatten().copied());
        for (&list, values) in lists {
            let strays = values.iter().filter(|&&value| !writers.contains_key(&(list, value)));
            violations.extend(strays.map(|value| format!("list {list} holds {value}, which was not appended to it")));
        }
        for (index, transaction) in self.0.iter().enumerate() {
            let is_stored = |(list, value)| lists.get(&list).is_some_and(|values| values.contains(&value));
            let is_whole = |(list, _)| {
                let own = transaction.appends_to(list);
                lists.get(&list).is_some_and(|values| values.windows(own.len()).any(|window| window == own))
            };
            if transaction.appends().any(is_stored) && !transaction.appends().all(is_whole) {
                violations.push(format!("{} was not applied as a whole", self.describe(index)));
            }
        }
        violations
    }

    fn link_read(
        &self,
        reader: usize,
        (list, seen): (u64, &[u64]),
        lists: &Lists,
        writers: &Writers,
        graph: &mut Graph,
    ) -> Result<(), String> {
        let writer_of = |value: &u64| writers.get(&(list, *value)).copied();
        let is_aborted = |value: &&u64| writer_of(value).is_some_and(|it| self.0[it].call.fate().had_no_effect());
        if let Some(value) = seen.iter().find(is_aborted) {
            return Err(format!("read {value}, whose transaction failed (G1a)"));
        }
        let order = lists.get(&list).map_or(&[][..], Vec::as_slice);
        if !order.starts_with(seen) {
            return Err(format!("read {seen:?}, which is no prefix of the final {order:?}"));
        }
        if let Some(writer) = seen.last().and_then(writer_of) {
            if writer == reader {
                return Err(format!("read its own append to list {list} before it made it"));
            }
            if self.0[writer].appends_to(list).last() != seen.last() {
                return Err(format!("read {seen:?}, from the middle of another transaction (G1b)"));
            }
            graph.link(writer, reader, Dependency::WriteRead);
        }
        if let Some(writer) = order.get(seen.len()).and_then(writer_of) {
            graph.link(reader, writer, Dependency::ReadWrite);
        }
        Ok(())
    }

    /// A chain with a node for each moment at which a transaction ended stands for the quadratic number of edges.
    fn link_real_time(&self, graph: &mut Graph) {
        let ended = self.0.iter().enumerate().filter(|(_, transaction)| transaction.call.ok().is_some());
        let mut moments: Vec<_> = ended.map(|(index, it)| (it.call.span.end, index, graph.add_node())).collect();
        moments.sort_unstable();
        moments.iter().for_each(|&(_, index, moment)| graph.link(index, moment, Dependency::RealTime));
        moments.windows(2).for_each(|pair| graph.link(pair[0].2, pair[1].2, Dependency::RealTime));
        for (index, transaction) in self.0.iter().enumerate().filter(|(_, transaction)| transaction.is_strict) {
            let earlier = &moments[..moments.partition_point(|(end, ..)| *end < transaction.call.span.start)];
            if let Some(&(.., moment)) = earlier.last() {
                graph.link(moment, index, Dependency::RealTime);
            }
        }
    }

    fn describe(&self, index: usize) -> String {
        let Transaction { steps, call, .. } = &self.0[index];
        let describe = |(position, step): (usize, &Step)| match step.append {
            Some(value) => format!("append {value} to {}", step.list),
            None => format!("read {} as {:?}", step.list, call.ok().and_then(|(_, lists)| lists.get(position))),
        };
        let steps: Vec<_> = steps.iter().enumerate().map(describe).collect();
        format!("({}; {:?} during {:.3?})", steps.join(", "), call.target, call.span)
    }
}

impl Transaction {
    fn appends(&self) -> impl Iterator<Item = (u64, u64)> {
        self.steps.iter().filter_map(|step| Some((step.list, step.append?)))
    }

    fn appends_to(&self, list: u64) -> Vec<u64> {
        self.appends().filter(|(to, _)| *to == list).map(|(_, value)| value).collect()
    }

    /// What it saw of others' appends to each list that it read.
    fn external_reads(&self) -> Result<BTreeMap<u64, &[u64]>, String> {
        let (mut reads, mut own) = (BTreeMap::new(), HashMap::<u64, Vec<u64>>::new());
        let Some((_, results)) = self.call.ok() else { return Ok(reads) };
        if results.len() != self.steps.len() {
            return Err(format!("has {} results", results.len()));
        }
        for (step, result) in self.steps.iter().zip(results) {
            let own = own.entry(step.list).or_default();
            if let Some(value) = step.append {
                own.push(value);
                continue;
            }
            let external = result.strip_suffix(&own[..]).ok_or("did not see its own appends")?;
            if *reads.entry(step.list).or_insert(external) != external {
                return Err(format!("saw list {} change under it", step.list));
            }
        }
        Ok(reads)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::call::Outcome;
    use crate::workloads::fixtures::{Example, counts, ok};

    #[derive(Default)]
    struct Run {
        history: History,
        lists: Lists,
    }

    fn append(list: u64, value: u64) -> (Step, Vec<u64>) {
        (Step { list, append: Some(value) }, Vec::new())
    }

    fn read(list: u64, values: &[u64]) -> (Step, Vec<u64>) {
        (Step { list, append: None }, values.to_vec())
    }

    impl Run {
        /// Adds a strict transaction, whose appends go to the ends of the final lists.
        fn add<const N: usize>(&mut self, start: u64, steps: [(Step, Vec<u64>); N]) -> &mut Transaction {
            let (steps, results) = steps.into_iter().unzip();
            let transaction = Transaction { steps, is_strict: true, call: ok(start, 0, results) };
            transaction.appends().for_each(|(list, value)| self.lists.entry(list).or_default().push(value));
            self.history.0.push(transaction);
            self.history.0.last_mut().unwrap()
        }
    }

    impl Example for Run {
        fn good() -> Self {
            let mut run = Self::default();
            run.add(0, [append(1, 10), append(1, 11), read(1, &[10, 11])]);
            run.add(2, [read(1, &[10, 11]), append(2, 20)]);
            run
        }

        fn violations(&self) -> Vec<String> {
            self.history.check(&self.lists)
        }
    }

    #[test]
    fn a_serial_history_passes_whatever_is_unknown() {
        assert_eq!(counts(&Run::good().history.tally()), [2, 3, 2]);
        Run::accepts(|_| {});
        Run::accepts(|run| run.history.0[0].call.outcome = Outcome::Unknown);
        Run::accepts(|run| {
            run.add(4, [append(3, 30)]).call.outcome = Outcome::Unknown;
            run.add(6, [read(3, &[])]);
        });
    }

    #[test]
    fn cycles() {
        Run::rejects("(G0)", |run| {
            run.add(4, [append(3, 30), append(4, 40)]);
            run.add(4, [append(3, 31), append(4, 41)]);
            run.lists.insert(4, vec![41, 40]);
        });
        Run::rejects("(G1c)", |run| {
            run.add(4, [append(3, 30), read(4, &[40])]);
            run.add(4, [append(4, 40), read(3, &[30])]);
        });
        Run::rejects("(G2)", |run| {
            run.add(4, [append(3, 30), read(4, &[])]);
            run.add(4, [append(4, 40), read(3, &[])]);
        });
        Run::rejects("(G2)", |run| run.add(4, [read(1, &[]), read(2, &[20])]).is_strict = false);
    }

    #[test]
    fn only_a_strict_transaction_is_bound_by_real_time() {
        Run::rejects("through real time", |run| run.add(4, [read(2, &[])]).is_strict = true);
        Run::accepts(|run| run.add(4, [read(2, &[])]).is_strict = false);
        Run::accepts(|run| run.add(2, [read(2, &[])]).is_strict = true);
    }

    #[test]
    fn bad_reads() {
        Run::rejects("(G1a)", |run| run.history.0[0].call.outcome = Outcome::Failed);
        Run::rejects("(G1b)", |run| _ = run.add(0, [read(1, &[10])]));
        Run::rejects("no prefix", |run| _ = run.add(4, [read(1, &[11, 10])]));
        Run::rejects("no prefix", |run| _ = run.add(4, [read(2, &[20, 20])]));
        Run::rejects("did not see its own", |run| _ = run.add(4, [append(2, 21), read(2, &[20])]));
        Run::rejects("before it made it", |run| _ = run.add(4, [read(3, &[30]), append(3, 30)]));
        Run::rejects("change under it", |run| _ = run.add(2, [read(2, &[]), read(2, &[20])]));
    }

    #[test]
    fn bad_writes() {
        Run::rejects("20 was acknowledged and lost", |run| _ = run.lists.remove(&2));
        Run::rejects("20 was applied twice", |run| _ = run.lists.insert(2, vec![20, 20]));
        Run::rejects("list 3 holds 20", |run| _ = run.lists.insert(3, vec![20]));
        Run::rejects("not applied as a whole", |run| {
            run.add(4, [append(3, 30), append(4, 40)]).call.outcome = Outcome::Unknown;
            run.lists.remove(&4);
        });
    }

    #[test]
    fn one_stale_read_is_found_in_a_long_history() {
        let mut run = Run::default();
        for list in 1..50_000 {
            let previous = run.lists.get(&(list - 1)).cloned().unwrap_or_default();
            run.add(2 * list, [read(list - 1, &previous), append(list, list)]);
        }
        run.add(200_000, [read(49_990, &[])]);
        let violations = run.violations();
        assert!(matches!(&violations[..], [only] if only.contains("append 49990 to 49990")), "{violations:?}");
    }
}
