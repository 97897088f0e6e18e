//! How the server treats connections: its timeouts, its cap, clients that leave, and its own stopping.
//!
//! Each test of a timeout makes that one short and leaves the others far longer than it is prepared to wait.

use std::convert::Infallible;
use std::future::pending;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use async_trait::async_trait;
use axum::body::Body;
use axum::http::Request;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use dunlin_host::SystemHost;
use futures_util::{StreamExt, stream};
use http_body_util::Full;
use hyper::client::conn::http2::{self, SendRequest};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Notify;
use tokio::task::JoinHandle;

use crate::server::{Handler, serve};
use crate::{Client, HttpSettings, Listener, Monitored, Proxy, RootSecrets, headers};

const HOUR_MS: u64 = 3_600_000;
const PATIENT: HttpSettings = HttpSettings {
    header_timeout_ms: HOUR_MS,
    body_timeout_ms: HOUR_MS,
    idle_timeout_ms: HOUR_MS,
    max_connections: 64,
};
const PLAIN: &str = "GET /plain HTTP/1.1\r\n\r\n";

#[derive(Default)]
struct Desk {
    holding: Notify,
    release: Notify,
    dropped: Notify,
    stop: Notify,
    is_draining: AtomicBool,
}

struct Held(Arc<Desk>);

impl Drop for Held {
    fn drop(&mut self) {
        self.0.dropped.notify_one();
    }
}

impl Handler for Arc<Desk> {
    type Connection = ();

    async fn handle(&self, (): &(), request: Request<Bytes>) -> Response {
        match request.uri().path() {
            "/hold" => {
                let _held = Held(self.clone());
                self.holding.notify_one();
                self.release.notified().await;
            }
            "/stream" => {
                let events = stream::once(async { "event" }).chain(stream::pending());
                let held = Held(self.clone());
                return Response::new(Body::from_stream(
                    events.map(move |event| (&held, Ok::<_, Infallible>(event)).1),
                ));
            }
            "/secret" => return headers::secret(request.headers()).unwrap_or_default().into_response(),
            _ => {}
        }
        "done".into_response()
    }
}

#[async_trait]
impl Monitored for Desk {
    fn is_ready(&self) -> bool {
        true
    }

    fn is_draining(&self) -> bool {
        self.is_draining.load(SeqCst)
    }

    async fn metrics(&self) -> String {
        String::new()
    }
}

async fn listen(settings: HttpSettings, root_secrets: Option<RootSecrets>) -> (Listener, SocketAddr) {
    let socket = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = socket.local_addr().unwrap();
    (Listener { settings, root_secrets, ..socket.into() }, address)
}

fn start(listener: Listener) -> (Arc<Desk>, JoinHandle<()>) {
    let desk = Arc::new(Desk::default());
    let (stopper, listener) = (desk.clone(), Listener { process: Some(desk.clone()), ..listener });
    let stop = async move { stopper.stop.notified().await };
    (desk.clone(), tokio::spawn(serve(listener, desk, Arc::new(SystemHost), stop, Duration::from_millis(HOUR_MS))))
}

async fn server(settings: HttpSettings) -> (Arc<Desk>, SocketAddr) {
    let (listener, address) = listen(settings, None).await;
    (start(listener).0, address)
}

async fn proxy(node: SocketAddr, root_secrets: Option<RootSecrets>) -> SocketAddr {
    let ((listener, address), proxy) = (listen(PATIENT, root_secrets).await, Proxy::new());
    proxy.set_nodes(&[format!("http://{node}")]);
    tokio::spawn(proxy.serve(listener, Arc::new(SystemHost), pending()));
    address
}

async fn in_time<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(120), future).await.unwrap()
}

async fn send(address: SocketAddr, text: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).await.unwrap();
    stream.write_all(text.as_bytes()).await.unwrap();
    stream
}

/// What arrives up to and including `end`.
async fn read_until(stream: &mut TcpStream, end: &str) -> String {
    let mut text = String::new();
    while !text.ends_with(end) {
        text.push(in_time(stream.read_u8()).await.unwrap().into());
    }
    text
}

/// What arrives before the server closes the connection.
async fn rest(mut stream: TcpStream) -> String {
    let mut text = String::new();
    in_time(stream.read_to_string(&mut text)).await.unwrap();
    text
}

async fn connect_http2(address: SocketAddr) -> (SendRequest<Full<Bytes>>, JoinHandle<hyper::Result<()>>) {
    let stream = TokioIo::new(TcpStream::connect(address).await.unwrap());
    let (sender, connection) = http2::handshake(TokioExecutor::new(), stream).await.unwrap();
    (sender, tokio::spawn(connection))
}

fn get(path: &str) -> Request<Full<Bytes>> {
    Request::get(format!("http://test{path}")).body(Full::default()).unwrap()
}

