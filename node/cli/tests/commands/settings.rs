//! Where settings come from, and what a bad one gets.

use crate::support::{CLUSTER_UP, Place, Process, START, assert_refuses};

#[test]
fn variables_override_the_file_and_flags_override_both() {
    let place = Place::new();
    place.write("a.toml", "data = 'file'\nroot_secret = 'file'\nlisten = 'nowhere'\n[storage]\nengine = 'sled'");
    let mut start = place.dunlin(START);
    start.args(["--config", "a.toml", "--data", "dunlin-data"]);
    let _server = Process::spawn(start.env("DUNLIN_DATA", "variable").env("DUNLIN_ROOT_SECRET", "007")).ready();

    assert!(place.read("dunlin-data/format").contains("sled"));
    assert!(!place.path("file").exists() && !place.path("variable").exists());
    assert!(!place.path("dunlin-data/root-secret").exists());
    assert!(
        Process::spawn(&mut place.dunlin(&["query", "--data", "dunlin-data", "--secret", "007", "1"])).wait().success()
    );
}

#[test]
fn a_bad_variable_gets_one_sentence() {
    for (name, value, phrases) in [
        ("DUNLIN_STORAGE__ENGINE", "paper", &["DUNLIN_STORAGE__ENGINE", "fjall or sled"][..]),
        ("DUNLIN_STORAGE__CACHE_BYTES", "-1", &["`storage.cache_bytes`", "whole number"]),
        ("DUNLIN_STORAGE_ENGINE", "sled", &["no setting", "use `storage.engine`"]),
        ("DUNLIN_PLUMAGE", "grey", &["no setting `plumage`", "remove it"]),
        ("DUNLIN_LOG__HEARTBEAT_MS", "0", &["log.heartbeat_ms"]),
        ("DUNLIN_LOG_LEVEL", "loud", &["`log_level`", "warn"]),
        ("DUNLIN_ROOT_SECRET", "a:b", &["`root_secret`", "colon"]),
        ("DUNLIN_ROOT_SECRET", "", &["`root_secret`"]),
        ("DUNLIN_CLUSTER__NAME", "c", &["`dunlin node`"]),
    ] {
        for command in [START, CLUSTER_UP] {
            assert_refuses(Place::new().dunlin(command).env(name, value), phrases);
        }
    }
    assert_refuses(&mut Place::new().dunlin(&["start", "--listen", "8443"]), &["host and a port"]);
}

#[test]
fn a_bad_file_gets_one_sentence_that_quotes_no_secret() {
    let place = Place::new();
    assert_refuses(place.dunlin(START).args(["--config", "absent.toml"]), &["Cannot read", "absent.toml"]);
    for (name, text, phrases) in [
        ("a.toml", "\nroot_secret = \"hunter2", &["a.toml", "line 2"][..]),
        ("a.toml", "root_secrte = 'hunter2'", &["in a.toml", "use `root_secret`"]),
        ("a.toml", "root_secret = ['hunter2']", &["must be a string"]),
        ("a.toml", "storage = 'hunter2'", &["`storage`"]),
        ("a.yaml", "log:\n  election_ms: hunter2", &["`log.election_ms` (in a.yaml)"]),
        ("a.yaml", "root_secret: [hunter2", &["a.yaml is malformed"]),
    ] {
        place.write(name, text);
        assert!(!assert_refuses(place.dunlin(START).args(["--config", name]), phrases).contains("hunter2"));
    }
}

#[test]
fn a_node_must_be_told_its_cluster() {
    let place = Place::new();
    assert_refuses(&mut place.dunlin(&["node"]), &["`cluster.members`", "`dunlin start`"]);
    for (members, phrase) in [
        ("a", "NAME=HOST:PORT"),
        ("b=127.0.0.1:0", "add `a=HOST:PORT`"),
        ("a=127.0.0.1:0,a=127.0.0.2:0", "repeats"),
        ("a=127.0.0.1:0,b=127.0.0.2:0", "the same `root_secret`"),
    ] {
        let settings = [("NAME", "c"), ("NODE", "a"), ("MEMBERS", members)];
        let variables = settings.map(|(name, value)| (format!("DUNLIN_CLUSTER__{name}"), value));
        assert_refuses(place.dunlin(&["node", "--listen", "127.0.0.1:0"]).envs(variables), &[phrase]);
    }
}
