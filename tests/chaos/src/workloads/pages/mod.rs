//! Readers page through an index while writers replace whole groups of its entries.
//!
//! Each of a few slots holds one group. Their values interleave, so a page ends inside groups and among deleted entries.

mod check;

use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use rand::rngs::StdRng;
use serde::Deserialize;
use serde_json::{Value, json};

use self::check::{Element, Group, History, SLOTS, Scan};
use super::call::{Call, Outcome};
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::{Page, Session};
use super::verdict::Tally;

const MAX_GROUP_SIZE: usize = 6;

/// More than any scan needs, so that a cursor which goes round in circles is reported.
const MAX_PAGES: usize = SLOTS * MAX_GROUP_SIZE;

/// Values lie around these, where the sign or the encoding of an integer changes.
const EDGES: [i64; 7] = [0, 0, 0, 1 << 32, -(1 << 32), 1 << 62, -(1 << 62)];

const SCHEMA: &str = "Collection.create({ name: 'Member', indexes: {
    bySlot: { terms: [{ field: '.slot' }] },
    inOrder: { values: [{ field: '.value' }, { field: '.group' }] }
} })";

const REPLACE: &str = "
    Member.bySlot(slot).forEach(.delete())
    values.forEach(value => Member.create({ slot: slot, group: id, value: value }))";

#[derive(Default)]
pub struct Groups {
    history: Mutex<History>,
    groups: AtomicU64,
}

#[derive(Deserialize)]
struct V4Page {
    data: Vec<Element>,
    after: Option<Value>,
}

impl Groups {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up(SCHEMA).await?;
        let values = ["value", "group"].map(|name| json!({ "object": { "field": ["data", name] } }));
        let index = json!({ "name": "members", "source": { "collection": "Member" }, "values": values });
        session.set_up_with(Request::v4(json!({ "create_index": { "object": index } }))).await?;
        let groups = Self::default();
        for slot in 0..SLOTS {
            let group = groups.choose_group(slot, &mut session.random);
            let time = session.set_up_with(Request::fql(REPLACE, json!(group))).await?;
            groups.history.lock().writes.push((group, Outcome::Ok(time, ())));
        }
        Ok(groups)
    }

    fn choose_group(&self, slot: usize, random: &mut StdRng) -> Group {
        let size = random.random_range(2..=MAX_GROUP_SIZE);
        let values = (0..size).map(|_| EDGES[random.random_range(0..EDGES.len())] + random.random_range(-70..70));
        Group { id: self.groups.fetch_add(1, Ordering::Relaxed), slot, values: values.collect() }
    }
}

#[async_trait]
impl Workload for Groups {
    async fn step(&self, session: &mut Session) {
        if session.random.random_bool(0.7) {
            let group = self.choose_group(session.random.random_range(0..SLOTS), &mut session.random);
            let call = session.send(Request::fql(REPLACE, json!(group)).write()).await;
            self.history.lock().writes.push((group, call.outcome));
            return;
        }
        let (size, is_reversed) = (session.random.random_range(3..=12), session.random.random());
        let scan = Scan { time: 0, size, is_reversed, pages: Vec::new() };
        let scan =
            if session.random.random_bool(0.3) { scan_v4(session, scan).await } else { scan_v10(session, scan).await };
        self.history.lock().scans.extend(scan);
    }
}

#[async_trait(?Send)]
impl Judge for Groups {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, _session: &mut Session) -> Result<Vec<String>> {
        Ok(self.history.lock().check())
    }
}

/// The cursor carries the snapshot, sometimes to another node.
async fn scan_v10(session: &mut Session, mut scan: Scan) -> Option<Scan> {
    let set = if scan.is_reversed { "Member.inOrder().reverse()" } else { "Member.inOrder()" };
    let first = format!("{set}.map(member => [member.value, member.group]).paginate({})", scan.size);
    let call: Call<Page<Element>> = session.send(Request::fql(&first, json!({}))).await;
    let Outcome::Ok(time, mut page) = call.outcome else { return None };
    let mut other = session.random.random_bool(0.15).then(|| session.elsewhere());
    let session = other.as_mut().unwrap_or(session);
    loop {
        scan.pages.push(page.data);
        let Some(cursor) = page.after.filter(|_| scan.pages.len() < MAX_PAGES) else {
            return Some(Scan { time, ..scan });
        };
        let next = Request::fql("Set.paginate(cursor)", json!({ "cursor": cursor })).after(time).reading_at(time);
        let Outcome::Ok(_, next) = session.send(next).await.outcome else { return None };
        page = next;
    }
}

/// A cursor of FQL v4 holds no time, so the later pages are wrapped in `At`.
async fn scan_v4(session: &mut Session, mut scan: Scan) -> Option<Scan> {
    let set = json!({ "match": { "index": "members" } });
    let set = if scan.is_reversed { json!({ "reverse": set }) } else { set };
    let call: Call<V4Page> = session.send(Request::v4(json!({ "paginate": set, "size": scan.size }))).await;
    let Outcome::Ok(time, mut page) = call.outcome else { return None };
    loop {
        scan.pages.push(page.data);
        let Some(cursor) = page.after.filter(|_| scan.pages.len() < MAX_PAGES) else {
            return Some(Scan { time, ..scan });
        };
        let next = json!({ "at": time, "expr": { "paginate": set, "size": scan.size, "after": cursor } });
        let next = Request::v4(next).after(time).reading_at(time);
        let Outcome::Ok(_, next) = session.send(next).await.outcome else { return None };
        page = next;
    }
}
