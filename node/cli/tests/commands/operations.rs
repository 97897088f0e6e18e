//! The procedures of `docs/operations.md`: restarting every process in turn, and recovering from a lost quorum.

use std::fs;
use std::net::TcpListener;
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use dunlin_store::{Disk, DiskSettings, LocalDisk};
use nix::sys::signal::Signal;

use crate::fleet::{Node, coordinators, nodes};
use crate::support::{CLUSTER_UP, Place, Process, assert_refuses, output, signal, wait_until};
use crate::watching::{Watcher, with_tls};

const ACCEPT: &str = "--accept-data-loss";

/// Stops a process that `cluster` started.
fn stop(cluster: &Process, node: &Node, with: Signal) {
    signal(node.pid, with);
    wait_until("it has stopped", || cluster.stderr().contains(&format!("{} has stopped", node.name)));
}

fn recover(place: &Place, node: &Node, more: &[&str]) -> Command {
    place.dunlin(&[&["recover", "--config", node.command.last().unwrap()], more].concat())
}

fn ticket(said: &str) -> &str {
    said.split_whitespace().find(|word| word.ends_with(".ticket")).unwrap()
}

fn assert_fenced(command: &mut Command) {
    let mut process = Process::spawn(command);
    assert_eq!(process.wait().code(), Some(1));
    assert!(
        process.stderr().contains("recovered without") && !process.stdout().contains("ready"),
        "{}",
        process.stderr()
    );
}

#[test]
fn restarting_every_process_in_turn_fails_no_request() {
    let place = Place::new();
    let mut up = place.dunlin(CLUSTER_UP);
    let cluster = Process::spawn(with_tls(&place, up.env("DUNLIN_ROUTING__NOTICE_MS", "100"))).ready();
    let watcher = Watcher::new(&place);
    watcher.query(&watcher.client, "Collection.create({ name: 'Bird' })", &[]);
    let (is_over, writes) = (Arc::new(AtomicBool::new(false)), Arc::new(AtomicU64::new(0)));
    let load = [(); 4].map(|()| {
        let (client, is_over, writes) = (watcher.client.clone(), is_over.clone(), writes.clone());
        watcher.runtime.spawn(async move {
            while !is_over.load(SeqCst) {
                let created = client.query("Bird.create({}).id", &[]).await.unwrap();
                assert_eq!(created.status, 200, "{}", created.body);
                writes.fetch_add(1, SeqCst);
                let read = client.query(&format!("Bird.byId({})!.id", created.body["data"]), &[]).await.unwrap();
                assert_eq!(read.status, 200, "{}", read.body);
                tokio::time::sleep(std::time::Duration::from_millis(10)).await;
            }
        })
    });

    let (mut revived, nodes) = (Vec::new(), nodes(&place));
    for (node, coordinator) in nodes.iter().zip(coordinators(&place)) {
        signal(node.pid, Signal::SIGTERM);
        stop(&cluster, &coordinator, Signal::SIGTERM);
        wait_until("it has exited", || {
            cluster.stderr().contains(&format!("{} has stopped (exit status: 0)", node.name))
        });
        revived.extend([node.revive(), coordinator.revive()]);
        let before = writes.load(SeqCst);
        wait_until("writes go on", || writes.load(SeqCst) > before + 4 || load.iter().any(|task| task.is_finished()));
    }
    is_over.store(true, SeqCst);
    load.into_iter().for_each(|task| watcher.runtime.block_on(task).unwrap());
    assert_eq!(watcher.query(&watcher.client, "Bird.all().count()", &[]), writes.load(SeqCst));
}

