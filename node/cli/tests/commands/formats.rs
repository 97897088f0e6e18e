//! What each version of the format once wrote still opens. `docs/storage.md` has the rules for `tests/formats`.
//!
//! A version's folder has the script that made its archives and the script that checks them, in the layout of
//! `dunlin_golden`. A case is a v10 query unless a directive says otherwise.
//!
//! | Directive | Meaning |
//! |---|---|
//! | `% v4`, `% graphql`, `% import`, `% push` | The text is for that front end. |
//! | `% file` | The text names an FSL file to read. |
//! | `% feed` | The text makes an event source, whose events since `${began}` are read. |
//! | `% secret TEXT` | The secret, from this case on. |
//! | `% bind NAME` | Later `${NAME}` is the result, in both scripts. It is not recorded. |
//! | `% quiet` | Records only `ok` for a success. |

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use dunlin_api::{Answer, Client};
use dunlin_golden::Bindings;
use nix::sys::signal::Signal;
use serde_json::{Map, Value, json};

use crate::fleet::topology;
use crate::front_ends::{FrontEnd, root_client};
use crate::support::{CLUSTER_UP, Place, Process, START, assert_refuses, output};

const FOLDERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/formats");
const BINDINGS: &str = "bindings.json";

/// The write that is in the log and not in the store.
const LAST_WRITE: &str = "Collection.create({ name: 'Last' }).name";

#[tokio::test]
async fn a_fjall_directory_opens() {
    check_directories("fjall").await;
}

#[tokio::test]
async fn a_sled_directory_opens() {
    check_directories("sled").await;
}

async fn check_directories(engine: &str) {
    for folder in versions() {
        let place = unpack(&folder, engine);
        let _server = serve(&place, START, engine);
        run_script(&place, &folder.join("check")).await;
        assert_eq!(FrontEnd::V10.expect(&root_client(&place), "Last.definition.name").await, "Last");
    }
}

#[tokio::test]
async fn a_backup_is_restored() {
    for folder in versions() {
        let place = unpack(&folder, "backup");
        let _server = serve(&place, START, "fjall");
        output(&mut as_root(&place, &["restore", "backup"]));
        run_script(&place, &folder.join("check")).await;
    }
}

#[test]
fn a_coordinator_and_its_node_open() {
    for folder in versions() {
        let place = unpack(&folder, "fleet");
        let _cluster = serve(&place, CLUSTER_UP, "fjall");
        let status: Value =
            serde_json::from_str(&output(&mut as_root(&place, &["topology", "status", "--json"]))).unwrap();
        assert!(status.to_string().contains("prod.eu.cluster-1.replica-1.0"), "{status}");
        assert_refuses(&mut as_root(&place, &["database", "create", "shop"]), &["shop"]);
        assert_eq!(output(&mut place.dunlin(&["query", "Till.all().count()", "--secret", &place.read("key")])), "1");
        output(&mut as_root(&place, &["database", "create", "other"]));
    }
}

#[test]
fn the_present_format_has_its_archives() {
    assert!(versions().any(|folder| folder == present_folder()), "run `make_archives`, as docs/storage.md says");
}

#[tokio::test]
#[ignore = "it rewrites the archives of the present format"]
async fn make_archives() {
    let folder = present_folder();
    assert!(!folder.join("released").exists(), "people have data in this format; a change needs a new version");
    for engine in ["fjall", "sled"] {
        let (place, store) = (Place::new(), format!("dunlin-data/store.{engine}"));
        let mut server = serve(&place, START, engine);
        place.write(BINDINGS, "{}");
        run_script(&place, &folder.join("make")).await;
        if engine == "fjall" {
            output(&mut as_root(&place, &["backup", "backup"]));
            pack(&place, &folder, "backup", &["backup", BINDINGS]);
        }
        assert!(server.stop(Signal::SIGTERM).success());

        // As after a power failure, the store goes back to its last sync and the log does not.
        output(Command::new("cp").arg("-R").args([place.path(&store), place.path("synced")]));
        let mut server = serve(&place, START, engine);
        FrontEnd::V10.expect(&root_client(&place), LAST_WRITE).await;
        server.stop(Signal::SIGKILL);
        fs::remove_dir_all(place.path(&store)).unwrap();
        fs::rename(place.path("synced"), place.path(&store)).unwrap();
        pack(&place, &folder, engine, &["dunlin-data", BINDINGS]);
    }

    let place = Place::new();
    place.write("one.yaml", &topology(&[("eu", &["nodes: [0]"])]));
    let mut cluster = serve(&place, &[CLUSTER_UP, &["one.yaml"]].concat(), "fjall");
    place.write("key", &output(&mut as_root(&place, &["database", "create", "shop"])));
    for query in ["Collection.create({ name: 'Till' })", "Till.create({})"] {
        output(&mut place.dunlin(&["query", query, "--secret", &place.read("key")]));
    }
    assert!(cluster.stop(Signal::SIGTERM).success());
    // The ports may be taken when it is next opened.
    place.write("dunlin-data/ports.json", r#"{ "format": 1, "nodes": [] }"#);
    pack(&place, &folder, "fleet", &["dunlin-data", "key"]);
}

fn versions() -> impl Iterator<Item = PathBuf> {
    fs::read_dir(FOLDERS).unwrap().map(|entry| entry.unwrap().path())
}

/// The folder for the version that a new data directory has.
fn present_folder() -> PathBuf {
    let place = Place::new();
    drop(dunlin_store::LocalDisk::open(place.path("new"), Default::default()).unwrap());
    Path::new(FOLDERS).join(place.read("new/format").lines().next().unwrap().rsplit(' ').next().unwrap())
}

fn as_root(place: &Place, arguments: &[&str]) -> Command {
    let mut command = place.dunlin(arguments);
    command.env("DUNLIN_ROOT_SECRET", "root");
    command
}

fn serve(place: &Place, arguments: &[&str], engine: &str) -> Process {
    Process::spawn(as_root(place, arguments).env("DUNLIN_STORAGE__ENGINE", engine)).ready()
}

fn pack(place: &Place, folder: &Path, name: &str, paths: &[&str]) {
    let mut tar = Command::new("tar");
    // Each start writes the processes' settings anew.
    tar.args(["--sparse", "--exclude=*.toml", "-czf"]).arg(folder.join(format!("{name}.tar.gz")));
    output(tar.args(paths).current_dir(place.path("")));
}

fn unpack(folder: &Path, name: &str) -> Place {
    let place = Place::new();
    output(Command::new("tar").arg("-xzf").arg(folder.join(format!("{name}.tar.gz"))).current_dir(place.path("")));
    place
}

async fn run_script(place: &Place, script: &Path) {
    let session = Session { place, client: root_client(place) };
    let (_, differences) = dunlin_golden::run_script(&fs::read_to_string(script).unwrap(), session).await;
    assert!(differences.is_empty(), "{}: {}", script.display(), differences.join("\n"));
}

struct Session<'a> {
    place: &'a Place,
    client: Client,
}

