//! Transactions that append to several lists and read them.

mod check;
mod graph;

use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use serde_json::json;

use self::check::{History, Step, Transaction};
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::verdict::Tally;

/// The lists in use at a time. The window moves on, which keeps each list short and creates documents under contention.
const WINDOW: u64 = 5;
const APPENDS_PER_LIST: u64 = 24;
const MAX_STEPS: usize = 4;

const TRANSACTION: &str = "steps.map(step => {
    let list = List.byId(ID(step.list))
    if (step.append == null) {
        list?.values ?? []
    } else {
        if (list == null) List.create({ id: ID(step.list), number: step.list, values: [step.append] })
        else list!.update({ values: list!.values.append(step.append) })
        []
    }
})";

#[derive(Default)]
pub struct Lists {
    history: Mutex<History>,
    values: AtomicU64,
}

impl Lists {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up("Collection.create({ name: 'List' })").await?;
        Ok(Self::default())
    }

    fn choose_step(&self, session: &mut Session) -> Step {
        let first = self.values.load(Ordering::Relaxed) / APPENDS_PER_LIST + 1;
        let append = session.random.random::<bool>().then(|| self.values.fetch_add(1, Ordering::Relaxed));
        Step { list: first + session.random.random_range(0..WINDOW), append }
    }
}

#[async_trait]
impl Workload for Lists {
    async fn step(&self, session: &mut Session) {
        let steps: Vec<_> =
            (0..session.random.random_range(1..=MAX_STEPS)).map(|_| self.choose_step(session)).collect();
        let writes = steps.iter().any(|step| step.append.is_some());
        let is_strict = writes || session.random.random();
        let request = Request::fql(TRANSACTION, json!({ "steps": steps }));
        let call = session.send(if writes { request.write() } else { request.linearized(is_strict) }).await;
        self.history.lock().0.push(Transaction { steps, is_strict, call });
    }
}

#[async_trait(?Send)]
impl Judge for Lists {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, session: &mut Session) -> Result<Vec<String>> {
        let (_, lists) = session.audit_set("List.all().map(list => [list.number, list.values])").await?;
        Ok(self.history.lock().check(&lists.into_iter().collect()))
    }
}
