//! Streams of documents and sets.

#![expect(clippy::unwrap_used, reason = "a failure in a helper is a failure of its test")]

use std::time::Duration;

use dunlin_events::Subscription;
use serde_json::{Value, json};

use crate::session::Session;

const FERRY: &str = "Ref(Collection('Ferry'), '1')";

async fn harbour() -> Session {
    let session = Session::new();
    session.ask("[CreateCollection({ name: 'Ferry' }), CreateCollection({ name: 'Barge' })]").await;
    let fields = "terms: [{ field: ['data', 'port'] }], values: [{ field: ['data', 'seats'] }]";
    session
        .ask(&format!(
            "CreateIndex({{ name: 'in_port', source: [Collection('Ferry'), Collection('Barge')], {fields} }})"
        ))
        .await;
    session
}

/// The next `count` events after the start.
async fn take(stream: &mut Subscription, count: usize) -> Vec<Value> {
    let mut events = Vec::<Value>::new();
    while events.len() < count {
        let chunk = tokio::time::timeout(Duration::from_secs(50), stream.next()).await.unwrap().unwrap();
        events.extend(str::from_utf8(&chunk).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()));
        events.retain(|event| event["type"] != "start");
    }
    events
}

/// The type of each event, and these parts of it.
fn parts(events: &[Value], pointers: &[&str]) -> Value {
    let part = |event: &Value, pointer| event["event"].pointer(pointer).cloned().unwrap_or_default();
    let row = |event: &Value| {
        [event["type"].clone()].into_iter().chain(pointers.iter().map(|it| part(event, it))).collect::<Value>()
    };
    events.iter().map(row).collect()
}

#[tokio::test]
async fn a_document_stream_has_versions_and_rewrites() {
    let session = harbour().await;
    let mut stream = session.listen("root", FERRY, "action, document,diff,prev").await.unwrap();
    let ts = session.ask(&format!("Create({FERRY}, {{ data: {{ port: 'Voe', seats: 1 }} }})")).await.0["ts"]
        .as_i64()
        .unwrap()
        - 5;
    session.ask(&format!("Update({FERRY}, {{ data: {{ seats: 2 }} }})")).await;
    session.ask(&format!("Insert({FERRY}, {ts}, 'create', {{ data: {{ seats: 9 }} }})")).await;
    session.ask(&format!("Remove({FERRY}, {ts}, 'create')")).await;
    session.ask(&format!("Delete({FERRY})")).await;
    let events = take(&mut stream, 5).await;
    let expected = json!([
        ["version", "create", 1, { "port": "Voe", "seats": 1 }, null],
        ["version", "update", 2, { "seats": 2 }, 1],
        ["history_rewrite", "create", 9, { "seats": 9 }, null],
        ["history_rewrite", "create", null, null, null],
        ["version", "delete", 2, null, 2],
    ]);
    assert_eq!(parts(&events, &["/action", "/document/data/seats", "/diff/data", "/prev/data/seats"]), expected);
    assert_eq!(events[2]["event"]["document"]["ts"], ts);
}

#[tokio::test]
async fn a_set_stream_merges_its_sources_in_commit_order() {
    let session = harbour().await;
    let mut stream = session.listen("root", "Match(Index('in_port'), 'Voe')", "action,index").await.unwrap();
    session.ask("Create(Collection('Barge'), { data: { port: 'Voe', seats: 1 } })").await;
    session.ask(&format!("Create({FERRY}, {{ data: {{ port: 'Voe', seats: 2 }} }})")).await;
    let mut events = take(&mut stream, 2).await;
    session.ask("Create(Collection('Barge'), { data: { port: 'Brae', seats: 3 } })").await;
    session.ask(&format!("Update({FERRY}, {{ data: {{ seats: 4 }} }})")).await;
    session.ask("Create(Collection('Barge'), { data: { port: 'Voe', seats: 5 } })").await;
    events.extend(take(&mut stream, 3).await);
    let expected =
        json!([["set", "add", 1], ["set", "add", 2], ["set", "remove", 2], ["set", "add", 4], ["set", "add", 5]]);
    assert_eq!(parts(&events, &["/action", "/index/values/0"]), expected);
}

#[tokio::test]
async fn a_stream_shows_what_its_role_may_read_until_its_key_goes() {
    let session = harbour().await;
    let read = "Query(ref => LT(Select(['data', 'seats'], Get(ref)), 5))";
    session.ask(&format!("CreateRole({{ name: 'clerk', privileges: [{{ resource: Collection('Ferry'), actions: {{ read: {read} }} }}] }})")).await;
    let key = session.ask("CreateKey({ role: Role('clerk') })").await.0;
    let mut stream = session.listen(key["secret"].as_str().unwrap(), FERRY, "document,prev").await.unwrap();
    session.ask(&format!("Create({FERRY}, {{ data: {{ seats: 7 }} }})")).await;
    session.ask(&format!("Update({FERRY}, {{ data: {{ seats: 3 }} }})")).await;
    assert_eq!(
        parts(&take(&mut stream, 1).await, &["/document/data/seats", "/prev/data"]),
        json!([["version", 3, null]])
    );

    session.ask(&format!("Do(Foreach(Paginate(Keys()), key => Delete(key)), Update({FERRY}, {{}}))")).await;
    assert_eq!(parts(&take(&mut stream, 1).await, &["/code"]), json!([["error", "permission denied"]]));
    assert_eq!(stream.next().await, None);
}

#[tokio::test]
async fn only_a_document_or_a_plain_set_can_be_streamed() {
    let session = harbour().await;
    for (secret, query, fields, code) in [
        ("root", "Collection('Ferry')", "action", "invalid argument"),
        ("root", "Union(Documents(Collection('Ferry')), Documents(Collection('Barge')))", "action", "invalid argument"),
        ("root", "Ref(Collection('Raft'), '1')", "action", "invalid ref"),
        ("root", "Create(Collection('Ferry'))", "action", "invalid expression"),
        ("root", FERRY, "action,colour", "invalid url parameter"),
        ("nobody", FERRY, "action", "unauthorized"),
    ] {
        assert_eq!(session.listen(secret, query, fields).await.err().unwrap().error_code, Some(code), "{query}");
    }
}
