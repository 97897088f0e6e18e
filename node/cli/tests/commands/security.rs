//! TLS, certificates and the root secret.

use std::fs;

use reqwest::{Certificate, Version};

use crate::fleet::topology;
use crate::support::{Place, Process, START, assert_refuses, output, wait_until};
use crate::watching::{Watcher, with_tls};

#[test]
fn one_port_speaks_both_protocols_and_follows_its_files() {
    let place = Place::new();
    let server = Process::spawn(with_tls(&place, &mut place.dunlin(START))).ready();
    let (watcher, endpoint) = (Watcher::new(&place), place.read("dunlin-data/endpoint"));
    dunlin_tls::install_provider();
    let ca = Certificate::from_pem(place.read("tls/ca.crt").as_bytes()).unwrap();
    let builder = || reqwest::Client::builder().no_proxy().tls_certs_only([ca.clone()]);
    for (client, version) in [(builder(), Version::HTTP_2), (builder().http1_only(), Version::HTTP_11)] {
        let ping = async { client.build()?.get(format!("{endpoint}/ping?timeout=60000")).send().await };
        let reply = watcher.runtime.block_on(ping).unwrap();
        assert_eq!((reply.status().as_u16(), reply.version()), (200, version));
    }
    let query = |ca: &str| place.dunlin(&["query", "1", "--ca", ca]);
    assert_eq!(output(&mut query("tls/ca.crt")), "1");
    assert_refuses(&mut place.dunlin(&["query", "1"]), &["No secure connection", "--ca"]);
    assert_refuses(&mut query("absent.crt"), &["Cannot read absent.crt"]);

    place.write("tls/local/tls.crt", "half written");
    wait_until("the fault is reported", || watcher.metric(&endpoint, "reload_failing", "") == 1.0);
    assert!(server.stderr().contains("stays in use"));
    assert_eq!(output(&mut query("tls/ca.crt")), "1");

    output(&mut place.dunlin(&["certificates", "next"]));
    for file in ["ca.crt", "tls.crt", "tls.key"] {
        fs::copy(place.path(&format!("next/local/{file}")), place.path(&format!("tls/local/{file}"))).unwrap();
    }
    wait_until("they are reloaded", || server.stderr().contains("certificates have been reloaded"));
    assert_eq!(output(&mut query("next/ca.crt")), "1");
    assert_refuses(&mut query("tls/ca.crt"), &["No secure connection"]);
}

#[test]
fn the_root_secret_rotates_while_the_server_runs() {
    let place = Place::new();
    let server = place.serve(START);
    let (watcher, old) = (Watcher::new(&place), place.read("dunlin-data/root-secret"));
    let opens = |secret: &str| {
        let client = watcher.client.with_secret(secret).unwrap();
        let statuses = async { [client.query("1", &[]).await.unwrap().status, client.status().await.unwrap().status] };
        watcher.runtime.block_on(statuses)
    };
    assert_eq!(opens("fresh"), [401, 401]);
    place.write("dunlin-data/root-secret", &format!("{old}\r\nfresh\r\n"));
    wait_until("the new one works", || opens("fresh") == [200, 200]);
    assert_eq!([opens(&old), opens("fresh:server")], [[200, 200], [200, 401]]);

    place.write("dunlin-data/root-secret", "fresh\n");
    wait_until("the old one is refused", || opens(&old) == [401, 401]);
    assert_eq!([opens(&format!("{old}:admin")), opens("fresh")], [[401, 401], [200, 200]]);

    place.write("dunlin-data/root-secret", "hunter 2");
    wait_until("the fault is reported", || server.stderr().contains("must hold 1 to 8 root secrets"));
    assert!(opens("fresh") == [200, 200] && !server.stderr().contains("hunter"));
}

#[test]
fn a_peer_port_beyond_loopback_needs_tls_or_leave() {
    let place = Place::new();
    place.write("node.toml", "listen = '127.0.0.1:0'\n[cluster]\nname = 'c'\nnode = 'a'\nmembers = ['a=0.0.0.0:0']");
    let node = || place.dunlin(&["node", "--config", "node.toml"]);
    assert_refuses(&mut node(), &["0.0.0.0:0", "`tls.allow_plaintext_peers = true`"]);
    assert_refuses(with_tls(&place, &mut node()).env_remove("DUNLIN_TLS__CA"), &["`tls.ca`"]);
    assert!(!place.path("dunlin-data").exists());
    drop(Process::spawn(node().env("DUNLIN_TLS__ALLOW_PLAINTEXT_PEERS", "true")).ready());
    drop(Process::spawn(with_tls(&place, &mut node())).ready());
}

#[test]
fn certificates_are_made_for_each_process_and_renewed_under_one_authority() {
    let place = Place::new();
    place.write("t.yaml", &topology(&[("eu", &["nodes: [0], host: 'n{node}.test'"])]));
    let make = |more: &[&str]| place.dunlin(&[&["certificates", "tls", "--topology", "t.yaml"], more].concat());
    assert_refuses(&mut make(&["--host", "db.test:8443"]), &["db.test:8443", "without a port"]);
    assert!(!place.path("tls").exists());

    assert_eq!(
        output(&mut make(&[])),
        "tls/local\ntls/prod.eu.cluster-1.replica-1.0\ntls/prod.eu.coordinators.replica-1"
    );
    let files = || ["tls/ca.crt", "tls/local/tls.crt"].map(|name| place.read(name));
    let [authority, certificate] = files();
    output(&mut make(&["--host", "*.db.test"]));
    assert!(files()[0] == authority && files()[1] != certificate);
    assert_eq!([place.mode("tls/ca.key"), place.mode("tls/local/tls.key")], [0o600; 2]);
}
