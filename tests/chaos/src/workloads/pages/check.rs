//! The pages of a scan are full and in order, and together hold the whole group that each slot had at the scan's time.

use std::collections::{BTreeMap, HashMap};

use serde::Serialize;

use crate::workloads::call::Outcome;
use crate::workloads::verdict::Tally;

pub const SLOTS: usize = 6;

#[derive(Default)]
pub struct History {
    pub writes: Vec<(Group, Outcome<()>)>,
    pub scans: Vec<Scan>,
}

/// What one transaction put in the place of a slot's earlier group.
#[derive(Serialize)]
pub struct Group {
    pub id: u64,
    pub slot: usize,
    pub values: Vec<i64>,
}

/// A value, and the id of its group.
pub type Element = (i64, u64);

pub struct Scan {
    /// That of its first page.
    pub time: i64,
    pub size: usize,
    pub is_reversed: bool,
    pub pages: Vec<Vec<Element>>,
}

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        vec![
            Tally::of("groups", self.writes.iter().filter(|(_, outcome)| matches!(outcome, Outcome::Ok(..)))),
            Tally::of("scans of several pages", self.scans.iter().filter(|scan| scan.pages.len() > 1)),
        ]
    }

    pub fn check(&self) -> Vec<String> {
        let writes: HashMap<_, _> = self.writes.iter().map(|write| (write.0.id, write)).collect();
        let mut commits = BTreeMap::new();
        for (group, outcome) in &self.writes {
            if let Outcome::Ok(time, ()) = outcome {
                commits.insert((group.slot, *time), group.id);
            }
        }
        let judge = |scan: &Scan| {
            let problem = scan.check_pages().and_then(|()| scan.check_groups(&writes, &commits)).err()?;
            Some(format!("the scan at {} {problem}: {:?}", scan.time, scan.pages))
        };
        self.scans.iter().filter_map(judge).collect()
    }
}

impl Scan {
    fn check_pages(&self) -> Result<(), String> {
        let mut pages = self.pages.iter().map(Vec::len);
        if pages.next_back() > Some(self.size) || pages.any(|length| length != self.size) {
            return Err(format!("has a page whose size is not {}", self.size));
        }
        let elements = self.pages.iter().flatten();
        let is_sorted = if self.is_reversed { elements.rev().is_sorted() } else { elements.is_sorted() };
        if is_sorted { Ok(()) } else { Err("is out of order".to_owned()) }
    }

    fn check_groups(
        &self,
        writes: &HashMap<u64, &(Group, Outcome<()>)>,
        commits: &BTreeMap<(usize, i64), u64>,
    ) -> Result<(), String> {
        let mut groups: BTreeMap<u64, Vec<i64>> = BTreeMap::new();
        self.pages.iter().flatten().for_each(|&(value, group)| groups.entry(group).or_default().push(value));
        let mut groups_in_slots = [0; SLOTS];
        for (id, mut seen) in groups {
            let (group, outcome) = writes.get(&id).ok_or_else(|| format!("shows group {id}, which was never sent"))?;
            let mut written = group.values.clone();
            written.sort_unstable();
            seen.sort_unstable();
            if seen != written {
                return Err(format!("shows group {id} as {seen:?}, not {written:?}"));
            }
            let current = commits.range((group.slot, i64::MIN)..=(group.slot, self.time)).next_back();
            if *outcome != Outcome::Unknown && current.is_none_or(|(_, current)| *current != id) {
                return Err(format!("shows group {id}, which its slot did not hold at that time"));
            }
            groups_in_slots[group.slot] += 1;
        }
        if groups_in_slots == [1; SLOTS] { Ok(()) } else { Err(format!("has {groups_in_slots:?} groups in the slots")) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::fixtures::{Example, counts};

    impl History {
        fn show(&mut self, change: impl FnOnce(&mut Vec<Element>)) {
            let mut elements = self.scans[0].pages.concat();
            change(&mut elements);
            elements.sort_unstable();
            self.scans[0].pages = elements.chunks(5).map(<[_]>::to_vec).collect();
        }
    }

    impl Example for History {
        /// Each slot gets a group at time 10, a scan reads at 15, and slot 0 gets group 9 at 20.
        fn good() -> Self {
            let write = |id, slot, time| (Group { id, slot, values: vec![1, -1] }, Outcome::Ok(time, ()));
            let writes = (0..SLOTS).map(|slot| write(slot as u64, slot, 10)).chain([write(9, 0, 20)]).collect();
            let scan = Scan { time: 15, size: 5, is_reversed: false, pages: Vec::new() };
            let mut history = Self { writes, scans: vec![scan] };
            history.show(|elements| elements.extend((0..SLOTS as u64).flat_map(|id| [(-1, id), (1, id)])));
            history
        }

        fn violations(&self) -> Vec<String> {
            self.check()
        }
    }

    fn show_the_later_group(history: &mut History) {
        history.show(|elements| elements.iter_mut().filter(|(_, id)| *id == 0).for_each(|(_, id)| *id = 9));
    }

    #[test]
    fn a_group_is_seen_whole_and_at_its_time() {
        assert_eq!(counts(&History::good().tally()), [7, 1]);
        History::accepts(|_| {});
        History::accepts(|history| {
            history.writes[SLOTS].1 = Outcome::Unknown;
            show_the_later_group(history);
        });
        History::rejects("group 9, which its slot did not hold", show_the_later_group);
        History::rejects("group 0, which its slot did not hold", |history| history.scans[0].time = 20);
        History::rejects("group 0, which its slot did not hold", |history| history.writes[0].1 = Outcome::Failed);
        History::rejects("group 0 as [1]", |history| history.show(|all| all.retain(|(value, _)| *value >= 0)));
        History::rejects("group 2 as [-1, 1, 1]", |history| history.show(|all| all.push((1, 2))));
        History::rejects("never sent", |history| history.show(|all| all.push((1, 77))));
        History::rejects("[1, 0, 1, 1, 1, 1] groups", |history| history.show(|all| all.retain(|(_, id)| *id != 1)));
    }

    #[test]
    fn pages_are_full_and_in_order() {
        History::rejects("size is not 6", |history| history.scans[0].size = 6);
        History::rejects("out of order", |history| history.scans[0].pages.swap(0, 1));
        History::rejects("out of order", |history| history.scans[0].is_reversed = true);
    }
}
