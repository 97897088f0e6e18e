//! Imports and exports against a database in this process.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod export;
mod formats;
mod tables;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use dunlin_fsl::{Answer, Operation, Options, SchemaService, Upload};
use dunlin_host::SystemHost;
use dunlin_kv::{ReferenceStorage, Timestamp};
use dunlin_transfer::*;
use dunlin_v10::{Format, Request, Service, ServiceConfig};
use serde_json::{Value, json};
use tempfile::TempDir;

const ROOT: &str = "root";

struct Database {
    service: Service,
    /// It carries out this many more queries, and loses the reply to the last.
    patience: AtomicUsize,
    /// A query that another client runs after each request.
    meddling: Mutex<Option<&'static str>>,
}

/// What an import returned, all that it said, and its rejects.
struct Report {
    outcome: Result<Imported>,
    said: String,
    rejects: Vec<Value>,
}

impl Report {
    /// The rows created, present and rejected.
    fn counts(&self) -> [u64; 3] {
        let imported = self.outcome.as_ref().unwrap();
        [imported.created, imported.present, imported.rejected]
    }
}

impl Database {
    fn new() -> Self {
        let service = Service::new(ServiceConfig {
            storage: Arc::new(ReferenceStorage::new(Timestamp::from_micros(1_900_000_000_000_000))),
            host: Arc::new(SystemHost),
            root_secret: ROOT.to_owned(),
            cursor_key: [0; 32],
            origin: Default::default(),
        });
        Self { service, patience: usize::MAX.into(), meddling: Mutex::default() }
    }

    async fn reply(&self, body: String, format: Format) -> Value {
        let request =
            Request { secret: ROOT.into(), body: body.into(), format, typecheck: Some(false), ..Request::default() };
        serde_json::from_slice(&self.service.query(request).await.body).unwrap()
    }

    async fn ask_in(&self, format: Format, query: &str, arguments: Value) -> Value {
        let mut reply = self.reply(json!({ "query": query, "arguments": arguments }).to_string(), format).await;
        assert!(reply["error"].is_null(), "{query}: {reply}");
        reply["data"].take()
    }

    async fn ask(&self, query: &str) -> Value {
        self.ask_in(Format::Simple, query, json!({})).await
    }

    async fn tagged(&self, query: &str) -> Value {
        self.ask_in(Format::Tagged, query, json!({})).await
    }

    async fn schema(&self, operation: Operation) -> Result<Answer> {
        let options = Options { keep_other_files: true, ..Options::default() };
        let request = dunlin_fsl::Request { secret: ROOT.into(), operation, options };
        let reply = SchemaService::new(self.service.engine().clone()).handle(request).await;
        reply.map(|reply| reply.answer).map_err(|error| Error(format!("{error:?}")))
    }

    async fn import(&self, files: &[(&str, impl AsRef<[u8]>)], options: ImportOptions) -> Report {
        let folder = TempDir::new().unwrap();
        for (name, contents) in files {
            let path = folder.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, contents).unwrap();
        }
        self.import_folder(&folder, options).await
    }

    async fn import_folder(&self, folder: &TempDir, options: ImportOptions) -> Report {
        let options = ImportOptions { path: folder.path().into(), rejects: folder.path().join("bad.jsonl"), ..options };
        let mut said = String::new();
        let mut watcher = |event| {
            if let Event::Note(text) | Event::Rejected(text) = event {
                said += &(text + "\n");
            }
        };
        let outcome = import(self, &options, &mut watcher).await;
        let rejects = std::fs::read_to_string(&options.rejects).unwrap_or_default();
        Report { outcome, said, rejects: rejects.lines().map(|line| serde_json::from_str(line).unwrap()).collect() }
    }
}

#[async_trait::async_trait]
impl Server for Database {
    async fn query(&self, body: String) -> Result<Value> {
        let reply = self.reply(body, Format::Tagged).await;
        let meddling = *self.meddling.lock().unwrap();
        if let Some(query) = meddling {
            self.ask(query).await;
        }
        if self.patience.fetch_sub(1, Ordering::Relaxed) == 1 { Err(Error("cut off".into())) } else { Ok(reply) }
    }

    async fn query_v4(&self, body: String) -> Result<Value> {
        let service = dunlin_v4::Service::new(self.service.engine().clone(), Arc::new(SystemHost));
        let request = dunlin_v4::Request { secret: ROOT.into(), body: body.into(), ..Default::default() };
        Ok(serde_json::from_slice(&service.query(request).await.body).unwrap())
    }

    async fn pull(&self) -> Result<Vec<SchemaFile>> {
        let Answer::Files(names) = self.schema(Operation::ListFiles).await? else { panic!("no list") };
        let mut files = Vec::new();
        for name in names {
            let Answer::Content(text) = self.schema(Operation::ReadFile(name.clone())).await? else {
                panic!("no text")
            };
            files.push(SchemaFile { name, text });
        }
        Ok(files)
    }

    async fn push(&self, files: &[SchemaFile], is_rehearsal: bool) -> Result<()> {
        let upload = |file: &SchemaFile| Upload { name: file.name.clone(), contents: file.text.clone().into() };
        let uploads = Some(files.iter().map(upload).collect());
        self.schema(if is_rehearsal { Operation::Diff(uploads) } else { Operation::Push(uploads) }).await.map(drop)
    }
}

fn plain() -> ImportOptions {
    ImportOptions::default()
}

fn typed(hints: &[&str]) -> ImportOptions {
    ImportOptions { types: hints.iter().map(|hint| hint.parse().unwrap()).collect(), ..plain() }
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

fn gzip(text: &str) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    std::io::Write::write_all(&mut encoder, text.as_bytes()).unwrap();
    encoder.finish().unwrap()
}