#[tokio::test]
async fn unfinished_headers_end_a_connection_and_idleness_does_not() {
    let (_, address) = server(HttpSettings { header_timeout_ms: 300, ..PATIENT }).await;
    let mut kept = send(address, PLAIN).await;
    read_until(&mut kept, "done").await;
    let (silent, slow) = (send(address, "").await, send(address, "GET /plain HTTP/1.1\r\nhost: te").await);
    assert_eq!([rest(silent).await, rest(slow).await], ["", ""]);

    kept.write_all(PLAIN.as_bytes()).await.unwrap();
    read_until(&mut kept, "done").await;
    kept.write_all(b"GET /plain HT").await.unwrap();
    assert_eq!(rest(kept).await, "");
}

#[tokio::test]
async fn an_unfinished_body_is_refused() {
    let (_, address) = server(HttpSettings { body_timeout_ms: 50, ..PATIENT }).await;
    let reply = rest(send(address, "POST /plain HTTP/1.1\r\ncontent-length: 9\r\n\r\nhalf").await).await;
    assert!(reply.starts_with("HTTP/1.1 400") && reply.contains("did not arrive in time"), "{reply}");
}

#[tokio::test]
async fn idle_connections_are_closed_and_busy_ones_are_not() {
    let (desk, address) = server(HttpSettings { idle_timeout_ms: 50, ..PATIENT }).await;
    let mut busy = send(address, "GET /hold HTTP/1.1\r\n\r\n").await;
    desk.holding.notified().await;
    // Several timeouts pass meanwhile.
    for _ in 0..2 {
        assert!(rest(send(address, PLAIN).await).await.ends_with("done"));
        let (mut sender, connection) = connect_http2(address).await;
        assert_eq!(sender.send_request(get("/plain")).await.unwrap().status(), 200);
        in_time(connection).await.unwrap().unwrap();
    }
    desk.release.notify_one();
    assert!(!read_until(&mut busy, "done").await.contains("connection: close"));
}

#[tokio::test]
async fn a_connection_over_the_cap_waits_for_another_to_close() {
    let (_, address) = server(HttpSettings { max_connections: 1, ..PATIENT }).await;
    let (mut first, mut second) = (send(address, "").await, send(address, PLAIN).await);
    for _ in 0..20 {
        first.write_all(PLAIN.as_bytes()).await.unwrap();
        read_until(&mut first, "done").await;
    }
    assert_eq!(second.try_read(&mut [0]).unwrap_err().kind(), std::io::ErrorKind::WouldBlock);
    drop(first);
    read_until(&mut second, "done").await;
}

#[tokio::test]
async fn a_client_that_hangs_up_cancels_its_request_or_its_stream() {
    let (desk, direct) = server(PATIENT).await;
    for address in [direct, proxy(direct, None).await] {
        let client = send(address, "GET /hold HTTP/1.1\r\n\r\n").await;
        desk.holding.notified().await;
        drop(client);
        in_time(desk.dropped.notified()).await;

        let (mut sender, _connection) = connect_http2(address).await;
        let reply = sender.send_request(get("/hold"));
        desk.holding.notified().await;
        drop(reply);
        in_time(desk.dropped.notified()).await;

        read_until(&mut send(address, "GET /stream HTTP/1.1\r\n\r\n").await, "event").await;
        in_time(desk.dropped.notified()).await;
    }
}

#[tokio::test]
async fn a_stopping_server_sheds_busy_connections_breaks_streams_and_warns_relays() {
    let (listener, address) = listen(PATIENT, None).await;
    let (desk, server) = start(listener);
    let client = Client::new(&format!("http://{}", proxy(address, None).await), "").unwrap();
    let mut events = client.request("GET", "/stream", &[], Bytes::new()).await.unwrap();
    assert_eq!(events.chunk().await.unwrap().unwrap(), "event");
    let mut idle = send(address, PLAIN).await;
    let mut relay = send(address, "GET /plain HTTP/1.1\r\ndunlin-if-ready: true\r\n\r\n").await;
    read_until(&mut idle, "done").await;
    read_until(&mut relay, "done").await;

    desk.is_draining.store(true, SeqCst);
    assert!(rest(send(address, PLAIN).await).await.contains("connection: close"));
    desk.stop.notify_one();
    assert!(in_time(events.chunk()).await.is_err());
    assert_eq!(rest(idle).await, "");
    assert!(rest(relay).await.contains(&format!("{}: true", headers::DECLINED)));
    in_time(server).await.unwrap();
}

#[tokio::test]
async fn routes_see_the_original_root_secret_and_the_next_server_the_one_sent() {
    let rotated = |original, accepted: &[&str]| {
        let secrets = RootSecrets::new(original);
        assert!(secrets.accept(accepted.iter().map(|&secret| secret.to_owned()).collect()));
        Some(secrets)
    };
    let (listener, node) = listen(PATIENT, rotated("old", &["new", "next"])).await;
    start(listener);
    for address in [node, proxy(node, rotated("older", &["new"])).await] {
        for (sent, seen) in [("new", "old"), ("next:shop:admin", "old:shop:admin"), ("old:admin", ""), ("key", "key")] {
            let client = Client::new(&format!("http://{address}"), sent).unwrap();
            let reply = client.request("GET", "/secret", &[], Bytes::new()).await.unwrap();
            assert_eq!(reply.bytes().await.unwrap(), seen);
        }
    }
}
