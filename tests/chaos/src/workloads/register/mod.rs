//! A few registers that are written, compared and set, and read with `x-linearized`, in FQL v10 and v4.

mod check;

use std::sync::atomic::{AtomicU64, Ordering};

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use serde_json::json;

use self::check::{History, INITIAL, Operation};
use super::call::{Call, Outcome};
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::v4;
use super::verdict::Tally;

const REGISTERS: usize = 2;

const READ: &str = "Register.byId(id)!.value";

const COMPARE_AND_SET: &str = "
    let register = Register.byId(id)!
    let found = register.value
    if (found == expected) register.update({ value: value })
    found";

#[derive(Default)]
pub struct Registers {
    history: Mutex<History>,
    /// No value is written twice.
    values: AtomicU64,
    /// What each register was last seen to hold, so that a compare-and-set often succeeds.
    guesses: [AtomicU64; REGISTERS],
}

impl Registers {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up("Collection.create({ name: 'Register' })").await?;
        let register = format!("Register.create({{ id: ID(n + 1), value: {INITIAL} }})");
        session.set_up(&format!("Set.sequence(0, {REGISTERS}).forEach(n => {register})")).await?;
        Ok(Self::default())
    }
}

#[async_trait]
impl Workload for Registers {
    async fn step(&self, session: &mut Session) {
        let register = session.random.random_range(0..REGISTERS);
        let (id, value) = ((register + 1).to_string(), self.values.fetch_add(1, Ordering::Relaxed) + 1);
        let (reference, expected) = (v4::reference("Register", &id), self.guesses[register].load(Ordering::Relaxed));
        let arguments = json!({ "id": id, "value": value, "expected": expected });
        let is_linearized = session.random.random();
        let (operation, request) = match session.random.random_range(0..10) {
            0..3 => (Operation::Read, Request::fql(READ, arguments).linearized(true)),
            3 => (Operation::Read, Request::v4(v4::field("value", &reference)).linearized(true)),
            4..6 => {
                let query = "Register.byId(id)!.replace({ value: value }).value";
                (Operation::Write(value), Request::fql(query, arguments).write())
            }
            6 => {
                let update = v4::update(&reference, json!({ "value": value }));
                (Operation::Write(value), Request::v4(json!({ "do": [update, value] })).write())
            }
            _ => {
                let request = Request::fql(COMPARE_AND_SET, arguments).linearized(is_linearized);
                (Operation::CompareAndSet { expected, value }, request)
            }
        };
        let mut call: Call<u64> = session.send(request).await;
        if let Some((_, &found)) = call.ok() {
            let is_comparison = matches!(operation, Operation::CompareAndSet { .. });
            self.guesses[register]
                .store(if is_comparison && found == expected { value } else { found }, Ordering::Relaxed);
            // A comparison that fails writes nothing, so without the header it may have seen an old value.
            if is_comparison && found != expected && !is_linearized {
                call.outcome = Outcome::Refused;
            }
        }
        self.history.lock().record(register, operation, call);
    }
}

#[async_trait(?Send)]
impl Judge for Registers {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, session: &mut Session) -> Result<Vec<String>> {
        for register in 0..REGISTERS {
            let start = session.now();
            let (time, value) = session.audit(Request::fql(READ, json!({ "id": (register + 1).to_string() }))).await?;
            let call = Call { target: session.target, span: start..session.now(), outcome: Outcome::Ok(time, value) };
            self.history.lock().record(register, Operation::Read, call);
        }
        Ok(self.history.lock().check())
    }
}
