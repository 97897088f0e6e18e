//! Streams and feeds. What a source may be made of is in `scripts/sets/event-sources.fql`.

#![expect(clippy::unwrap_used, reason = "a failure in a helper is a failure of its test")]

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use dunlin_events::Subscription;
use dunlin_kv::{Commit, CommitError, Freshness, ReadError, ReferenceStorage, Snapshot, Storage, Timestamp};
use dunlin_v10::{Request, Service};
use serde_json::{Value, json};

use crate::session::{START, ask, service_over};

struct World {
    storage: Arc<Counting>,
    service: Service,
}

/// Counts snapshots, which is to say transactions.
struct Counting {
    inner: ReferenceStorage,
    snapshots: AtomicUsize,
    /// While this is set, a snapshot that is asked for never comes.
    is_stalled: AtomicBool,
}

#[async_trait]
impl Storage for Counting {
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        self.snapshots.fetch_add(1, Ordering::SeqCst);
        if self.is_stalled.load(Ordering::SeqCst) {
            std::future::pending::<()>().await;
        }
        self.inner.snapshot(freshness).await
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        self.inner.commit(commit).await
    }

    async fn await_write(&self, group: &[u8], time: Timestamp) -> Result<Timestamp, ReadError> {
        self.inner.await_write(group, time).await
    }
}

struct Reader {
    subscription: Subscription,
    events: VecDeque<Value>,
}

fn request(secret: &str, body: &Value) -> Request {
    Request { secret: secret.into(), body: body.to_string().into(), ..Request::default() }
}

impl World {
    async fn new() -> Self {
        let storage = Arc::new(Counting {
            inner: ReferenceStorage::new(START),
            snapshots: AtomicUsize::new(0),
            is_stalled: false.into(),
        });
        let world = Self { service: service_over(storage.clone()), storage };
        let index = "{ terms: [{ field: '.bed', mva: true }], values: [{ field: '.height' }] }";
        world.run(&format!("Collection.create({{ name: 'Plant', indexes: {{ byBed: {index} }} }})")).await;
        world
    }

    async fn run(&self, query: &str) -> Value {
        let request = Request { typecheck: Some(false), ..request("root", &json!({ "query": query })) };
        let mut reply: Value = serde_json::from_slice(&self.service.query(request).await.body).unwrap();
        assert!(reply["error"].is_null(), "{query} gave {reply}");
        reply["data"].take()
    }

    async fn update(&self, id: u32, changes: &[&str]) {
        for change in changes {
            self.run(&format!("Plant.byId('{id}')!.update({{ {change} }})")).await;
        }
    }

    /// A key that may read the plants that `read` allows.
    async fn key(&self, read: &str) -> String {
        let privileges = format!("{{ resource: 'Plant', actions: {{ read: {read} }} }}");
        self.run(&format!("Role.create({{ name: 'visitor', privileges: {privileges} }})")).await;
        self.run("Key.create({ role: 'visitor' }).secret").await.as_str().unwrap().to_owned()
    }

    async fn poll(&self, secret: &str, body: Value) -> Value {
        serde_json::from_slice(&self.service.feed(request(secret, &body)).await.body).unwrap()
    }

    async fn feed(&self, token: &Value) -> Vec<String> {
        briefs(&self.poll("root", json!({ "token": token })).await)
    }

    async fn listen(&self, secret: &str, body: Value) -> Reader {
        let Ok(subscription) = self.service.stream(request(secret, &body)).await else { panic!("{body} is refused") };
        let mut reader = Reader { subscription, events: VecDeque::new() };
        assert_eq!(reader.event().await.unwrap()["type"], "status");
        reader
    }
}

impl Reader {
    async fn event(&mut self) -> Option<Value> {
        while self.events.is_empty() {
            let chunk = tokio::time::timeout(Duration::from_secs(50), self.subscription.next()).await.unwrap()?;
            let lines = str::from_utf8(&chunk).unwrap().split_terminator("\r\n");
            self.events.extend(lines.map(|line| serde_json::from_str::<Value>(line).unwrap()));
        }
        self.events.pop_front()
    }

