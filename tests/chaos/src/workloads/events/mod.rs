//! Writers add, update and remove lamps, and log what they did in the same transaction. One reader follows the lamps by
//! a stream or a feed, and takes its cursor from node to node.

mod check;
mod readers;

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};

use async_trait::async_trait;
use dunlin_harness::{PATIENCE, Result};
use parking_lot::Mutex;
use rand::RngExt;
use rand::seq::IteratorRandom;
use serde_json::{Value, json};

use self::check::{History, LogEntry};
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::verdict::Tally;

const LAMPS: u32 = 6;

/// An event's data is a string, which reads the same in every format. That of a removal is the lamp's last label.
const WRITE: &str = r##"
    let changes = switches.map(switch => {
        let lamp = Collection(lamps).byId(ID(switch.lamp))
        let label = "#{switch.lamp} #{write}"
        if (lamp == null) {
            Collection(lamps).create({ id: ID(switch.lamp), label: label })
            ['add', label]
        } else if (switch.removes) {
            let last = lamp!.label
            lamp!.delete()
            ['remove', last]
        } else {
            lamp!.update({ label: label })
            ['update', label]
        }
    })
    Collection(lamps + 'Log').create({ write: write, changes: changes })
    null"##;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reader {
    Stream,
    /// Its clients also page through the history of single lamps, in FQL v4.
    Feed,
}

pub struct Events {
    reader: Reader,
    collection: &'static str,
    token: Value,
    cursor: Mutex<Option<Value>>,
    history: Mutex<History>,
    writes: AtomicU64,
    /// The time of the latest write that any client knows of.
    latest: AtomicI64,
}

impl Events {
    pub async fn set_up(session: &mut Session, reader: Reader) -> Result<Self> {
        let collection = if reader == Reader::Stream { "StreamLamp" } else { "FeedLamp" };
        // The history outlasts any fault, so the reader has no excuse for losing its place.
        let create = "name => Collection.create({ name: name, history_days: 1 })";
        session.set_up(&format!("['{collection}', '{collection}Log'].forEach({create})")).await?;
        let source = Request::fql(&format!("{collection}.all().map(.label).eventSource()"), json!({}));
        let (time, token) = session.audit(source).await?;
        let (cursor, history, writes) = Default::default();
        Ok(Self { reader, collection, token, cursor, history, writes, latest: AtomicI64::new(time) })
    }

    async fn write(&self, session: &mut Session) {
        let count = session.random.random_range(1..=3);
        let mut lamps = (1..=LAMPS).sample(&mut session.random, count);
        // The events of a transaction come in the order of their ids.
        lamps.sort_unstable();
        let switch = |lamp| json!({ "lamp": lamp, "removes": session.random.random_bool(0.3) });
        let (switches, write): (Vec<_>, _) =
            (lamps.into_iter().map(switch).collect(), self.writes.fetch_add(1, Ordering::Relaxed));
        let arguments = json!({ "lamps": self.collection, "switches": switches, "write": write });
        let call = session.send::<()>(Request::fql(WRITE, arguments).write()).await;
        self.latest.fetch_max(call.ok().map_or(0, |(time, ())| time), Ordering::Relaxed);
        self.history.lock().writes.push((write, call.fate()));
    }
}

#[async_trait]
impl Workload for Events {
    async fn step(&self, session: &mut Session) {
        if self.reader == Reader::Feed && session.random.random_bool(0.2) {
            let (lamp, latest) = (session.random.random_range(1..=LAMPS), self.latest.load(Ordering::Relaxed));
            let excerpt = self.read_history(session, lamp, latest).await;
            self.history.lock().excerpts.extend(excerpt);
        } else {
            self.write(session).await;
        }
    }

    async fn accompany(&self, session: &mut Session) {
        match self.reader {
            Reader::Stream => self.follow_stream(session).await,
            Reader::Feed => self.follow_feed(session).await,
        }
    }

    fn delivered(&self) -> Option<usize> {
        Some(self.history.lock().delivered.len())
    }
}

#[async_trait(?Send)]
impl Judge for Events {
    fn tally(&self) -> Vec<Tally> {
        let history = self.history.lock();
        history.tally().into_iter().chain((self.reader == Reader::Feed).then(|| history.tally_excerpts())).collect()
    }

    async fn check(&self, session: &mut Session) -> Result<Vec<String>> {
        let entry = "entry => { write: entry.write, time: entry.ts.toMicros(), changes: entry.changes }";
        let (time, mut log) =
            session.audit_set::<LogEntry>(&format!("{}Log.all().map({entry})", self.collection)).await?;
        log.sort_by_key(|entry| entry.time);
        let deadline = session.now() + PATIENCE;
        while !self.history.lock().has_reached_the_end_of(&log) && session.now() < deadline {
            self.accompany(session).await;
        }
        Ok(self.history.lock().check(&log, time))
    }
}
