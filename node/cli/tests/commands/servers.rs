//! `dunlin start`, and the ports and directories that a server refuses.

use std::net::TcpListener;

use nix::sys::signal::Signal;

use crate::support::{CLUSTER_UP, Place, START, assert_refuses};

#[test]
fn the_root_secret_is_shown_once_and_kept_private() {
    let place = Place::new();
    let mut first = place.serve(START);
    let secret = place.read("dunlin-data/root-secret");
    assert!(secret.len() >= 32 && first.stdout().contains(&secret) && !first.stderr().contains(&secret));
    assert_eq!((place.mode("dunlin-data/root-secret"), place.mode("dunlin-data/cluster-secret")), (0o600, 0o600));
    assert!(first.stop(Signal::SIGINT).success());
    assert!(!place.path("dunlin-data/endpoint").exists());

    let second = place.serve(START);
    assert_eq!(place.read("dunlin-data/root-secret"), secret);
    assert!(!second.stdout().contains(&secret));
}

#[test]
fn data_and_cursors_survive_a_stop_and_a_kill() {
    let place = Place::new();
    let mut server = place.serve(START);
    place.query("Collection.create({ name: 'Bird' })");
    let cursor = place.query("[1, 2].toSet().paginate(1).after");
    for (birds, signal) in [("1", Signal::SIGTERM), ("2", Signal::SIGKILL)] {
        place.query("Bird.create({})");
        assert_eq!(server.stop(signal).success(), signal == Signal::SIGTERM);
        server = place.serve(START);
        assert_eq!(place.query("Bird.all().count()"), birds);
    }
    assert_eq!(place.query(&format!("Set.paginate({cursor}).data[0]")), "2");
}

#[test]
fn a_port_in_use_gets_one_sentence() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let (port, address) = (address.port().to_string(), address.to_string());
    assert_refuses(&mut Place::new().dunlin(&["start", "--listen", &address]), &[&address, "in use", "--listen"]);
    assert_refuses(&mut Place::new().dunlin(&["cluster", "up", "--port", &port]), &[&address, "in use", "--port"]);
}

#[test]
fn a_locked_directory_gets_one_sentence_and_its_server_carries_on() {
    for command in [START, CLUSTER_UP] {
        let place = Place::new();
        let _server = place.serve(command);
        assert_refuses(&mut place.dunlin(command), &["dunlin-data", "in use by another dunlin process"]);
        assert_eq!(place.query("1"), "1");
    }
}

#[test]
fn a_foreign_or_newer_directory_gets_one_sentence() {
    let place = Place::new();
    place.serve(START).stop(Signal::SIGTERM);
    assert_refuses(&mut place.dunlin(CLUSTER_UP), &["belongs to `dunlin start`"]);
    assert_refuses(place.dunlin(START).env("DUNLIN_STORAGE__ENGINE", "sled"), &["fjall"]);

    place.write("node.toml", "listen = '127.0.0.1:0'\n[cluster]\nname = 'c'\nnode = 'a'\nmembers = ['a=127.0.0.1:0']");
    assert_refuses(&mut place.dunlin(&["node", "--config", "node.toml"]), &["belongs to"]);

    place.write("dunlin-data/format", "dunlin data format 999\n");
    assert_refuses(&mut place.dunlin(START), &["format 999", "newer dunlin"]);

    for command in [START, CLUSTER_UP] {
        assert_refuses(place.dunlin(command).args(["--data", "node.toml"]), &["node.toml"]);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_node_that_cannot_write_its_log_exits_with_an_error() {
    use crate::support::Process;

    let place = Place::new();
    // With this signal ignored, a write past the limit on file size fails as it would on a broken disk.
    let mut start = std::process::Command::new("/bin/sh");
    start.args(["-c", r#"trap '' XFSZ; exec "$@""#, "sh", env!("CARGO_BIN_EXE_dunlin")]).args(START);
    let mut server = Process::spawn(start.env_clear().current_dir(place.path(""))).ready();
    let limit = Some((4096, 4096));
    rlimit::prlimit(server.pid().cast_signed(), rlimit::Resource::FSIZE, limit, None).unwrap();

    assert_eq!(server.wait().code(), Some(1));
    assert!(server.stderr().contains("error: The node has stopped after a fault"), "{}", server.stderr());
}