    async fn take(&mut self, count: usize) -> Vec<String> {
        let mut events = Vec::new();
        while events.len() < count {
            events.push(self.event().await.as_ref().map_or("end".to_owned(), brief));
        }
        events
    }
}

fn brief(event: &Value) -> String {
    let detail = [&event["data"]["@int"], &event["data"], &event["error"]["code"]].into_iter().find_map(Value::as_str);
    format!("{} {}", event["type"].as_str().unwrap(), detail.unwrap_or("?"))
}

fn briefs(page: &Value) -> Vec<String> {
    page["events"].as_array().unwrap_or_else(|| panic!("{page} is no page")).iter().map(brief).collect()
}

#[tokio::test]
async fn a_live_stream_and_a_feed_tell_the_same_story() {
    let world = World::new().await;
    let cases: [(&str, &[&str]); 7] = [
        (
            "Plant.all().map(.height).eventSource()",
            &["add 1", "update 1", "update 5", "update 5", "update 9", "remove 9"],
        ),
        ("Set.single(Plant.byId('1')).eventsOn(.height).map(.height)", &["add 1", "update 5", "update 9", "remove 9"]),
        ("Plant.where(.height > 1 && .height < 9).map(.height).eventSource()", &["add 5", "update 5", "remove 5"]),
        ("Plant.byBed('north').map(.height).eventSource()", &["add 1", "update 5", "remove 5"]),
        ("Plant.byBed('south').eventSource().map(.height)", &["add 1", "update 5", "update 9", "remove 9"]),
        ("Plant.all().eventsOn(.bed[0]).map(.bed![0])", &["add north", "update south", "remove south"]),
        (
            "Plant.all().map(_ => Plant.where(.height == 5).count()).eventSource().where(n => n > 0)",
            &["add 1", "update 1", "remove 1"],
        ),
    ];
    let mut readers = Vec::new();
    for (source, expected) in cases {
        let token = world.run(source).await;
        readers.push((world.listen("root", json!({ "token": token })).await, token, source, expected));
    }
    let live = readers.into_iter().map(|(mut reader, token, source, expected)| {
        tokio::spawn(async move { (reader.take(expected.len()).await, token, source, expected) })
    });
    let live: Vec<_> = live.collect();
    world.run("Plant.create({ id: '1', bed: ['north'], height: 1 })").await;
    world.update(1, &["bed: ['north', 'south']", "height: 5", "bed: ['south']", "height: 9"]).await;
    world.run("let plant = Plant.byId('1')!\nplant.update({ height: 0 })\nplant.delete()").await;
    for task in live {
        let (streamed, token, source, expected) = task.await.unwrap();
        assert_eq!(streamed, expected, "{source}");
        assert_eq!(world.feed(&token).await, expected, "{source}");
    }
}

#[tokio::test]
async fn a_large_transaction_is_sent_whole_and_can_be_resumed_anywhere() {
    let world = World::new().await;
    let token = world.run("Plant.all().map(.height).eventSource()").await;
    let mut reader = world.listen("root", json!({ "token": token })).await;
    world.run("Set.sequence(0, 5000).forEach(n => Plant.create({ height: n }))").await;
    assert_eq!(reader.take(700).await, Vec::from_iter((0..700).map(|n| format!("add {n}"))));
    let cursor = reader.event().await.unwrap()["cursor"].take();
    assert_eq!(reader.take(4299).await.last().unwrap(), "add 4999");

    assert_eq!(world.listen("root", json!({ "token": token, "cursor": cursor })).await.take(1).await, ["add 701"]);
    let page = world.poll("root", json!({ "token": token, "cursor": cursor, "page_size": 4299 })).await;
    assert_eq!((briefs(&page).len(), &page["has_next"]), (4299, &json!(false)));
}

