//! The commands of a script.

use std::sync::Arc;

use dunlin_fsl::{
    Answer, DiffFormat, ItemKind, Operation, Options, Reply, Request, SchemaError, SchemaService, Upload,
};
use dunlin_host::SystemHost;
use dunlin_kv::{ReferenceStorage, Timestamp};
use dunlin_model::IndexBuilder;
use dunlin_v10::{Origin, Service, ServiceConfig};
use serde_json::{Value, json};

pub struct Session {
    queries: Service,
    schemas: SchemaService,
    databases: usize,
    secret: String,
}

impl Session {
    pub fn new() -> Self {
        let queries = Service::new(ServiceConfig {
            storage: Arc::new(ReferenceStorage::new(Timestamp::from_micros(1_893_456_000_000_000))),
            host: Arc::new(SystemHost),
            root_secret: "root".into(),
            cursor_key: [7; 32],
            origin: Origin::default(),
        });
        Self { schemas: SchemaService::new(queries.engine().clone()), queries, databases: 0, secret: "root".into() }
    }

    /// The text to record, if the command has a result.
    pub async fn step(&mut self, command: &str, input: &str) -> Option<String> {
        let words: Vec<_> = command.split(' ').collect();
        let (options, text) = (options(&words), input.to_owned().into());
        let operation = match words[..] {
            ["new", ..] => return self.new_database(words.contains(&"protected")).await,
            ["as", role] => {
                self.secret = format!("root:db{}:{role}", self.databases);
                return None;
            }
            ["query"] => return Some(self.query(input).await),
            ["build"] => {
                let mut builder = IndexBuilder::new(self.queries.engine().clone());
                while builder.round().await.unwrap() {}
                return None;
            }
            ["files", ..] => return Some(self.files(options).await),
            ["push", ..] => Operation::Push(Some(uploads(input))),
            ["diff", ..] => Operation::Diff(Some(uploads(input))),
            ["status", ..] => Operation::Status,
            ["commit"] => Operation::Commit,
            ["abandon"] => Operation::Abandon,
            ["get", kind, name] => Operation::ReadItem(item_kind(kind), name.into()),
            ["add", kind, ..] => Operation::AddItem(item_kind(kind), text),
            ["replace", kind, name, ..] => Operation::ReplaceItem(item_kind(kind), name.into(), text),
            ["delete", kind, name, ..] => Operation::DeleteItem(item_kind(kind), name.into()),
            _ => panic!("unknown command {command}"),
        };
        Some(self.ask(operation, options).await.map_or_else(|error| error.to_string(), |reply| show(reply.answer)))
    }

    pub async fn ask(&self, operation: Operation, options: Options) -> Result<Reply, SchemaError> {
        self.schemas.handle(Request { secret: self.secret.clone(), operation, options }).await
    }

    async fn new_database(&mut self, protected: bool) -> Option<String> {
        self.databases += 1;
        self.secret = "root".into();
        let create = format!("Database.create({{ name: 'db{}', protected: {protected} }}); 0", self.databases);
        assert_eq!(self.query(&create).await, "0");
        self.secret = format!("root:db{}:admin", self.databases);
        None
    }

    async fn query(&self, query: &str) -> String {
        let body = json!({ "query": query }).to_string().into();
        let reply =
            self.queries.query(dunlin_v10::Request { secret: self.secret.clone(), body, ..Default::default() }).await;
        let reply: Value = serde_json::from_slice(&reply.body).unwrap();
        reply.get("data").map_or_else(|| format!("{}\n{}", reply["error"]["code"], reply["summary"]), Value::to_string)
    }

    async fn files(&self, options: Options) -> String {
        let names = match self.ask(Operation::ListFiles, options).await.map(|reply| reply.answer) {
            Ok(Answer::Files(names)) if !names.is_empty() => names,
            other => return other.map_or_else(|error| error.to_string(), |_| "no files".into()),
        };
        let mut all = String::new();
        for name in names {
            let content = show(self.ask(Operation::ReadFile(name.clone()), options).await.unwrap().answer);
            all += &format!("# {name}\n{}\n", content.trim_end());
        }
        // Whatever was generated must push back as no change at all.
        let same = Options { format: Some(DiffFormat::Semantic), ..options };
        assert_eq!(show(self.ask(Operation::Diff(Some(uploads(&all))), same).await.unwrap().answer), "no changes");
        all
    }
}

fn options(words: &[&str]) -> Options {
    let formats =
        [("summary", DiffFormat::Summary), ("semantic", DiffFormat::Semantic), ("textual", DiffFormat::Textual)];
    Options {
        version: None,
        staged: words.contains(&"staged"),
        keep_other_files: words.contains(&"partial"),
        validate_only: words.contains(&"validate"),
        format: formats.into_iter().find(|(word, _)| words.contains(word)).map(|(_, format)| format),
        color: words.contains(&"color"),
    }
}

fn item_kind(word: &str) -> ItemKind {
    ItemKind::ALL.into_iter().find(|kind| kind.keyword().ends_with(word)).unwrap()
}

fn uploads(input: &str) -> Vec<Upload> {
    let named = if input.starts_with("# ") { format!("\n{input}") } else { format!("\n# main.fsl\n{input}") };
    let files = named.split("\n# ").skip(1).map(|file| file.split_once('\n').unwrap_or((file, "")));
    files.map(|(name, text)| Upload { name: name.into(), contents: format!("{text}\n").into() }).collect()
}

fn show(answer: Answer) -> String {
    let changes = |diff: String| if diff.is_empty() { "no changes".into() } else { diff.replace('\x1b', "␛") };
    match answer {
        Answer::Done => "done".into(),
        Answer::Files(names) => names.join(" "),
        Answer::Content(text) => text,
        Answer::Diff(diff) => changes(diff),
        Answer::Status(status, diff) => {
            format!("status: {}\n{}{}", status.state, status.pending, diff.map(changes).unwrap_or_default())
        }
        Answer::Item(mut item) => {
            assert!(item.definition.as_object_mut().unwrap().shift_remove("ts").unwrap().is_string());
            format!("{} {:?}\n{}\n{}", item.filename, item.span, item.content, item.definition)
        }
    }
}
