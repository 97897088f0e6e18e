//! `vectors.json` holds two public keys, and JWTs that Node's `crypto` signed with them.

mod guard;
mod signatures;

use std::sync::{Arc, LazyLock};

use parking_lot::Mutex;
use serde_json::{Value as Json, json};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpListener;

static VECTORS: LazyLock<Json> = LazyLock::new(|| serde_json::from_str(include_str!("vectors.json")).expect("JSON"));

fn jwt(name: &str) -> &'static str {
    VECTORS["jwts"][name].as_str().expect("a known JWT")
}

fn key_set(names: &[&str]) -> String {
    json!({ "keys": names.iter().map(|name| &VECTORS["keys"][name]).collect::<Vec<_>>() }).to_string()
}

fn ok(body: &str) -> String {
    format!("HTTP/1.1 200 OK\r\ncontent-length: {}\r\n\r\n{body}", body.len())
}

/// A server on a loopback address that gives every connection the same reply, and leaves it open.
struct Server {
    port: u16,
    url: String,
    /// The reply, and how many connections there have been.
    state: Arc<Mutex<(String, usize)>>,
}

impl Server {
    async fn start(host: &str, reply: String) -> Self {
        let listener = TcpListener::bind((host, 0)).await.expect("a loopback port");
        let address = listener.local_addr().expect("a bound address");
        let state = Arc::new(Mutex::new((reply, 0)));
        let server = Self { port: address.port(), url: format!("http://{address}/keys"), state: state.clone() };
        tokio::spawn(async move {
            let mut open = Vec::new();
            while let Ok((mut stream, _)) = listener.accept().await {
                state.lock().1 += 1;
                _ = stream.read(&mut [0; 4096]).await;
                let reply = state.lock().0.clone();
                _ = stream.write_all(reply.as_bytes()).await;
                open.push(stream);
            }
        });
        server
    }

    fn reply(&self, reply: String) {
        self.state.lock().0 = reply;
    }

    fn connections(&self) -> usize {
        self.state.lock().1
    }
}