#[tokio::test]
async fn a_page_that_starts_inside_a_transaction_knows_the_whole_of_it() {
    let world = World::new().await;
    let token = world.run("Plant.all().map(.height).eventSource()").await;
    world.run("Set.sequence(1, 21).forEach(n => Plant.create({ id: ID(n), height: n }))").await;
    world.run("Plant.byId('1')!.delete()\nPlant.byId('2')!.update({ height: 0 })").await;
    let expected = Vec::from_iter((1..21).map(|n| format!("add {n}")).chain(["remove 1".into(), "update 0".into()]));
    for size in 1..expected.len() {
        let first = world.poll("root", json!({ "token": token, "page_size": size })).await;
        let rest = world.poll("root", json!({ "token": token, "cursor": first["cursor"], "page_size": 100 })).await;
        assert_eq!([briefs(&first), briefs(&rest)].concat(), expected, "after a page of {size}");
    }
}

#[tokio::test]
async fn a_write_wakes_only_the_streams_that_it_concerns() {
    let world = World::new().await;
    let (sender, mut received) = tokio::sync::mpsc::unbounded_channel();
    for n in 0..100 {
        let set = if n % 2 == 0 { format!("Plant.byBed({n})") } else { format!("Set.single(Plant.byId({n}))") };
        let token = world.run(&format!("{set}.map(_ => {n}).eventSource()")).await;
        let (mut reader, sender) = (world.listen("root", json!({ "token": token })).await, sender.clone());
        tokio::spawn(async move { while sender.send(reader.take(1).await).is_ok() {} });
    }
    // After two rounds, every stream has caught up and is waiting.
    for write in [
        "Set.sequence(0, 100).forEach(n => Plant.create({ id: ID(n), bed: n }))",
        "Plant.all().forEach(.update({ height: 1 }))",
    ] {
        world.run(write).await;
        for _ in 0..100 {
            received.recv().await.unwrap();
        }
    }
    let before = world.storage.snapshots.load(Ordering::SeqCst);
    for (id, expected) in [(8, "update 8"), (9, "update 9")] {
        world.update(id, &["height: 2"]).await;
        assert_eq!(received.recv().await.unwrap(), [expected]);
    }
    let transactions = world.storage.snapshots.load(Ordering::SeqCst) - before;
    assert!(transactions < 30, "two writes caused {transactions} transactions");
}

#[tokio::test]
async fn a_reader_that_takes_nothing_overflows_and_can_resume() {
    let world = World::new().await;
    let token = world.run("Plant.all().map(.height).eventSource()").await;
    let (mut slow, mut quick) =
        (world.listen("root", json!({ "token": token })).await, world.listen("root", json!({ "token": token })).await);
    for n in 0..12 {
        world.run(&format!("Plant.create({{ height: {n}, note: '{}' }}).id", "x".repeat(1_000_000))).await;
        assert_eq!(quick.take(1).await, [format!("add {n}")]);
    }
    assert_eq!(slow.take(2).await, ["error stream_overflow", "end"]);
    assert_eq!(world.listen("root", json!({ "token": token })).await.take(12).await[11], "add 11");
}

#[tokio::test]
async fn a_borrowed_token_or_cursor_shows_only_what_the_reader_may_read() {
    let world = World::new().await;
    let secret = world.key("'plant => plant.height < 5'").await;
    let token = world.run("Plant.all().map(.height).eventSource()").await;
    let mut reader = world.listen(&secret, json!({ "token": token })).await;
    world.run("Plant.create({ id: '1', height: 7 })").await;
    world.update(1, &["height: 1", "height: 2", "height: 8", "height: 9"]).await;
    let expected = ["add 1", "update 2", "remove 2"];
    assert_eq!(reader.take(3).await, expected);

    let cursor = world.poll("root", json!({ "token": token, "page_size": 1 })).await["cursor"].take();
    let page = world.poll(&secret, json!({ "token": token, "cursor": cursor, "page_size": 3 })).await;
    assert_eq!((briefs(&page), &page["has_next"]), (expected.map(String::from).to_vec(), &json!(false)));
}

