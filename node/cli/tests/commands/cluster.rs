//! `dunlin cluster up` and `dunlin topology check`.

use std::io::{Write, read_to_string};
use std::net::TcpStream;
use std::process::Command;

use nix::sys::signal::Signal;
use serde::Deserialize;
use serde_json::Value;

use crate::support::{CLUSTER_UP, Place, Process, START, assert_refuses, output, signal, wait_until};

/// An entry of `cluster.json`.
#[derive(Deserialize)]
struct Node {
    name: String,
    role: String,
    replica: String,
    url: String,
    pid: u32,
    command: Vec<String>,
}

impl Node {
    fn is_listening(&self) -> bool {
        TcpStream::connect(self.url.trim_start_matches("http://")).is_ok()
    }

    /// The whole response, head and body.
    fn ping(&self, scope: &str) -> String {
        let mut stream = TcpStream::connect(self.url.trim_start_matches("http://")).unwrap();
        write!(stream, "GET /ping?scope={scope} HTTP/1.1\r\nhost: test\r\nconnection: close\r\n\r\n").unwrap();
        read_to_string(stream).unwrap()
    }
}

fn manifest(place: &Place) -> Value {
    serde_json::from_str(&place.read("dunlin-data/cluster.json")).unwrap()
}

fn nodes(place: &Place) -> Vec<Node> {
    Vec::deserialize(&manifest(place)["processes"]).unwrap()
}

/// A topology with one replica, which has `nodes`, in each of `clusters`.
fn topology(clusters: u8, nodes: &str) -> String {
    let cluster = |number| {
        let replica = format!("provider: aws, zone: eu-west-1a, cidr: 10.{number}.0.0/16, machine: m5d.large, {nodes}");
        format!("    cluster-{number}:\n      replica-1: {{ {replica} }}\n")
    };
    format!("region_groups:\n  eu:\n{}", (1..=clusters).map(cluster).collect::<String>())
}

#[test]
fn the_manifest_describes_three_replicas_and_holds_no_secret() {
    let place = Place::new();
    let cluster = Process::spawn(place.dunlin(CLUSTER_UP).env("DUNLIN_ROOT_SECRET", "hunter2")).ready();
    assert_eq!(manifest(&place)["endpoints"]["us"], place.read("dunlin-data/endpoint"));
    let nodes = nodes(&place);
    assert_eq!(nodes.len(), 3);
    for (node, number) in nodes.iter().zip(1..) {
        assert_eq!(node.replica, format!("prod.us.cluster-1.replica-{number}"));
        assert_eq!((&node.name, &node.role[..]), (&format!("{}.0", node.replica), "data"));
        assert_eq!(output(&mut place.dunlin(&["query", "1", "--endpoint", &node.url, "--secret", "hunter2"])), "1");
        assert_eq!(place.mode(node.command.last().unwrap()), 0o600);
    }
    let public = [place.read("dunlin-data/cluster.json"), cluster.stdout(), cluster.stderr()].concat();
    assert!(!public.contains("hunter2") && !public.contains(&place.read("dunlin-data/cluster-secret")));
}

#[test]
fn a_killed_node_stays_dead_until_its_command_is_run() {
    let place = Place::new();
    let mut cluster = place.serve(CLUSTER_UP);
    place.query("Collection.create({ name: 'Bird' })");
    let victim = nodes(&place).remove(0);
    signal(victim.pid, Signal::SIGKILL);
    wait_until("the death is reported", || cluster.stderr().contains(&format!("{} has stopped", victim.name)));
    for _ in 0..3 {
        place.query("Bird.create({})");
    }
    assert!(!victim.is_listening());

    let revived =
        Process::spawn(Command::new(&victim.command[0]).args(&victim.command[1..]).env_clear().current_dir("/"));
    let mut revived = revived.ready();
    wait_until("the manifest has the new pid", || nodes(&place)[0].pid == revived.pid());
    let count = || output(&mut place.dunlin(&["query", "Bird.all().count()", "--endpoint", &victim.url]));
    wait_until("it has caught up", || count() == "3");

    let listening = nodes(&place);
    assert!(cluster.stop(Signal::SIGTERM).success());
    assert_eq!(listening.iter().map(Node::is_listening).collect::<Vec<_>>(), [true, false, false]);
    assert_refuses(&mut place.dunlin(CLUSTER_UP), &[&victim.name, "in use by another dunlin process"]);
    assert!(revived.stop(Signal::SIGTERM).success());
}

