//! Faults that a real node cannot be made to show on demand. The rest of the interface is tested in `tests/drivers`.

use std::future::pending;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use axum::http::{Request, StatusCode};
use axum::response::Response;
use bytes::Bytes;
use dunlin_host::SystemHost;
use serde_json::{Value, json};
use tokio::io::AsyncReadExt;
use tokio::net::{TcpListener, TcpSocket};
use tokio::sync::{Notify, oneshot};

use crate::headers::{ANSWERED_BY, SNAPSHOT_FLOORS, TXN_TIME, WROTE};
use crate::relay::decline;
use crate::response::json_response;
use crate::server::{Handler, SHUTDOWN_GRACE, serve};
use crate::{Client, Proxy};

/// A node that reports its name and the floor it was given. Request headers script the rest of its reply.
#[derive(Default)]
struct Scripted {
    name: usize,
    requests: AtomicUsize,
    is_unready: AtomicBool,
    holding: Notify,
    release: Notify,
}

impl Handler for Arc<Scripted> {
    type Connection = ();

    async fn handle(&self, (): &(), request: Request<Bytes>) -> Response {
        if let Some(response) = decline(request.headers(), || !self.is_unready.load(SeqCst)) {
            return response;
        }
        self.requests.fetch_add(1, SeqCst);
        let headers = request.headers();
        assert!(!headers.contains_key("panic"), "the test asked for a panic");
        if headers.contains_key("hold") {
            self.holding.notify_one();
            self.release.notified().await;
        }
        let floor = headers.get(SNAPSHOT_FLOORS).map(|floor| floor.to_str().unwrap());
        let mut response = json_response(StatusCode::OK, json!({ "node": self.name, "floor": floor }).to_string());
        for name in [TXN_TIME, WROTE, ANSWERED_BY] {
            response.headers_mut().extend(headers.get(&name).map(|value| (name, value.clone())));
        }
        response
    }
}

async fn listen() -> (TcpListener, SocketAddr) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = listener.local_addr().unwrap();
    (listener, address)
}

async fn node(name: usize) -> (Arc<Scripted>, SocketAddr) {
    let (listener, address) = listen().await;
    let node = Arc::new(Scripted { name, ..Scripted::default() });
    tokio::spawn(serve(listener, node.clone(), Arc::new(SystemHost), pending(), SHUTDOWN_GRACE));
    (node, address)
}

/// A node that dies after reading up to `last_byte` of its first request.
async fn dying_node(last_byte: u8) -> SocketAddr {
    let (listener, address) = listen().await;
    tokio::spawn(async move {
        let (mut stream, _) = listener.accept().await.unwrap();
        while stream.read_u8().await.unwrap() != last_byte {}
    });
    address
}