#[tokio::test]
async fn a_feed_from_before_its_token_leaves_out_what_is_hidden_now() {
    for (history_read, expected) in
        [(false, &["add 2", "add 3", "remove 3"][..]), (true, &["add 1", "add 2", "add 3", "remove 1", "remove 3"])]
    {
        let world = World::new().await;
        let secret = world.key(&format!("'plant => plant.height < 5', history_read: {history_read}")).await;
        world.run("[1, 2, 3].forEach(n => Plant.create({ id: ID(n), height: n }))").await;
        world.update(1, &["height: 8"]).await;
        world.run("Plant.byId('3')!.delete()").await;
        world.run("Plant.create({ height: 9 })").await;
        let poll = async |source: &str| {
            let body = json!({ "token": world.run(source).await, "start_ts": START.micros() });
            briefs(&world.poll(&secret, body).await)
        };
        assert_eq!(poll("Plant.all().map(.height).eventSource()").await, expected);
        // Nor can the set's functions fetch it.
        let fetched = poll("Set.single(Plant.byId('2')).map(_ => Plant.byId('1')?.height ?? 0).eventSource()").await;
        assert_eq!(fetched, [if history_read { "add 1" } else { "add 0" }]);
    }
}

#[tokio::test]
async fn the_slow_streams_of_one_database_leave_room_for_another() {
    let (world, other) = (World::new().await, "root:other:admin");
    world.run("Database.create({ name: 'other' })").await;
    let ask_other = async |query: &str| {
        let reply = world.service.query(request(other, &json!({ "query": query }))).await;
        serde_json::from_slice::<Value>(&reply.body).unwrap()["data"].take()
    };
    ask_other("Collection.create({ name: 'Plant' })").await;
    let token = ask_other("Plant.all().map(.height).eventSource()").await;
    ask_other("Plant.create({ height: 1 })").await;
    let mut quick = world.listen(other, json!({ "token": token })).await;
    let (token, mut readers) = (world.run("Plant.all().eventSource()").await, Vec::new());
    for _ in 0..40 {
        readers.push(world.listen("root", json!({ "token": token })).await);
    }

    let snapshots = || world.storage.snapshots.load(Ordering::SeqCst);
    let (before, mut slow) = (snapshots(), tokio::task::JoinSet::new());
    world.storage.is_stalled.store(true, Ordering::SeqCst);
    for mut reader in readers {
        slow.spawn(async move { reader.event().await });
    }
    while snapshots() < before + 8 {
        tokio::task::yield_now().await;
    }
    world.storage.is_stalled.store(false, Ordering::SeqCst);
    assert_eq!(quick.take(1).await, ["add 1"]);
    assert!(snapshots() - before < 32, "one database began {} transactions", snapshots() - before);
}

#[tokio::test]
async fn a_forged_or_foreign_token_opens_nothing() {
    let world = World::new().await;
    world.run("Database.create({ name: 'other' })").await;
    let token = world.run("Plant.all().eventSource()").await.as_str().unwrap().to_owned();
    let page = world.run("[1, 2].toSet().paginate(1).after").await.as_str().unwrap().to_owned();
    let forged = format!("{}{}{}", &token[..20], if &token[20..21] == "A" { "B" } else { "A" }, &token[21..]);
    for (secret, token, code) in [
        ("root", &forged, "invalid_request"),
        ("root", &page, "invalid_request"),
        ("root:other:admin", &token, "invalid_request"),
        ("root:client", &token, "invalid_request"),
        ("nobody", &token, "unauthorized"),
    ] {
        let body = json!({ "token": token });
        assert_eq!(world.service.stream(request(secret, &body)).await.err().unwrap().error_code, Some(code));
        assert_eq!(world.poll(secret, body).await["error"]["code"], code);
    }
    assert_eq!(ask(&world.service, &format!("Set.paginate('{token}')")).await["error"]["code"], "invalid_cursor");
}

#[tokio::test]
async fn a_stream_ends_with_what_it_stands_on() {
    let cases = [
        ("Key.all().forEach(.delete())\nPlant.create({ height: 1 })", "error permission_loss"),
        ("Role.byName('visitor')!.update({ privileges: [] })", "error permission_loss"),
        ("Plant.definition.update({ indexes: { byBed: null } })", "error invalid_index_invocation"),
    ];
    for (loss, expected) in cases {
        let world = World::new().await;
        let secret = world.key("true").await;
        let set = if loss.contains("byBed") { "Plant.byBed('north')" } else { "Plant.all()" };
        let token = world.run(&format!("{set}.map(.height).eventSource()")).await;
        let mut reader = world.listen(&secret, json!({ "token": token })).await;
        world.run("Plant.create({ bed: 'north', height: 3 })").await;
        assert_eq!(reader.take(1).await, ["add 3"]);
        world.run(loss).await;
        assert_eq!(reader.take(2).await, [expected, "end"], "{loss}");
    }
}

