//! Many clients contend for a counter, the head of a queue, and the document of an upsert.
//!
//! The server must put them in line by itself, so a 409 is a violation, as in every workload.

mod check;

use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use serde_json::json;

use self::check::{COUNTER, History};
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::verdict::Tally;

/// Upserts then move on to a new key, for which the first of them race to create the document.
const UPSERTS_PER_KEY: u64 = 8;

const SCHEMA: &str = "
    Collection.create({ name: 'Counter', indexes: { byKey: { terms: [{ field: '.key' }] } } })
    Collection.create({ name: 'Job', indexes: { inOrder: { values: [{ field: '.ts' }] } } })";

const INCREMENT: &str = "let counter = Counter.byId('1')!; counter.update({ count: counter.count + 1 }).count";

const UPSERT: &str = "let set = Counter.byKey(key); set.upsert({ count: (set.first()?.count ?? 0) + 1 }).count";

const POP: &str = "
    let job = Job.inOrder().first()
    if (job == null) abort('empty')
    let taken = { ticket: job!.ticket, pushed: job!.ts.toMicros() }
    job!.delete()
    taken";

#[derive(Default)]
pub struct HotKeys {
    history: Mutex<History>,
    upserts: AtomicU64,
    tickets: AtomicU64,
}

impl HotKeys {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up(SCHEMA).await?;
        session.set_up(&format!("Counter.create({{ id: '1', key: {COUNTER}, count: 0 }})")).await?;
        Ok(Self::default())
    }

    async fn count(&self, session: &mut Session, query: &str, key: u64) {
        let call = session.send(Request::fql(query, json!({ "key": key })).write()).await;
        self.history.lock().increments.entry(key).or_default().push(call);
    }
}

#[async_trait]
impl Workload for HotKeys {
    async fn step(&self, session: &mut Session) {
        // Pops outnumber pushes, which keeps the queue short.
        match session.random.random_range(0..100) {
            0..35 => self.count(session, INCREMENT, COUNTER).await,
            35..60 => {
                self.count(session, UPSERT, self.upserts.fetch_add(1, Ordering::Relaxed) / UPSERTS_PER_KEY + 1).await
            }
            60..79 => {
                let ticket = self.tickets.fetch_add(1, Ordering::Relaxed);
                let push = Request::fql("Job.create({ ticket: ticket }); null", json!({ "ticket": ticket }));
                let fate = session.send::<()>(push.write()).await.fate();
                self.history.lock().pushes.push((ticket, fate));
            }
            _ => {
                let call = session.send(Request::fql(POP, json!({})).write().refusable("\"abort\"")).await;
                self.history.lock().pops.push(call);
            }
        }
    }
}

#[async_trait(?Send)]
impl Judge for HotKeys {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, session: &mut Session) -> Result<Vec<String>> {
        let (_, counters) = session.audit_set("Counter.all().map(counter => [counter.key, counter.count])").await?;
        let (_, jobs) =
            session.audit_set("Job.all().map(job => { ticket: job.ticket, pushed: job.ts.toMicros() })").await?;
        Ok(self.history.lock().check(&counters, &jobs))
    }
}
