//! `dunlin cluster up` and `dunlin topology check`.

use nix::sys::signal::Signal;

use crate::fleet::{Node, coordinators, manifest, nodes, topology};
use crate::support::{CLUSTER_UP, Place, Process, START, assert_refuses, output, signal, wait_until};

#[test]
fn the_manifest_describes_three_replicas_and_holds_no_secret() {
    let place = Place::new();
    let cluster = Process::spawn(place.dunlin(CLUSTER_UP).env("DUNLIN_ROOT_SECRET", "hunter2")).ready();
    assert_eq!(manifest(&place)["endpoints"]["us"], place.read("dunlin-data/endpoint"));
    let nodes = nodes(&place);
    assert_eq!((nodes.len(), coordinators(&place).len()), (3, 3));
    for (node, number) in nodes.iter().zip(1..) {
        assert_eq!(node.replica, format!("prod.us.cluster-1.replica-{number}"));
        assert_eq!((&node.name, &node.role[..]), (&format!("{}.0", node.replica), "data"));
        assert_eq!(output(&mut place.dunlin(&["query", "1", "--endpoint", &node.url, "--secret", "hunter2"])), "1");
        assert_eq!(place.mode(node.command.last().unwrap()), 0o600);
        assert!(place.read(node.command.last().unwrap()).contains("cluster.may_found = false"));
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

    let mut revived = victim.revive();
    wait_until("the manifest has the new pid", || nodes(&place)[0].pid == revived.pid());
    let count = || output(&mut place.dunlin(&["query", "Bird.all().count()", "--endpoint", &victim.url]));
    wait_until("it has caught up", || count() == "3");

    let listening = nodes(&place);
    assert!(cluster.stop(Signal::SIGTERM).success());
    assert_eq!(listening.iter().map(Node::is_listening).collect::<Vec<_>>(), [true, false, false]);
    assert_refuses(
        place.dunlin(CLUSTER_UP).env("DUNLIN_LOG_LEVEL", "off"),
        &[&victim.name, "in use by another dunlin process"],
    );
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
    place.write("one.yaml", &topology(&[("eu", &["nodes: [0]"])]));
    let one_replica = [CLUSTER_UP, &["one.yaml"]].concat();
    let mut cluster = place.serve(&one_replica);
    assert!(manifest(&place)["endpoints"]["eu"].is_string());
    assert_eq!(place.query("1"), "1");
    cluster.stop(Signal::SIGTERM);

    let mut cluster = place.serve(CLUSTER_UP);
    assert_eq!(nodes(&place).len(), 1);
    cluster.stop(Signal::SIGTERM);

    assert_refuses(&mut place.dunlin(START), &["belongs to `dunlin cluster up`"]);
    place.write("dunlin-data/prod.eu.cluster-1.replica-1.0/format", "dunlin data format 999\n");
    assert_refuses(place.dunlin(&one_replica).env("DUNLIN_LOG_LEVEL", "off"), &["format 999"]);
    place.write("dunlin-data/ports.json", r#"{ "format": 2 }"#);
    assert_refuses(&mut place.dunlin(&one_replica), &["newer format"]);
}

#[test]
fn a_node_that_is_told_to_stop_turns_unready_and_goes_on_answering() {
    let place = Place::new();
    let _cluster = Process::spawn(place.dunlin(CLUSTER_UP).env("DUNLIN_ROUTING__NOTICE_MS", "600000")).ready();
    let node = nodes(&place).remove(0);
    signal(node.pid, Signal::SIGTERM);
    wait_until("it is unready", || node.ping("node").starts_with("HTTP/1.1 503"));
    assert_eq!(output(&mut place.dunlin(&["query", "1", "--endpoint", &node.url])), "1");
}

#[test]
fn topology_check_points_at_a_mistake() {
    let place = Place::new();
    place.write("t.yaml", &topology(&[("eu", &["nodes: [zero]"])]));
    let mut check = Process::spawn(&mut place.dunlin(&["topology", "check", "t.yaml"]));
    assert_eq!(check.wait().code(), Some(1));
    assert!(check.stderr().starts_with("error: t.yaml:4: "), "{}", check.stderr());
}