/// A port that refuses connections for as long as the socket is kept.
fn dead_node() -> (TcpSocket, SocketAddr) {
    let socket = TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

async fn proxy(nodes: &[SocketAddr]) -> (Arc<Proxy>, SocketAddr) {
    let (listener, address) = listen().await;
    let (proxy, urls) = (Proxy::new(), nodes.iter().map(|node| format!("http://{node}")).collect::<Vec<_>>());
    proxy.set_nodes(&urls);
    urls.iter().for_each(|url| proxy.set_ready(url, true));
    tokio::spawn(proxy.clone().serve(listener, Arc::new(SystemHost), pending()));
    (proxy, address)
}

fn connect(address: SocketAddr) -> Client {
    Client::new(&format!("http://{address}"), "secret").unwrap()
}

async fn ask(client: &Client, headers: &[(&str, &str)]) -> (u16, Value) {
    let headers: Vec<_> = headers.iter().map(|&(name, value)| (name, value.to_owned())).collect();
    let answer = client.query("1", &headers).await.unwrap();
    (answer.status, answer.body)
}

#[tokio::test]
async fn a_panic_is_a_500_and_the_server_carries_on() {
    let client = connect(node(0).await.1);
    let (status, body) = ask(&client, &[("panic", "")]).await;
    assert_eq!((status, &body["error"]["code"]), (500, &json!("internal_error")));
    assert_eq!(ask(&client, &[]).await.0, 200);
}

/// A listener that never accepts is what a frozen process leaves. The slow request is the older, so it would fail first.
#[tokio::test]
async fn a_frozen_node_loses_its_request_and_a_slow_one_keeps_it() {
    let ((slow, slow_address), (_frozen, frozen_address)) = (node(0).await, listen().await);
    let client = connect(proxy(&[slow_address]).await.1);
    let held = tokio::spawn(async move { ask(&client, &[("hold", "")]).await });
    slow.holding.notified().await;

    let (status, body) = ask(&connect(proxy(&[frozen_address]).await.1), &[]).await;
    assert!(status == 503 && body.to_string().contains("may or may not"), "{status} {body}");
    slow.release.notify_one();
    assert_eq!(held.await.unwrap().0, 200);
}

#[tokio::test]
async fn shutdown_lets_a_request_in_progress_finish() {
    let (listener, address) = listen().await;
    let node = Arc::new(Scripted::default());
    let (stop, stopped) = oneshot::channel::<()>();
    let server = tokio::spawn(serve(
        listener,
        node.clone(),
        Arc::new(SystemHost),
        async { stopped.await.unwrap() },
        SHUTDOWN_GRACE,
    ));
    let request = tokio::spawn(async move { ask(&connect(address), &[("hold", "")]).await });

    node.holding.notified().await;
    stop.send(()).unwrap();
    while connect(address).status().await.is_ok() {}
    assert!(!server.is_finished());
    node.release.notify_one();
    assert_eq!(request.await.unwrap().0, 200);
    server.await.unwrap();
}

#[tokio::test]
async fn connections_are_spread_over_ready_nodes_and_stay_put() {
    let nodes = [node(0).await.1, node(1).await.1, node(2).await.1];
    let (proxy, address) = proxy(&nodes).await;
    proxy.set_ready(&format!("http://{}", nodes[1]), false);
    for expected in [0, 2, 0, 2] {
        let client = connect(address);
        for _ in 0..3 {
            assert_eq!(ask(&client, &[]).await.1["node"], expected);
        }
    }
}

#[tokio::test]
async fn a_request_that_a_node_never_read_whole_goes_to_another() {
    let (_socket, refusing) = dead_node();
    for first in [refusing, dying_node(b'{').await] {
        let (survivor, second) = node(1).await;
        let (status, _) = ask(&connect(proxy(&[first, second]).await.1), &[]).await;
        assert_eq!((status, survivor.requests.load(SeqCst)), (200, 1));
    }
}

#[tokio::test]
async fn a_request_that_a_dying_node_had_read_is_never_sent_again() {
    let (survivor, second) = node(1).await;
    let client = connect(proxy(&[dying_node(b'}').await, second]).await.1);
    let (status, body) = ask(&client, &[]).await;
    assert_eq!((status, &body["error"]["code"], survivor.requests.load(SeqCst)), (503, &json!("time_out"), 0));
    assert_eq!(ask(&client, &[]).await.1["node"], 1);
}

#[tokio::test]
async fn with_every_node_dead_the_endpoint_still_answers() {
    let (_socket, refusing) = dead_node();
    assert_eq!(ask(&connect(proxy(&[refusing, refusing]).await.1), &[]).await.0, 503);
}

#[tokio::test]
async fn an_unready_node_gets_a_request_only_when_no_other_takes_it() {
    let ((first, first_address), (second, second_address)) = (node(0).await, node(1).await);
    let client = connect(proxy(&[first_address, second_address]).await.1);
    first.is_unready.store(true, SeqCst);
    assert_eq!(ask(&client, &[]).await.1["node"], 1);
    second.is_unready.store(true, SeqCst);
    assert_eq!(ask(&client, &[]).await.0, 200);
    assert_eq!(first.requests.load(SeqCst) + second.requests.load(SeqCst), 2);
}

#[tokio::test]
async fn a_write_raises_its_cluster_s_floor_for_all_and_a_read_only_for_its_own_connection() {
    let (_, address) = proxy(&[node(0).await.1, node(1).await.1]).await;
    let (first, second) = (connect(address), connect(address));
    for (cluster, time) in [("a", "70"), ("b", "20")] {
        ask(&first, &[(ANSWERED_BY.as_str(), cluster), (TXN_TIME.as_str(), time), (WROTE.as_str(), "true")]).await;
    }
    ask(&first, &[(ANSWERED_BY.as_str(), "a"), (TXN_TIME.as_str(), "90")]).await;
    assert_eq!(ask(&second, &[(SNAPSHOT_FLOORS.as_str(), "a=500")]).await.1["floor"], "a=70,b=20");
    assert_eq!(ask(&first, &[]).await.1["floor"], "a=90,b=20");
}
