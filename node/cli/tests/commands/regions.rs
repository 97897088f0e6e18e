//! Region groups: `dunlin topology`, `dunlin database`, `dunlin coordinator`, and where requests go.

use std::net::TcpListener;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use crate::fleet::{Node, coordinators, exchange, manifest, nodes, topology};
use crate::support::{CLUSTER_UP, Place, Process, START, assert_refuses, output, signal, wait_until};

const ONE: &str = "nodes: [0]";

fn up(place: &Place, topology: &str) -> Command {
    place.write("first.yaml", topology);
    let mut command = place.dunlin(CLUSTER_UP);
    command.arg("first.yaml").env("DUNLIN_COORDINATOR__DRAIN_MS", "100").env("DUNLIN_ROUTING__NOTICE_MS", "100");
    command
}

fn change(place: &Place, verb: &str, topology: &str) -> Command {
    place.write("next.yaml", topology);
    place.dunlin(&["topology", verb, "next.yaml"])
}

fn query(place: &Place, endpoint: &str, secret: &str, fql: &str) -> Command {
    place.dunlin(&["query", "--endpoint", endpoint, "--secret", secret, fql])
}

/// The response to `fql`, sent to `cluster` with the root secret.
fn ask_cluster(place: &Place, cluster: &str, fql: &str) -> String {
    let secret = place.read("dunlin-data/root-secret");
    let headers = format!("authorization: Bearer {secret}\r\nx-dunlin-cluster: {cluster}\r\n");
    exchange(&place.read("dunlin-data/endpoint"), "POST /query/1", &headers, &json!({ "query": fql }).to_string())
}

fn endpoint(place: &Place, group: &str) -> String {
    manifest(place)["endpoints"][group].as_str().unwrap().to_owned()
}

fn names(nodes: &[Node]) -> Vec<&str> {
    nodes.iter().map(|node| node.name.trim_start_matches("prod.")).collect()
}