#[test]
fn one_replica_and_one_coordinator_carry_on_and_take_the_others_back_empty() {
    let place = Place::new();
    let replica = |number, nodes| {
        format!(
            "      replica-{number}: {{ provider: p, zone: z{number}, cidr: 10.{number}.0.0/16, machine: m, nodes: {nodes} }}\n"
        )
    };
    let replicas = [replica(1, "[0, 1]"), replica(2, "[0]"), replica(3, "[0]")].concat();
    place.write("t.yaml", &format!("region_groups:\n  us:\n    cluster-1:\n{replicas}"));
    let mut up = place.dunlin(CLUSTER_UP);
    up.arg("t.yaml").env("DUNLIN_SHARDS__MIN_BYTES", "4096").env("DUNLIN_ROUTING__NOTICE_MS", "0");
    let cluster = Process::spawn(up.env("DUNLIN_COORDINATOR__DEAD_AFTER_MS", "600000")).ready();
    let (watcher, nodes, coordinators) = (Watcher::new(&place), nodes(&place), coordinators(&place));
    let [voter, companion, lost @ ..] = &nodes[..] else { panic!("there are four nodes") };
    let (at_voter, lost) =
        (watcher.client.at(&voter.url).unwrap(), [&lost[0], &lost[1], &coordinators[1], &coordinators[2]]);
    let ask = |fql: &str| watcher.query(&at_voter, fql, &[]);
    ask("Collection.create({ name: 'Bird' })");
    ask(&format!("Set.sequence(0, 40).forEach(n => Bird.create({{ song: '{}' }}))", "x".repeat(1000)));
    wait_until("a shard has moved", || watcher.metric(&companion.url, "shard_moves_total", "") > 0.0);

    stop(&cluster, voter, Signal::SIGTERM);
    assert_refuses(&mut recover(&place, voter, &[ACCEPT]), &["in touch with a quorum"]);
    output(
        Command::new("cp").arg("-R").args([place.path(&format!("dunlin-data/{}", voter.name)), place.path("stale")]),
    );
    let mut returned = voter.revive();
    watcher.query(&watcher.client.at(&companion.url).unwrap(), "Bird.create({})", &[]);
    stop(&cluster, companion, Signal::SIGTERM);
    ask("Bird.create({})");
    lost.iter().chain([&&coordinators[0]]).for_each(|node| stop(&cluster, node, Signal::SIGKILL));
    returned.stop(Signal::SIGKILL);

    assert_refuses(&mut recover(&place, companion, &[ACCEPT]), &["does not have the log"]);
    let stale = output(&mut recover(&place, voter, &["--data", "stale", ACCEPT]));
    assert_refuses(&mut recover(&place, companion, &["--ticket", ticket(&stale), ACCEPT]), &["would disagree"]);
    let plan = output(&mut recover(&place, voter, &[]));
    assert!(
        plan.contains("Lost: every write") && plan.contains(&lost[0].name) && plan.contains("Nothing has"),
        "{plan}"
    );
    let said = output(&mut recover(&place, voter, &[ACCEPT]));
    assert_refuses(&mut recover(&place, lost[0], &["--ticket", ticket(&said), ACCEPT]), &["ticket is not for"]);
    output(&mut recover(&place, companion, &["--ticket", ticket(&said), ACCEPT]));
    output(&mut recover(&place, &coordinators[0], &[ACCEPT]));
    let mut running = vec![voter.revive(), companion.revive(), coordinators[0].revive()];
    assert_eq!(ask("Bird.create({}); Bird.all().map(.song).toArray().length"), 43);

    for node in lost {
        assert_fenced(place.dunlin(&[]).args(&node.command[1..]));
        fs::remove_dir_all(place.path(&format!("dunlin-data/{}", node.name))).unwrap();
        running.push(Process::spawn(place.dunlin(&[]).args(&node.command[1..])));
    }
    wait_until("all vote again", || lost.iter().all(|node| watcher.status(&node.url)["voter"] == true));
    // The others now have a quorum, and all the data, without the replica that survived.
    running.drain(..2);
    let elsewhere = watcher.client.at(&lost[0].url).unwrap();
    let count = || watcher.runtime.block_on(elsewhere.query("Bird.all().count()", &[("x-linearized", "true".into())]));
    wait_until("they answer", || count().unwrap().body["data"] == 43);
}

#[test]
fn a_cluster_without_a_coordinator_keeps_the_places_of_its_lost_nodes() {
    let place = Place::new();
    let ports = [(); 3].map(|()| TcpListener::bind("127.0.0.1:0").unwrap()).map(|it| it.local_addr().unwrap());
    let members = format!("a={},b={},c={}", ports[0], ports[1], ports[2]);
    place
        .write("node.toml", "listen = '127.0.0.1:0'\nroot_secret = 'root'\ncluster = { name = 'fixed', secret = 's' }");
    let command = |verb, name| {
        let mut command = place.dunlin(&[verb, "--config", "node.toml", "--name", name, "--data", name]);
        command.env("DUNLIN_CLUSTER__MEMBERS", &members);
        command
    };
    let start = |name| Process::spawn(&mut command("node", name));
    let query = |name, fql| output(&mut place.dunlin(&["query", "--data", name, "--secret", "root", fql]));
    assert_refuses(&mut command("recover", "a"), &["no data in a"]);
    let running = ["a", "b", "c"].map(start).map(Process::ready);
    query("a", "Collection.create({ name: 'Bird' })");
    assert_refuses(&mut command("recover", "a"), &["in use"]);
    drop(running);

    output(command("recover", "a").arg(ACCEPT));
    // This leaves the directory as a crash before the last step would: with field 5 of its identity set.
    let disk = LocalDisk::open(place.path("a"), DiskSettings::default()).unwrap();
    disk.replace_file("identity", &[&disk.read_file("identity").unwrap().unwrap()[..], b"\x28\x01"].concat()).unwrap();
    drop(disk);
    assert_refuses(&mut command("node", "a"), &["interrupted", "`dunlin recover` again"]);
    output(command("recover", "a").arg(ACCEPT));

    let survivor = start("a").ready();
    query("a", "Bird.create({})");
    // Together these two would be a quorum of the old cluster.
    for mut old in ["b", "c"].map(start) {
        assert_eq!(old.wait().code(), Some(1));
    }
    drop(survivor);
    assert_fenced(&mut command("node", "b"));
    assert_refuses(command("recover", "b").arg(ACCEPT), &["recovered without"]);

    ["b", "c"].into_iter().for_each(|name| fs::remove_dir_all(place.path(name)).unwrap());
    let _running = ["a", "b", "c"].map(start).map(Process::ready);
    assert_eq!(query("c", "Bird.all().count()"), "1");
    let status =
        |name| crate::fleet::exchange(&place.read(name), "GET /admin/status", "authorization: Bearer root\r\n", "");
    wait_until("all vote again", || {
        ["b/endpoint", "c/endpoint"].into_iter().all(|it| status(it).contains(r#""voter":true"#))
    });
}
