//! The writers' log says which events there were. The reader must have been sent just those, in order, and each excerpt
//! of a lamp's history must be a stretch of them without a gap.

use std::collections::HashMap;

use serde::Deserialize;

use crate::workloads::Fate;
use crate::workloads::rules::exactly_once;
use crate::workloads::verdict::Tally;

#[derive(Default)]
pub struct History {
    pub writes: Vec<(u64, Fate)>,
    pub delivered: Vec<Event>,
    /// How often the reader took its cursor to a node.
    pub resumptions: usize,
    pub excerpts: Vec<Excerpt>,
}

#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Event {
    #[serde(rename = "txn_ts")]
    time: i64,
    #[serde(rename = "type")]
    action: Action,
    /// The number of the lamp, a space, and that of a write.
    #[serde(rename = "data")]
    label: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Action {
    #[serde(alias = "create")]
    Add,
    Update,
    #[serde(alias = "delete")]
    Remove,
}

#[derive(Deserialize)]
pub struct LogEntry {
    write: u64,
    pub time: i64,
    changes: Vec<(Action, String)>,
}

/// Some pages of one lamp's history. Each page is in order of time, whichever way they were read.
#[derive(Debug)]
pub struct Excerpt {
    pub lamp: u32,
    /// The first time to show, or going backwards the first not to show.
    pub from: i64,
    pub is_backward: bool,
    pub size: usize,
    pub pages: Vec<Vec<(i64, Action)>>,
    /// The time of the last page, if that had no cursor to go on with.
    pub ended_at: Option<i64>,
}

impl History {
    pub fn tally(&self) -> Vec<Tally> {
        vec![
            Tally::of("writes", self.writes.iter().filter(|(_, fate)| *fate == Fate::Ok)),
            Tally::of("events", &self.delivered),
            Tally::of("resumptions", 0..self.resumptions).needing(3),
        ]
    }

    pub fn tally_excerpts(&self) -> Tally {
        Tally::of("histories of several pages", self.excerpts.iter().filter(|it| it.pages.len() > 1)).needing(3)
    }

    pub fn has_reached_the_end_of(&self, log: &[LogEntry]) -> bool {
        let last = log.last().and_then(|entry| entry.events().last());
        last.is_none_or(|last| self.delivered.iter().rev().any(|event| *event == last || event.time > last.time))
    }

    /// `log` is in order of time, and was read at `time`.
    pub fn check(&self, log: &[LogEntry], time: i64) -> Vec<String> {
        let mut violations = exactly_once("write", self.writes.iter().copied(), log.iter().map(|entry| entry.write));
        let committed: Vec<_> = log.iter().flat_map(LogEntry::events).collect();
        let delivered: Vec<_> = self.delivered.iter().filter(|event| event.time <= time).collect();
        let places = 0..delivered.len().max(committed.len());
        let mut pairs = places.map(|place| (place, delivered.get(place).copied(), committed.get(place)));
        if let Some((place, sent, due)) = pairs.find(|(_, sent, due)| sent != due) {
            violations.push(format!("as event {place} the reader was sent {sent:?}, where the log has {due:?}"));
        }

        let mut lamps: HashMap<u32, Vec<_>> = HashMap::new();
        for Event { time, action, label } in &committed {
            let lamp = label.split(' ').next().and_then(|lamp| lamp.parse().ok()).unwrap_or_default();
            lamps.entry(lamp).or_default().push((*time, *action));
        }
        let judge = |excerpt: &Excerpt| {
            let problem = excerpt.check(lamps.get(&excerpt.lamp).map_or(&[][..], Vec::as_slice)).err()?;
            Some(format!("a history {problem}: {excerpt:?}"))
        };
        violations.extend(self.excerpts.iter().filter_map(judge));
        violations
    }
}

impl LogEntry {
    fn events(&self) -> impl Iterator<Item = Event> {
        self.changes.iter().map(|(action, label)| Event { time: self.time, action: *action, label: label.clone() })
    }
}

impl Excerpt {
    fn check(&self, history: &[(i64, Action)]) -> Result<(), String> {
        let (earlier, later) = history.split_at(history.partition_point(|(time, _)| *time < self.from));
        let mut rest = if self.is_backward { earlier } else { later };
        if let Some(end) = self.ended_at {
            rest = &rest[..rest.partition_point(|(time, _)| *time <= end)];
        }
        for page in &self.pages {
            let length = self.size.min(rest.len());
            let due = if self.is_backward { rest.split_off(rest.len() - length..) } else { rest.split_off(..length) };
            if due != Some(&page[..]) {
                return Err(format!("has the page {page:?}, where the log has {due:?}"));
            }
        }
        match rest.first().filter(|_| self.ended_at.is_some()) {
            Some(missed) => Err(format!("ends without {missed:?}")),
            None => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Action::{Add, Remove, Update};
    use super::*;
    use crate::workloads::fixtures::{Example, counts};

    struct Run(History, Vec<LogEntry>);

    impl Example for Run {
        /// Lamp 1 is added at time 10, updated at 20 and removed at 30. Its history is read both ways.
        fn good() -> Self {
            let entry = |write, time, action| LogEntry { write, time, changes: vec![(action, format!("1 {write}"))] };
            let log = vec![entry(0, 10, Add), entry(1, 20, Update), entry(2, 30, Remove)];
            let excerpt =
                |from, is_backward, pages| Excerpt { lamp: 1, from, is_backward, size: 2, pages, ended_at: Some(40) };
            let history = History {
                writes: vec![(0, Fate::Ok), (1, Fate::Unknown), (2, Fate::Ok), (3, Fate::Unknown)],
                delivered: log.iter().flat_map(LogEntry::events).collect(),
                resumptions: 1,
                excerpts: vec![
                    excerpt(10, false, vec![vec![(10, Add), (20, Update)], vec![(30, Remove)]]),
                    excerpt(31, true, vec![vec![(20, Update), (30, Remove)], vec![(10, Add)]]),
                ],
            };
            Self(history, log)
        }

        fn violations(&self) -> Vec<String> {
            self.0.check(&self.1, 50)
        }
    }

    #[test]
    fn events_come_once_each_and_in_order() {
        assert_eq!(counts(&Run::good().0.tally()), [2, 3, 1]);
        Run::accepts(|_| {});
        Run::rejects("as event 1", |run| _ = run.0.delivered.remove(1));
        Run::rejects("as event 2 the reader was sent None", |run| run.0.delivered.truncate(2));
        Run::rejects("where the log has None", |run| run.0.delivered.extend_from_within(2..));
        Run::rejects("as event 0", |run| run.0.delivered.swap(0, 1));
        Run::rejects("as event 1", |run| run.0.delivered[1].action = Add);
        Run::rejects("write 2 was acknowledged and lost", |run| run.1.truncate(2));
    }

    #[test]
    fn pages_of_history_follow_one_another() {
        Run::rejects("has the page [(20, Update)]", |run| run.0.excerpts[0].pages[1] = vec![(20, Update)]);
        Run::rejects("has the page [(10, Add)]", |run| run.0.excerpts[1].pages.swap(0, 1));
        Run::rejects("has the page [(20, Update), (30, Remove)]", |run| run.0.excerpts[1].from = 30);
        Run::rejects("ends without (30, Remove)", |run| run.0.excerpts[0].pages.truncate(1));
        Run::accepts(|run| {
            run.0.excerpts[0].pages.truncate(1);
            run.0.excerpts[0].ended_at = Some(25);
        });
    }
}
