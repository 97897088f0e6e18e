//! `dunlin import` and `dunlin export`.

use nix::sys::signal::Signal;

use crate::clients::feed;
use crate::fleet::{Node, exchange, nodes};
use crate::support::{CLUSTER_UP, Place, Process, START, assert_refuses, output, signal, wait_until};

#[test]
fn files_go_in_and_an_export_moves_to_another_database() {
    let place = Place::new();
    let _server = place.serve(START);
    place.write("my shop.fsl", "collection User {\n  name: String\n  born: Date\n}\n");
    place.write("User.csv", "id;name;born\n1;Ada;10.12.1815\n2;Bo;never\n3;Cy;31.01.1990\n");
    output(&mut place.dunlin(&["import", "my shop.fsl"]));
    let (succeeded, result, log) = feed(&mut place.dunlin(&["import", "User.csv"]), "");
    assert!(!succeeded && result == "Imported 2 documents.\n" && log.contains("User.csv:3: "), "{result}{log}");
    assert!(place.read("dunlin-rejects.jsonl").contains("2;Bo;never"));

    place.query("Credential.create({ document: User(1), password: 'tide' })");
    assert!(output(&mut place.dunlin(&["export", "out"])).starts_with("Exported 3 documents"));
    assert_refuses(&mut place.dunlin(&["export", "out"]), &["not empty"]);
    assert_refuses(&mut place.dunlin(&["import", "out", "--secret", "no"]), &["does not accept this secret"]);

    let secret = output(&mut place.dunlin(&["database", "create", "copy"]));
    let in_copy = |arguments: &[&str]| output(place.dunlin(arguments).args(["--secret", &secret]));
    let (_, result, log) = feed(&mut place.dunlin(&["import", "out", "--dry-run", "--secret", &secret]), "");
    assert_eq!([result, log], ["Would import 3 documents.\n", "Checked 1 schema file.\n"]);
    assert_eq!(in_copy(&["import", "out"]), "Imported 3 documents.");
    assert_eq!(in_copy(&["import", "out"]), "Imported 0 documents; 3 already there.");
    let check = "User(1)!.born == Date('1815-12-10') && Credential.byDocument(User(1))!.verify('tide')";
    assert_eq!(in_copy(&["query", check]), "true");
}

#[test]
fn a_faulty_schema_is_shown_as_the_server_lays_it_out() {
    let place = Place::new();
    let _server = place.serve(START);
    place.write("bad.fsl", "function one() { tyde }\n");
    let (succeeded, _, log) = feed(&mut place.dunlin(&["import", "bad.fsl"]), "");
    assert!(!succeeded && log.starts_with("error: Unbound variable `tyde`\nat bad.fsl:1:18\n"), "{log}");
    assert!(log.contains("|\nerror: The schema was not pushed"), "{log}");
}

#[test]
fn an_import_outlasts_the_death_of_the_leader_that_it_talks_to() {
    const ROWS: usize = 3000;
    let place = Place::new();
    let cluster = place.serve(CLUSTER_UP);
    place.write("Row.jsonl", &(0..ROWS).map(|n| format!("{{\"n\": {n}}}\n")).collect::<String>());
    let root = format!("authorization: Bearer {}\r\n", place.read("dunlin-data/root-secret"));
    let leads = |node: &Node| exchange(&node.url, "GET /admin/status", &root, "").contains(r#""is_leader":true"#);
    let mut nodes = nodes(&place);
    wait_until("a node leads", || nodes.iter().position(leads).inspect(|&leader| nodes.swap(0, leader)).is_some());
    let (leader, followers) = nodes.split_first().unwrap();

    let mut import = Process::spawn(&mut place.dunlin(&["import", "Row.jsonl", "--endpoint", &leader.url]));
    wait_until("the first batches leave", || import.stderr().contains("Created the collection Row"));
    // The leader now takes batches that it cannot commit. Its followers find them when they wake.
    followers.iter().for_each(|node| signal(node.pid, Signal::SIGSTOP));
    wait_until("the leader has lost its quorum", || leader.ping("write").starts_with("HTTP/1.1 503"));
    assert_eq!(import.stdout(), "");
    signal(leader.pid, Signal::SIGKILL);
    followers.iter().for_each(|node| signal(node.pid, Signal::SIGCONT));
    wait_until("the death is reported", || cluster.stderr().contains(&format!("{} has stopped", leader.name)));
    let _revived = leader.revive();

    assert!(import.wait().success(), "{}", import.stderr());
    let counts = format!("Row.all().count() == {ROWS} && Row.all().map(.n).distinct().count() == {ROWS}");
    assert_eq!(output(&mut place.dunlin(&["query", &counts, "--endpoint", &leader.url])), "true");
}