#[test]
fn any_node_serves_any_database_of_its_group_with_no_coordinator() {
    let place = Place::new();
    let file = topology(&[("us", &[ONE, ONE]), ("eu", &[ONE])]) + "endpoints: { eu: 'https://eu.invalid' }\n";
    let cluster = Process::spawn(&mut up(&place, &file)).ready();
    let create = |arguments: &[&str]| place.dunlin(&[&["database", "create"], arguments].concat());
    let key = output(&mut create(&["shop", "--cluster", "cluster-2"]));
    assert_refuses(&mut create(&["shop"]), &["already exists on cluster-2"]);
    assert_refuses(&mut create(&["other", "--cluster", "cluster-9"]), &["cluster-9"]);
    assert_refuses(&mut create(&["a/b"]), &[]);

    for coordinator in coordinators(&place) {
        signal(coordinator.pid, Signal::SIGKILL);
    }
    let nodes = nodes(&place);
    signal(nodes[0].pid, Signal::SIGTERM);
    output(&mut query(&place, &endpoint(&place, "us"), &key, "Collection.create({ name: 'Bird' })"));
    wait_until("it has exited", || {
        cluster.stderr().contains(&format!("{} has stopped (exit status: 0)", nodes[0].name))
    });
    let _revived = nodes[0].revive();

    let scoped = format!("{}:shop:admin", place.read("dunlin-data/root-secret"));
    for (node, secret) in [(0, &key), (1, &key), (0, &scoped), (1, &scoped)] {
        assert_eq!(output(&mut query(&place, &nodes[node].url, secret, "Bird.all().count()")), "0");
    }
    assert_eq!(output(&mut place.dunlin(&["query", "--endpoint", &nodes[1].url, "Database.all().count()"])), "0");
    assert!(ask_cluster(&place, "cluster-2", "Database.all().count()").contains(r#""data":1"#));
    assert!(ask_cluster(&place, "cluster-9", "1").contains("Must be one of cluster-1, cluster-2."));

    let abroad = endpoint(&place, "eu");
    assert_refuses(&mut query(&place, &abroad, &key, "1"), &["region group us", &endpoint(&place, "us")]);
    assert_refuses(&mut query(&place, &abroad, &scoped, "1"), &["does not accept"]);
}

#[test]
fn clusters_and_groups_come_and_go_unless_they_hold_databases() {
    let place = Place::new();
    let (small, large) = (topology(&[("us", &[ONE])]), topology(&[("us", &[ONE, ONE]), ("eu", &[ONE])]));
    let _cluster = Process::spawn(up(&place, &small).env("DUNLIN_ROUTING__FORWARD_TO_OTHER_GROUPS", "true")).ready();
    let plan = output(&mut change(&place, "plan", &large));
    assert!(plan.contains("prod.us.cluster-2") && plan.contains("prod.eu") && nodes(&place).len() == 1, "{plan}");
    output(&mut change(&place, "apply", &large));
    let grown = nodes(&place);
    assert_eq!(names(&grown), ["us.cluster-1.replica-1.0", "us.cluster-2.replica-1.0", "eu.cluster-1.replica-1.0"]);
    let status: Value = output(&mut place.dunlin(&["topology", "status", "--json"])).parse().unwrap();
    assert_eq!([&status["groups"][0]["name"], &status["groups"][1]["name"]], ["prod.us", "prod.eu"]);

    let abroad = endpoint(&place, "eu");
    let key = output(&mut place.dunlin(&["database", "create", "far", "--endpoint", &abroad]));
    assert_eq!(output(&mut query(&place, &endpoint(&place, "us"), &key, "1")), "1");
    assert!(ask_cluster(&place, "cluster-2", "Database.create({ name: 'unplaced' })").starts_with("HTTP/1.1 200"));
    assert_refuses(&mut change(&place, "apply", &small), &["prod.us.cluster-2", "unplaced"]);
    ask_cluster(&place, "cluster-2", "Database.byName('unplaced')!.delete()");
    assert_refuses(&mut change(&place, "apply", &small), &["prod.eu.cluster-1", "far"]);
    output(&mut place.dunlin(&["query", "--endpoint", &abroad, "Database.byName('far')!.delete()"]));

    output(change(&place, "apply", &small).args(["--endpoint", &abroad]));
    assert_eq!(grown.iter().map(Node::is_listening).collect::<Vec<_>>(), [true, false, false]);
    assert_eq!((nodes(&place).len(), coordinators(&place).len()), (1, 1));
    assert!(manifest(&place)["endpoints"]["eu"].is_null());
}

#[test]
fn a_node_can_be_asked_to_replace_itself_and_a_restart_runs_the_result() {
    let place = Place::new();
    let mut first_start = up(&place, &topology(&[("us", &[ONE])]));
    let mut cluster = Process::spawn(&mut first_start).ready();
    place.query("Collection.create({ name: 'Bird' })");
    let old = nodes(&place).remove(0);
    signal(old.pid, Signal::SIGKILL);
    wait_until("the death is reported", || cluster.stderr().contains(&format!("{} has stopped", old.name)));
    let mut revived = old.revive();
    let replaced = topology(&[("us", &["nodes: [1], query_nodes: [0]"])]);
    output(change(&place, "apply", &replaced).args(["--endpoint", &old.url]));
    assert!(revived.wait().success() && !place.path(&format!("dunlin-data/{}", old.name)).exists());
    assert!(cluster.stop(Signal::SIGTERM).success());

    let cluster = Process::spawn(&mut first_start).ready();
    assert!(cluster.stderr().contains("the topology last applied"));
    assert_eq!(names(&nodes(&place)), ["us.cluster-1.replica-1.1", "us.cluster-1.replica-1.q0"]);
    assert_eq!(place.query("Bird.definition.name"), r#""Bird""#);
}

#[test]
fn processes_find_each_other_at_the_hosts_of_a_topology() {
    let place = Place::new();
    let abroad = TcpListener::bind("127.0.0.1:0").unwrap();
    let abroad_url = format!("http://{}", abroad.local_addr().unwrap());
    let groups = topology(&[("us", &["nodes: [0], host: 127.0.0.1"]), ("eu", &["nodes: [0], host: 127.0.0.2"])]);
    place.write("t.yaml", &format!("{groups}endpoints: {{ eu: '{abroad_url}' }}\n"));
    // Below the ports that the kernel hands out, and those that `cluster up` does.
    let is_free = |port| TcpListener::bind(("127.0.0.1", port)).is_ok();
    let port = (2_000..9_000).step_by(4).cycle().skip(std::process::id() as usize % 1_000);
    let port: u16 = port.take(2_000).find(|&first| (first..first + 4).all(is_free)).unwrap();
    let secrets = "root_secret = 'hunter2'\n[cluster]\nsecret = 'hunter3'";
    place.write("s.toml", &format!("{secrets}\nhttp_port = {port}\npeer_port = {}", port + 2));
    let run = |kind, name| {
        place.dunlin(&[kind, "--config", "s.toml", "--topology", "t.yaml", "--name", name, "--data", kind])
    };

    assert_refuses(&mut run("node", "prod.us.cluster-1.replica-1.7"), &["no process called"]);
    assert_refuses(&mut run("node", "prod.us.coordinators.replica-1"), &["`dunlin coordinator`"]);
    let _node = Process::spawn(&mut run("node", "prod.us.cluster-1.replica-1.0")).ready();
    let mut coordinator = Process::spawn(&mut run("coordinator", "prod.us.coordinators.replica-1")).ready();
    let status =
        output(&mut place.dunlin(&["topology", "status", "--group", "us", "--data", "node", "--secret", "hunter2"]));
    assert!(status.contains("0: up, leader"), "{status}");

    // Without forwarding, the root secret stays in its group.
    let root = "authorization: Bearer hunter2\r\n";
    let refusal = exchange(&place.read("node/endpoint"), "GET /admin/topology/status?group=eu", root, "");
    assert!(refusal.starts_with("HTTP/1.1 409") && refusal.contains(&abroad_url), "{refusal}");
    abroad.set_nonblocking(true).unwrap();
    assert!(abroad.accept().is_err());
    assert!(place.read("coordinator/format").contains("sled") && coordinator.stop(Signal::SIGTERM).success());

    place.write("t.yaml", &topology(&[("us", &[ONE])]));
    assert_refuses(&mut run("node", "prod.us.cluster-1.replica-1.0"), &["`host`"]);
}

#[test]
fn a_single_process_makes_databases_and_has_no_topology() {
    let place = Place::new();
    let _server = place.serve(START);
    let key = output(&mut place.dunlin(&["database", "create", "shop"]));
    assert_eq!(output(&mut place.dunlin(&["query", "--secret", &key, "Database.all().count()"])), "0");
    assert_refuses(&mut place.dunlin(&["database", "create", "shop"]), &["not created"]);
    assert_refuses(&mut place.dunlin(&["database", "create", "b", "--secret", &key]), &["root secret"]);
    assert_refuses(&mut place.dunlin(&["topology", "status"]), &["no topology"]);
}
