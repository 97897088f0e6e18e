//! Rivals insert the same name, which a unique constraint guards, or the same id.

mod check;

use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use serde_json::json;

use self::check::{Claim, History};
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::v4;
use super::verdict::Tally;

const RIVALS: u64 = 3;

const SCHEMA: &str = "
    Collection.create({ name: 'NameClaim', history_days: 1, constraints: [{ unique: ['name'] }] })
    Collection.create({ name: 'IdClaim', history_days: 1 })";

#[derive(Default)]
pub struct Claims {
    history: Mutex<History>,
    attempts: AtomicU64,
}

impl Claims {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up(SCHEMA).await?;
        Ok(Self::default())
    }
}

#[async_trait]
impl Workload for Claims {
    async fn step(&self, session: &mut Session) {
        let attempt = self.attempts.fetch_add(1, Ordering::Relaxed);
        let claim = Claim { attempt, name: attempt / RIVALS };
        let request = if claim.name.is_multiple_of(3) {
            let query = "IdClaim.create({ id: ID(name + 1), name: name, attempt: attempt }); null";
            Request::fql(query, json!(claim)).refusable("document_id_exists")
        } else if session.random.random() {
            let query = "NameClaim.create({ name: name, attempt: attempt }); null";
            Request::fql(query, json!(claim)).refusable("Failed unique constraint")
        } else {
            Request::v4(json!({ "do": [v4::create("NameClaim", json!(claim)), null] })).refusable("not unique")
        };
        let fate = session.send::<()>(request.write()).await.fate();
        self.history.lock().0.push((claim, fate));
    }
}

#[async_trait(?Send)]
impl Judge for Claims {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, session: &mut Session) -> Result<Vec<String>> {
        let (_, stored) = session.audit_set("NameClaim.all().concat(IdClaim.all()) { attempt, name }").await?;
        Ok(self.history.lock().check(&stored))
    }
}
