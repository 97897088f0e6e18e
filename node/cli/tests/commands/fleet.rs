//! Small topologies, and the processes that `cluster up` runs for them.

use std::io::{Write, read_to_string};
use std::net::TcpStream;
use std::process::Command;

use serde::Deserialize;
use serde_json::Value;

use crate::support::{Place, Process};

/// An entry of `cluster.json`.
#[derive(Deserialize)]
pub struct Node {
    pub name: String,
    pub role: String,
    pub replica: String,
    pub url: String,
    pub pid: u32,
    pub command: Vec<String>,
}

impl Node {
    pub fn is_listening(&self) -> bool {
        TcpStream::connect(self.url.trim_start_matches("http://")).is_ok()
    }

    pub fn ping(&self, scope: &str) -> String {
        exchange(&self.url, &format!("GET /ping?scope={scope}"), "", "")
    }

    /// Runs its command, far from the data directory and with no environment.
    pub fn revive(&self) -> Process {
        Process::spawn(Command::new(&self.command[0]).args(&self.command[1..]).env_clear().current_dir("/")).ready()
    }
}

/// The whole response, head and body. Each of `headers` ends in a line break.
pub fn exchange(url: &str, request: &str, headers: &str, body: &str) -> String {
    let mut stream = TcpStream::connect(url.trim_start_matches("http://")).unwrap();
    let fixed = format!("host: test\r\nconnection: close\r\ncontent-length: {}\r\n", body.len());
    stream.write_all(format!("{request} HTTP/1.1\r\n{fixed}{headers}\r\n{body}").as_bytes()).unwrap();
    read_to_string(stream).unwrap()
}

pub fn manifest(place: &Place) -> Value {
    serde_json::from_str(&place.read("dunlin-data/cluster.json")).unwrap()
}

pub fn nodes(place: &Place) -> Vec<Node> {
    processes(place).filter(|node| node.role != "coordinator").collect()
}

pub fn coordinators(place: &Place) -> Vec<Node> {
    processes(place).filter(|node| node.role == "coordinator").collect()
}

fn processes(place: &Place) -> impl Iterator<Item = Node> + use<> {
    Vec::deserialize(&manifest(place)["processes"]).unwrap().into_iter()
}

/// A topology of `groups`, each with its name and, for each of its clusters, the nodes of the one replica.
pub fn topology(groups: &[(&str, &[&str])]) -> String {
    let mut text = "region_groups:\n".to_owned();
    for (group, (name, clusters)) in groups.iter().enumerate() {
        text += &format!("  {name}:\n");
        for (number, nodes) in (1..).zip(*clusters) {
            let replica = format!("provider: aws, zone: a, cidr: 10.{group}.{number}.0/24, machine: small, {nodes}");
            text += &format!("    cluster-{number}:\n      replica-1: {{ {replica} }}\n");
        }
    }
    text
}
