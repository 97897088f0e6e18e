//! The schema changes while documents are written, and each change rebuilds an index in the background.
//!
//! One transaction starts a generation. It updates a document, rewrites a function, replaces a collection, and turns an
//! index to another field. Every query reports the generation that it finds in each of those four places.

mod check;

use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use serde_json::json;

use self::check::{Comparison, History, Observation, Role};
use super::call::Call;
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::verdict::Tally;

/// Well over the 128 documents that a transaction would index by itself, even with some deleted.
const PARTS: u32 = 240;

const SCHEMA: &str = "
    Collection.create({ name: 'Setting' })
    Collection.create({ name: 'Scratch0', data: { generation: 0 } })
    Function.create({ name: 'currentGeneration', body: '() => 0' })
    Collection.create({ name: 'Part', data: { generation: 0 }, indexes: {
        probe: { values: [{ field: '.even' }] },
        byTag: { terms: [{ field: '.tags', mva: true }], values: [{ field: '.odd', order: 'desc' }] }
    } })";

const OBSERVE: &str = "
    let generation = Setting.byId('1')!.generation
    let scratches = Collection.all().where(.name.startsWith('Scratch')).map(.data.generation).toArray()
    let generations = [generation, currentGeneration(), Part.definition.data.generation].concat(scratches)";

const CHANGE: &str = r#"
    let next = generation + 1
    Setting.byId('1')!.update({ generation: next })
    Function.byName('currentGeneration')!.update({ body: "() => #{next}" })
    Collection.byName("Scratch#{generation}")!.delete()
    Collection.create({ name: "Scratch#{next}", data: { generation: next } })
    let probe = { values: [{ field: if (next % 2 == 0) '.even' else '.odd' }], queryable: null, status: null }
    let definition = Part.definition.update({ data: { generation: next }, indexes: { probe: probe } })
    [generations, definition.indexes.probe.status == 'building']"#;

const WRITE: &str = "
    let part = Part.byId(id)
    if (part == null) Part.create(Object.assign(fields, { id: id }))
    else if (deletes) part!.delete()
    else part!.update(fields)
    generations";

const COMPARE: &str = "
    let pair = part => [if (generation % 2 == 0) part.even else part.odd, part.number]
    let isBuilt = Part.definition.indexes.probe.status == 'complete'
    [generations, if (isBuilt) { entries: Part.probe().map(pair).toArray(), documents: Part.all().map(pair).toArray() }]";

#[derive(Default)]
pub struct Generations {
    history: Mutex<History>,
    /// Whether the index has been seen complete since the last change. Changes wait for that, or no build might end.
    is_built: AtomicBool,
}

impl Generations {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up(SCHEMA).await?;
        session.set_up("Setting.create({ id: '1', generation: 0 })").await?;
        let part = "Part.create({ id: ID(n), number: n, even: n % 7, odd: -n, tags: [n % 5] })";
        session.set_up(&format!("Set.sequence(1, {PARTS} + 1).forEach(n => {part})")).await?;
        Ok(Self::default())
    }

    async fn change(&self, session: &mut Session) {
        let call: Call<(Vec<i64>, bool)> =
            session.send(Request::fql(&[OBSERVE, CHANGE].concat(), json!({})).write()).await;
        self.is_built.store(false, Ordering::Relaxed);
        self.record(call, |(generations, is_building)| (generations, Role::Change { is_building }));
    }

    async fn write(&self, session: &mut Session) {
        let number = session.random.random_range(1..=PARTS);
        let [even, odd, first, second] = [500, 500, 4, 4].map(|bound: i32| session.random.random_range(-bound..bound));
        let fields = json!({ "number": number, "even": even, "odd": odd, "tags": [first, second] });
        let arguments =
            json!({ "id": number.to_string(), "fields": fields, "deletes": session.random.random_bool(0.15) });
        let call = session.send(Request::fql(&[OBSERVE, WRITE].concat(), arguments).write()).await;
        self.record(call, |generations| (generations, Role::Write));
    }

    async fn compare(&self, session: &mut Session) {
        let is_linearized = session.random.random();
        let request = Request::fql(&[OBSERVE, COMPARE].concat(), json!({})).linearized(is_linearized);
        let call: Call<(Vec<i64>, Option<Comparison>)> = session.send(request).await;
        if let Some((_, (_, comparison))) = call.ok() {
            self.is_built.store(comparison.is_some(), Ordering::Relaxed);
        }
        self.record(call, |(generations, comparison)| {
            (generations, Role::Read { is_linearized, index: comparison.map(Comparison::judge) })
        });
    }

    fn record<T>(&self, call: Call<T>, read: impl FnOnce(T) -> (Vec<i64>, Role)) {
        let call = call.map(read);
        if let Some((time, (generations, role))) = call.ok() {
            let (span, generations, role) = (call.span.clone(), generations.clone(), role.clone());
            self.history.lock().0.push(Observation { span, time, generations, role });
        }
    }
}

#[async_trait]
impl Workload for Generations {
    async fn step(&self, session: &mut Session) {
        match session.random.random_range(0..100) {
            0..8 if self.is_built.load(Ordering::Relaxed) => self.change(session).await,
            8..30 => self.compare(session).await,
            _ => self.write(session).await,
        }
    }
}

#[async_trait(?Send)]
impl Judge for Generations {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, _session: &mut Session) -> Result<Vec<String>> {
        Ok(self.history.lock().check())
    }
}