impl Session<'_> {
    fn bound(&self) -> Map<String, Value> {
        serde_json::from_str(&self.place.read(BINDINGS)).unwrap()
    }

    async fn send(&self, method: &str, path: &str, body: String) -> Answer {
        self.client.request(method, path, &[], body.into()).await.unwrap().json().await.unwrap()
    }

    /// The result, or else the error.
    async fn answer(&self, kind: &str, text: &str) -> Result<Value, Value> {
        let ask = async |front_end: FrontEnd| front_end.ask(&self.client, text, &[]).await;
        let (Answer { status, body }, field) = match kind {
            "v10" => (ask(FrontEnd::V10).await, "data"),
            "v4" => (ask(FrontEnd::V4).await, "resource"),
            "graphql" => (ask(FrontEnd::GraphQl).await, "data"),
            "import" => (ask(FrontEnd::Import).await, ""),
            "push" => (ask(FrontEnd::Push).await, ""),
            "file" => (self.send("GET", &format!("/schema/1/files/{text}"), String::new()).await, "content"),
            "feed" => {
                let body = json!({ "token": ask(FrontEnd::V10).await.body["data"], "start_ts": self.bound()["began"] });
                let mut answer = self.send("POST", "/feed/1", body.to_string()).await;
                for event in answer.body["events"].as_array_mut().into_iter().flatten() {
                    *event = json!([event["type"], event["data"]]);
                }
                (answer, "events")
            }
            _ => panic!("unknown directive `{kind}`"),
        };
        match ["/error/code", "/errors/0/code", "/errors"].iter().find_map(|pointer| body.pointer(pointer)) {
            None if status < 300 => Ok(body[field].clone()),
            error => Err(error.unwrap_or(&body).clone()),
        }
    }
}

impl dunlin_golden::Session for Session<'_> {
    async fn run(&mut self, lines: &[&str]) -> String {
        let (mut bound, mut bindings) = (self.bound(), Bindings::default());
        bound.iter().for_each(|(name, value)| bindings.bind(name.clone(), value, ""));
        let lines =
            Vec::from_iter(lines.iter().filter(|line| !line.starts_with('#')).map(|it| bindings.substitute(it)));
        let (mut kind, mut bind, mut is_quiet, mut text) = ("v10", None, false, Vec::new());
        for line in lines.iter().filter(|line| !line.is_empty()) {
            match line.strip_prefix("% ").map(|directive| directive.split_once(' ').unwrap_or((directive, ""))) {
                Some(("secret", secret)) => self.client = self.client.with_secret(secret).unwrap(),
                Some(("bind", name)) => (bind, is_quiet) = (Some(name), true),
                Some(("quiet", _)) => is_quiet = true,
                Some((other, _)) => kind = other,
                None => text.push(line.as_str()),
            }
        }
        match self.answer(kind, &text.join("\n")).await {
            Ok(result) if is_quiet => {
                bound.extend(bind.map(|name| (name.to_owned(), result)));
                self.place.write(BINDINGS, &Value::from(bound).to_string());
                "ok".to_owned()
            }
            Ok(result) => result.to_string(),
            Err(error) => format!("error {error}"),
        }
    }
}