#[tokio::test]
async fn a_stream_outlives_the_rebuilding_of_its_index() {
    let world = World::new().await;
    let token = world.run("Plant.byBed('north').map(.height).eventSource()").await;
    let mut reader = world.listen("root", json!({ "token": token })).await;
    world.run("Plant.create({ id: '1', bed: 'north', height: 1 })").await;
    assert_eq!(reader.take(1).await, ["add 1"]);
    world.run("Plant.definition.update({ indexes: { byBed: { values: [{ field: '.ts' }] } } })").await;
    for height in 2..5 {
        world.update(1, &[&format!("height: {height}")]).await;
        assert_eq!(reader.take(1).await, [format!("update {height}")]);
    }
}

#[tokio::test]
async fn a_failure_ends_a_stream_and_a_page_and_the_next_page_goes_on() {
    let world = World::new().await;
    let token = world.run("Plant.all().map(p => if (p.height == 1) abort('tall') else p.height).eventSource()").await;
    let writing = world.run("Plant.all().map(.delete().id).eventSource()").await;
    world.run("[0, 1, 2].forEach(n => Plant.create({ height: n }))").await;
    assert_eq!(world.listen("root", json!({ "token": token })).await.take(3).await, ["add 0", "error abort", "end"]);

    let page = world.poll("root", json!({ "token": token })).await;
    assert_eq!(page["events"][1]["error"], json!({ "code": "abort", "message": "Query aborted.", "abort": "tall" }));
    assert_eq!(briefs(&world.poll("root", json!({ "token": token, "cursor": page["cursor"] })).await), ["add 2"]);
    assert_eq!(world.feed(&writing).await, ["error invalid_effect"]);
}

#[tokio::test]
async fn a_start_must_lie_within_the_kept_history() {
    let world = World::new().await;
    world.run("Plant.create({ height: 1 })").await;
    let token = world.run("Plant.all().map(.height).eventSource()").await;
    let earlier = json!({ "token": token, "start_ts": START.micros() });
    assert_eq!(briefs(&world.poll("root", earlier.clone()).await), ["add 1"]);
    assert_eq!(
        world.service.stream(request("root", &earlier)).await.err().unwrap().error_code,
        Some("invalid_request")
    );
    for start_ts in [i64::MIN, i64::MAX] {
        let events = briefs(&world.poll("root", json!({ "token": token, "start_ts": start_ts })).await);
        assert_eq!(events.len(), usize::from(start_ts < 0));
    }

    world.storage.inner.advance(Duration::from_mins(10));
    let cursor = world.poll("root", json!({ "token": token })).await["cursor"].take();
    world.storage.inner.advance(Duration::from_mins(10));
    assert_eq!(world.feed(&token).await, ["error invalid_stream_start_time"]);
    let mut reader = world.listen("root", json!({ "token": token })).await;
    assert_eq!(reader.take(2).await, ["error invalid_stream_start_time", "end"]);
    assert!(briefs(&world.poll("root", json!({ "token": token, "cursor": cursor })).await).is_empty());
}

#[tokio::test]
async fn tokens_and_cursors_keep_their_format() {
    let world = World::new().await;
    let token = world.run("Plant.byBed('north').eventsOn(.height).map(.height)").await;
    world.run("Plant.create({ id: '1', bed: 'north', height: 1 })").await;
    let cursor = world.poll("root", json!({ "token": token })).await["events"][0]["cursor"].take();
    let signed = "AQAGuhaURyPoAAICAQxoZWlnaHQKAgAAAIAQAQpieUJlZAIFCm5vcnRoAAAAEg4uaGVpZ2h0ADrNC-epR17Ad7N7-IhALzGzOaXdN2i0gNZNYg5pEwmV";
    assert_eq!(json!([token, cursor]), json!([signed, "AQAGuhaURyfQAAAEAAAAAAAAAAAB"]));
}
