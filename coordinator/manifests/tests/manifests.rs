//! What is rendered. `tests/deploy` checks it with Kubernetes's tools and runs it.

#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{env, fs};

use dunlin_manifests::{Options, render};
use dunlin_topology::Topology;

type Files = BTreeMap<String, String>;

fn deploy() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../deploy")
}

fn example(name: &str) -> String {
    fs::read_to_string(deploy().join(format!("topologies/{name}.yaml"))).unwrap()
}

fn rendered(topology: &str, options: &Options) -> Result<Files, String> {
    render(&Topology::parse("fleet.yaml", topology.as_bytes()).unwrap(), options)
}

fn read_tree(directory: &Path, prefix: &str, files: &mut Files) {
    for entry in fs::read_dir(directory).unwrap().map(Result::unwrap) {
        let name = format!("{prefix}{}", entry.file_name().display());
        if entry.path().is_dir() {
            read_tree(&entry.path(), &format!("{name}/"), files);
        } else {
            files.insert(name, fs::read_to_string(entry.path()).unwrap());
        }
    }
}

fn differing(before: &Files, after: &Files) -> Vec<String> {
    let mut paths: Vec<_> = before.keys().chain(after.keys()).filter(|it| before.get(*it) != after.get(*it)).collect();
    paths.sort();
    paths.dedup();
    paths.into_iter().cloned().collect()
}

#[test]
fn the_examples_are_current() {
    for name in ["one-node", "three-replicas", "two-groups"] {
        let expected = rendered(&example(name), &Options { is_placement_loose: true, ..Options::default() }).unwrap();
        let mut recorded = Files::new();
        read_tree(&deploy().join("kubernetes").join(name), "", &mut recorded);
        let cure = format!(
            "dunlin deploy render deploy/topologies/{name}.yaml --out deploy/kubernetes/{name} --loose-placement"
        );
        assert_eq!(differing(&recorded, &expected), [""; 0], "run `{cure}`");
    }
}

#[test]
fn the_preferred_leader_reaches_the_pods_topology() {
    let preferring =
        example("three-replicas").replace("provider: gcp", "provider: gcp\n        preferred_leader: true");
    let files = rendered(&preferring, &Options::default()).unwrap();
    let topology = Topology::parse("topology.yaml", files["topology.yaml"].as_bytes()).unwrap();
    assert_eq!(Vec::from_iter(topology.replicas().map(|replica| replica.is_preferred_leader)), [false, false, true]);
}

#[test]
fn a_change_to_one_replica_changes_no_other_pod() {
    let (before, options) = (example("three-replicas"), Options::default());
    let after = before
        .replace("n2-standard-2\n        nodes: [0]", "n2-standard-8\n        nodes: [0, 7]\n        query_nodes: [0]");
    assert_eq!(
        differing(&rendered(&before, &options).unwrap(), &rendered(&after, &options).unwrap()),
        [
            "account/prod.us.cluster-1/topology.yaml",
            "replica/prod.us.cluster-1.replica-3/resources.yaml",
            "secrets/prod/topology.yaml",
            "topology.yaml"
        ]
    );
}

#[test]
fn the_rendered_topology_renders_the_same() {
    let files = rendered(&example("sharded"), &Options::default()).unwrap();
    assert_eq!(differing(&files, &rendered(&files["topology.yaml"], &Options::default()).unwrap()), [""; 0]);
}

#[test]
fn a_replica_keeps_its_own_hosts_and_words_stay_text() {
    let replica =
        "{ provider: p, zone: '010', cidr: 'fd00::/64', machine: 'no', nodes: [3], host: 'n{node}.example.com' }";
    let options = Options { has_external_secrets: true, ..Options::default() };
    let files = rendered(&format!("region_groups: {{ us: {{ c: {{ r: {replica} }} }} }}"), &options).unwrap();
    let resources = &files["replica/prod.us.c.r/resources.yaml"];
    for part in ["hostname: n3.example.com", "- \"010\"", "- \"no\"", "requiredDuringScheduling"] {
        assert!(resources.contains(part), "{part} is not in {resources}");
    }
    assert!(files["replica/prod.us.c.r/node.toml"].contains("listen = \"[::]:8443\""));
    assert!(files.keys().all(|path| !path.starts_with("secrets/")));
}

#[test]
fn names_that_kubernetes_would_refuse_are_refused() {
    let (one, two) = (example("one-node"), example("two-groups"));
    let colliding = two.replace("cluster-2", "b-cluster-1").replace("  eu:", "  us-b:").replacen("replica-", "r", 6);
    for (topology, problem) in [
        (one.replace("replica-1", "1st"), "start its name with a letter"),
        (one.replace("replica-1", &"r".repeat(46)), "more than 52 characters"),
        (one.replace("cluster-1", &"c".repeat(49)), "more than 63 characters"),
        (one.replace("m5d.large", "m5d/large"), "is not a Kubernetes label"),
        (colliding, "both need the name \"dunlin-prod-us-b-cluster-1\""),
    ] {
        let error = rendered(&topology, &Options::default()).unwrap_err();
        assert!(error.contains(problem), "{error}");
    }
}
