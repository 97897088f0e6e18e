//! One database, with all three front ends.

use std::sync::Arc;

use dunlin_golden::{Bindings, RepeatableHost, START};
use dunlin_graphql::{ImportMode, Request, Service};
use dunlin_kv::{ReferenceStorage, Storage};
use serde_json::{Value, json};

const DESCRIBE: &str = "
    query ($name: String!) { __type(name: $name) {
        fields { name type { ...Type } args { name type { ...Type } defaultValue } } inputFields { name type { ...Type } }
    } }
    fragment Type on __Type { kind name ofType { kind name ofType { kind name ofType { kind name } } } }";

pub struct Session {
    graphql: Service,
    v4: dunlin_v4::Service,
    v10: dunlin_v10::Service,
    pub secret: String,
    bindings: Bindings,
}

impl dunlin_golden::Session for Session {
    async fn run(&mut self, lines: &[&str]) -> String {
        let (mut text, mut body, mut binds) = (Vec::new(), json!({}), Vec::new());
        let (mut kind, mut mode, mut is_quiet) = ("", "", false);
        for line in lines.iter().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let Some(directive) = line.strip_prefix("% ") else {
                text.push(self.bindings.substitute(line));
                continue;
            };
            match first_word(directive) {
                ("variables", json) => body["variables"] = serde_json::from_str(json).expect("variables in JSON"),
                ("operation", name) => body["operationName"] = name.into(),
                ("secret", secret) => self.secret = self.bindings.substitute(secret),
                ("bind", binding) => binds.push(first_word(binding)),
                ("quiet", _) => is_quiet = true,
                other => (kind, mode) = other,
            }
        }
        let text = text.join("\n");
        body["query"] = text.as_str().into();
        let result = match kind {
            "import" => return self.import(text.as_bytes(), if mode.is_empty() { "merge" } else { mode }).await,
            "describe" => return self.describe(&text).await,
            "v4" => outcome(self.v4(&text).await, "resource"),
            "v10" => outcome(self.v10(&text).await, "data"),
            "body" => outcome(self.send(text).await, "data"),
            "" => outcome(self.send(body.to_string()).await, "data"),
            other => panic!("unknown directive `{other}`"),
        };
        let (Ok(value) | Err(value)) = &result;
        binds.into_iter().for_each(|(name, pointer)| self.bindings.bind(name.to_owned(), value, pointer));
        match &result {
            Ok(_) if is_quiet => "ok".to_owned(),
            Ok(value) if kind == "v4" => self.bindings.hide_strings(dunlin_v4_notation::print_line(value)),
            _ => self.bindings.hide_strings(value.to_string()),
        }
    }
}

impl Session {
    pub fn new() -> Self {
        Self::over(Arc::new(ReferenceStorage::new(START)))
    }

    pub fn over(storage: Arc<dyn Storage>) -> Self {
        let (host, secret) = (Arc::new(RepeatableHost::default()), "root".to_owned());
        let v10 = dunlin_v10::Service::new(dunlin_v10::ServiceConfig {
            storage,
            host: host.clone(),
            root_secret: secret.clone(),
            cursor_key: [7; 32],
            origin: Default::default(),
        });
        let v4 = dunlin_v4::Service::new(v10.engine().clone(), host);
        Self { graphql: Service::new(v10.engine().clone()), v4, v10, secret, bindings: Bindings::default() }
    }

    /// `ok`, or the refusal.
    pub async fn import(&self, file: &[u8], mode: &str) -> String {
        let mode = ImportMode::from_name(mode).expect("a mode");
        let result = self.graphql.import(self.request(file.to_vec()), mode).await.result;
        result.map_or_else(|error| error.to_string(), |()| "ok".to_owned())
    }

    pub async fn ask(&self, query: &str) -> Value {
        self.send(json!({ "query": query }).to_string()).await
    }

    pub async fn send(&self, body: String) -> Value {
        match self.graphql.query(self.request(body.into())).await.result {
            Ok(reply) => serde_json::from_slice(&reply).expect("a reply is JSON"),
            Err(_) => json!({ "errors": "unauthorized" }),
        }
    }

    pub async fn v10(&self, query: &str) -> Value {
        let (secret, body) = (self.secret.clone(), json!({ "query": query }).to_string().into());
        let request = dunlin_v10::Request { secret, body, typecheck: Some(false), ..Default::default() };
        serde_json::from_slice(&self.v10.query(request).await.body).expect("a reply is JSON")
    }

    /// Runs each statement as a query, and gives the reply to the last or to the first that fails.
    pub async fn v4(&self, text: &str) -> Value {
        let mut last = Value::Null;
        for statement in dunlin_v4_notation::translate(text).expect("FQL v4") {
            let (secret, body) = (self.secret.clone(), statement.wire.to_string().into());
            let request = dunlin_v4::Request { secret, body, version: dunlin_v4::ApiVersion::V4, ..Default::default() };
            last = serde_json::from_slice(&self.v4.query(request).await.body).expect("a reply is JSON");
            if last.get("errors").is_some() {
                break;
            }
        }
        last
    }

    fn request(&self, body: Vec<u8>) -> Request {
        Request { secret: self.secret.clone(), body: body.into(), ..Request::default() }
    }

    async fn describe(&self, names: &str) -> String {
        let mut lines = Vec::new();
        for name in names.split_whitespace() {
            let reply = self.send(json!({ "query": DESCRIBE, "variables": { "name": name } }).to_string()).await;
            let found = reply.pointer("/data/__type").unwrap_or_else(|| panic!("{reply}"));
            let fields = found["fields"].as_array().or(found["inputFields"].as_array());
            lines.push(fields.map_or(format!("no {name}"), |fields| format!("{name} {{ {} }}", members(fields, "  "))));
        }
        lines.join("\n")
    }
}

fn first_word(text: &str) -> (&str, &str) {
    text.split_once(' ').unwrap_or((text, ""))
}

/// The field `value` of a reply, unless that has errors.
fn outcome(mut reply: Value, value: &str) -> Result<Value, Value> {
    match (reply.get("error"), reply.get("errors")) {
        (Some(error), _) => Err(error.clone()),
        (_, Some(_)) => Err(reply),
        _ => Ok(reply[value].take()),
    }
}

fn members(fields: &[Value], separator: &str) -> String {
    let members = fields.iter().map(|field| {
        let arguments =
            field["args"].as_array().filter(|it| !it.is_empty()).map(|it| format!("({})", members(it, ", ")));
        let default = field["defaultValue"].as_str().map(|value| format!(" = {value}"));
        let name = field["name"].as_str().unwrap_or_default();
        format!("{name}{}: {}{}", arguments.unwrap_or_default(), type_name(&field["type"]), default.unwrap_or_default())
    });
    members.collect::<Vec<_>>().join(separator)
}

fn type_name(of: &Value) -> String {
    match of["kind"].as_str() {
        Some("NON_NULL") => format!("{}!", type_name(&of["ofType"])),
        Some("LIST") => format!("[{}]", type_name(&of["ofType"])),
        _ => of["name"].as_str().unwrap_or_default().to_owned(),
    }
}
