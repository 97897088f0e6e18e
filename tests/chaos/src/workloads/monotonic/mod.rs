//! Dials that only turn up, each on its own, and are read together.
//!
//! The clients share what they have seen, as one driver behind a load balancer would. So a read that carries the last
//! time seen usually goes to another node than the one which gave that time.

mod check;

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use serde_json::json;

use self::check::{DIALS, History, Read, Sight, Turn};
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::v4;
use super::verdict::Tally;

/// Makes the dials large enough to fall into different shards.
const PADDING: usize = 1000;

const TURN: &str = "let dial = Dial.byId(ID(number + 1))!; dial.update({ value: dial.value + 1 }).value";

#[derive(Default)]
pub struct Dials {
    history: Mutex<History>,
    /// The latest time, and the highest value of each dial, that any client has seen.
    known: Mutex<Sight>,
}

impl Dials {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up("Collection.create({ name: 'Dial' })").await?;
        let dial = format!("Dial.create({{ id: ID(n + 1), value: 0, padding: '{}' }})", "-".repeat(PADDING));
        let time = session.set_up(&format!("Set.sequence(0, {DIALS}).forEach(n => {dial})")).await?;
        Ok(Self { known: Mutex::new(Sight { time, values: [0; DIALS] }), ..Self::default() })
    }

    async fn turn(&self, session: &mut Session) {
        let dial = session.random.random_range(0..DIALS);
        let call = session.send(Request::fql(TURN, json!({ "number": dial })).write()).await;
        if let Some((time, &value)) = call.ok() {
            self.learn(Sight { time, values: std::array::from_fn(|other| if other == dial { value } else { 0 }) });
            self.history.lock().turns.push(Turn { dial, time, value });
        }
    }

    async fn read(&self, session: &mut Session) {
        let request = if session.random.random_bool(0.25) {
            Request::v4((1..=DIALS).map(|id| v4::field("value", &v4::reference("Dial", id))).collect())
        } else {
            Request::fql("Array.sequence(0, count).map(n => Dial.byId(ID(n + 1))!.value)", json!({ "count": DIALS }))
        };
        let after = session.random.random_bool(0.7).then(|| *self.known.lock());
        let call = session.send(if let Some(known) = after { request.after(known.time) } else { request }).await;
        if let Some((time, &values)) = call.ok() {
            let sight = Sight { time, values };
            self.learn(sight);
            self.history.lock().reads.push(Read { target: call.target, after, sight });
        }
    }

    fn learn(&self, sight: Sight) {
        let mut known = self.known.lock();
        known.time = known.time.max(sight.time);
        known.values.iter_mut().zip(sight.values).for_each(|(known, seen)| *known = seen.max(*known));
    }
}

#[async_trait]
impl Workload for Dials {
    async fn step(&self, session: &mut Session) {
        if session.random.random_bool(0.45) { self.turn(session).await } else { self.read(session).await }
    }
}

#[async_trait(?Send)]
impl Judge for Dials {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, _session: &mut Session) -> Result<Vec<String>> {
        Ok(self.history.lock().check())
    }
}
