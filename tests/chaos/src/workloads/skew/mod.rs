//! Write skew on a predicate. A booking is made only if two indexes show that its day still has room.
//!
//! Rival bookings create different documents, so they conflict only through entries that did not exist when they read.

mod check;

use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use serde_json::json;

use self::check::{Attempt, CAPACITY, History};
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::verdict::Tally;

const ATTEMPTS_PER_DAY: u64 = 5;

/// One index is read by its term, and the other by a range of its values.
const SCHEMA: &str = "
    Collection.create({ name: 'Phoned', history_days: 1, indexes: { byDay: { terms: [{ field: '.day' }] } } })
    Collection.create({ name: 'Mailed', history_days: 1, indexes: { inDays: { values: [{ field: '.day' }] } } })";

const BOOK: &str = "
    let found = Phoned.byDay(day).count() + Mailed.inDays({ from: day, to: day }).count()
    if (found >= capacity) abort('full')
    let booking = { attempt: attempt, day: day, found: found }
    if (isPhoned) Phoned.create(booking) else Mailed.create(booking)
    null";

#[derive(Default)]
pub struct Bookings {
    history: Mutex<History>,
    attempts: AtomicU64,
}

impl Bookings {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up(SCHEMA).await?;
        Ok(Self::default())
    }
}

#[async_trait]
impl Workload for Bookings {
    async fn step(&self, session: &mut Session) {
        let id = self.attempts.fetch_add(1, Ordering::Relaxed);
        let (day, is_phoned) = (id / ATTEMPTS_PER_DAY, session.random.random::<bool>());
        let arguments = json!({ "attempt": id, "day": day, "capacity": CAPACITY, "isPhoned": is_phoned });
        let fate = session.send::<()>(Request::fql(BOOK, arguments).write().refusable("\"abort\"")).await.fate();
        self.history.lock().0.push(Attempt { id, day, fate });
    }
}

#[async_trait(?Send)]
impl Judge for Bookings {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, session: &mut Session) -> Result<Vec<String>> {
        let (_, bookings) = session.audit_set("Phoned.all().concat(Mailed.all()) { attempt, day, found }").await?;
        Ok(self.history.lock().check(&bookings))
    }
}