#[test]
fn a_node_without_a_quorum_fails_its_pings() {
    let place = Place::new();
    let _cluster = place.serve(CLUSTER_UP);
    let nodes = nodes(&place);
    wait_until("it answers", || nodes[0].ping("write").starts_with("HTTP/1.1 200"));
    for node in &nodes[1..] {
        signal(node.pid, Signal::SIGKILL);
    }
    wait_until("it is unready", || nodes[0].ping("node").starts_with("HTTP/1.1 503"));
    let unavailable = r#"{"errors":[{"code":"time out","description":"Scope write is unavailable"}]}"#;
    assert!(nodes[0].ping("write").ends_with(unavailable));
}

#[test]
fn nodes_stop_with_the_command_and_return_with_their_ports_and_data() {
    let place = Place::new();
    let mut cluster = place.serve(CLUSTER_UP);
    place.query("Collection.create({ name: 'Bird' })");
    let first = nodes(&place);
    // Even a paused node is stopped.
    signal(first[0].pid, Signal::SIGSTOP);
    assert!(cluster.stop(Signal::SIGINT).success());
    assert!(!first.iter().any(Node::is_listening) && !place.path("dunlin-data/cluster.json").exists());

    let mut cluster = place.serve(CLUSTER_UP);
    assert!(nodes(&place).iter().map(|node| &node.url).eq(first.iter().map(|node| &node.url)));
    assert_eq!(place.query("Bird.definition.name"), r#""Bird""#);
    cluster.stop(Signal::SIGKILL);
    wait_until("the orphans have stopped", || !first.iter().any(Node::is_listening));
}

#[test]
fn a_directory_keeps_its_topology_and_its_format() {
    let place = Place::new();
    place.write("one.yaml", &topology(1, "nodes: [0]"));
    let one_replica = [CLUSTER_UP, &["one.yaml"]].concat();
    let mut cluster = place.serve(&one_replica);
    assert!(manifest(&place)["endpoints"]["eu"].is_string());
    assert_eq!(place.query("1"), "1");
    cluster.stop(Signal::SIGTERM);

    assert_refuses(&mut place.dunlin(CLUSTER_UP), &["another topology"]);
    assert_refuses(&mut place.dunlin(START), &["belongs to `dunlin cluster up`"]);
    place.write("dunlin-data/prod.eu.cluster-1.replica-1.0/format", "dunlin data format 999\n");
    assert_refuses(&mut place.dunlin(&one_replica), &["format 999"]);
    place.write("dunlin-data/ports.json", r#"{ "format": 2 }"#);
    assert_refuses(&mut place.dunlin(&one_replica), &["newer format"]);
}

#[test]
fn a_valid_topology_that_cannot_be_run_gets_one_sentence() {
    let place = Place::new();
    for (text, phrase) in [
        (topology(2, "nodes: [0]"), "one cluster"),
        (topology(1, "nodes: [0, 1]"), "one data node per replica"),
        (topology(1, "nodes: [0], query_nodes: [0]"), "no query nodes"),
    ] {
        place.write("t.yaml", &text);
        assert!(output(&mut place.dunlin(&["topology", "check", "t.yaml"])).contains("replica-1"));
        assert_refuses(place.dunlin(CLUSTER_UP).arg("t.yaml"), &[phrase]);
    }
    assert!(!place.path("dunlin-data").exists());
}

#[test]
fn topology_check_points_at_a_mistake() {
    let place = Place::new();
    place.write("t.yaml", &topology(1, "nodes: [zero]"));
    let mut check = Process::spawn(&mut place.dunlin(&["topology", "check", "t.yaml"]));
    assert_eq!(check.wait().code(), Some(1));
    assert!(check.stderr().starts_with("error: t.yaml:4: "), "{}", check.stderr());
}
