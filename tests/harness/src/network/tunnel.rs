//! The proxy's end of `routing.peer_proxy`. It leads only to the peer ports of its own cluster.

use std::fs;
use std::net::Ipv4Addr;
use std::path::PathBuf;
use std::sync::Arc;

use serde::Deserialize;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::Mutex;

use super::link::{Link, Rules};
use crate::Result;

const MAX_REQUEST_BYTES: usize = 1024;

/// The ports file of `cluster up`, which only grows.
pub struct Directory {
    path: PathBuf,
    copy: Mutex<Ports>,
}

#[derive(Default, Deserialize)]
struct Ports {
    nodes: Vec<ProcessPorts>,
}

#[derive(Deserialize)]
struct ProcessPorts {
    name: String,
    peer: u16,
}

impl Directory {
    pub fn new(path: PathBuf) -> Self {
        Self { path, copy: Mutex::default() }
    }

    async fn name(&self, port: u16) -> Option<String> {
        let mut copy = self.copy.lock().await;
        if copy.nodes.iter().all(|process| process.peer != port) {
            *copy = serde_json::from_slice(&fs::read(&self.path).ok()?).ok()?;
        }
        copy.nodes.iter().find(|process| process.peer == port).map(|process| process.name.clone())
    }
}

pub async fn serve(mut near: TcpStream, rules: Rules, directory: Arc<Directory>) -> Result<()> {
    let request = read_request(&mut near).await?;
    let (from, port) = parse(&request).ok_or("a request is not a peer's CONNECT")?;
    let Some(to) = directory.name(port).await else {
        return Ok(near.write_all(b"HTTP/1.1 403 Forbidden\r\n\r\n").await?);
    };
    let link = Link::new(&rules, from, &to);
    let (mut out, mut back) = (link.clone(), link.reversed());
    let dial = async {
        out.cross().await;
        let far = TcpStream::connect((Ipv4Addr::LOCALHOST, port)).await;
        back.cross().await;
        far
    };
    let far = tokio::select! {
        biased;
        // The caller sends nothing before the answer, so it has given up.
        _ = near.read_u8() => return Ok(()),
        far = dial => far,
    };
    let Ok(far) = far else { return Ok(near.write_all(b"HTTP/1.1 502 Bad Gateway\r\n\r\n").await?) };
    near.write_all(b"HTTP/1.1 200 OK\r\n\r\n").await?;
    link.carry(near, far).await
}

async fn read_request(stream: &mut TcpStream) -> Result<String> {
    let (mut request, mut stream) = (Vec::new(), stream.take(MAX_REQUEST_BYTES as u64));
    while !request.ends_with(b"\r\n\r\n") {
        if stream.read_buf(&mut request).await? == 0 {
            return Err("a request is cut short".into());
        }
    }
    Ok(String::from_utf8(request)?)
}

/// The name of the caller, and the loopback port that it asks for.
fn parse(request: &str) -> Option<(&str, u16)> {
    let (port, _) = request.strip_prefix("CONNECT 127.0.0.1:")?.split_once(' ')?;
    let name = request.lines().find_map(|line| line.strip_prefix("User-Agent: dunlin (")?.strip_suffix(')'))?;
    Some((name, port.parse().ok()?))
}
