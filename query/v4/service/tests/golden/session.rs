//! One script's database, and the settings that its directives make.

use std::sync::Arc;
use std::time::Duration;

use dunlin_events::Subscription;
use dunlin_golden::{Bindings, RepeatableHost, START};
use dunlin_kv::ReferenceStorage;
use dunlin_v4::{ApiVersion, Reply, Request, Service, Status};
use dunlin_v4_notation::{print, print_errors, print_line, translate};
use dunlin_v10::{Origin, ServiceConfig};
use serde_json::{Value, json};

/// A result that is wider than this is spread over lines.
const WIDTH: usize = 160;

pub struct Session {
    storage: Arc<ReferenceStorage>,
    v4: Service,
    v10: dunlin_v10::Service,
    request: Request,
    bindings: Bindings,
}

/// The directives that hold for one case.
#[derive(Default)]
struct Case {
    text: Vec<String>,
    switches: Vec<String>,
    timeout: Option<Duration>,
    binds: Vec<(String, String)>,
}

impl Session {
    pub fn new() -> Self {
        let (storage, host) = (Arc::new(ReferenceStorage::new(START)), Arc::new(RepeatableHost::default()));
        let v10 = dunlin_v10::Service::new(ServiceConfig {
            storage: storage.clone(),
            host: host.clone(),
            root_secret: "root".into(),
            cursor_key: [7; 32],
            origin: Origin::default(),
        });
        v10.engine().set_password_cost(4);
        let request = Request { secret: "root".into(), version: ApiVersion::V4, ..Request::default() };
        Self { storage, v4: Service::new(v10.engine().clone(), host), v10, request, bindings: Bindings::default() }
    }

    /// The reply to the JSON `body`.
    pub async fn send(&self, body: String) -> Reply {
        self.v4.query(Request { body: body.into(), ..self.request.clone() }).await
    }

    /// The result of one query in the shell's notation, which must succeed, and the reads that it took.
    pub async fn ask(&self, query: &str) -> (Value, u64) {
        let reply = self.send(translate(query).expect("a query")[0].wire.to_string()).await;
        let mut body: Value = serde_json::from_slice(&reply.body).expect("a reply is JSON");
        assert!(body.get("errors").is_none(), "{query} gave {body}");
        (body["resource"].take(), reply.stats.map_or(0, |stats| stats.storage_bytes_read))
    }

    /// The stream of one query in the shell's notation.
    pub async fn listen(&self, secret: &str, query: &str, fields: &str) -> Result<Subscription, Reply> {
        let body = translate(query).expect("a query")[0].wire.to_string().into();
        self.v4
            .stream(self.v10.hub(), Request { body, secret: secret.into(), ..self.request.clone() }, Some(fields))
            .await
    }

    fn obey(&mut self, directive: &str, case: &mut Case) {
        let (name, rest) = directive.split_once(' ').unwrap_or((directive, ""));
        let number = || rest.parse().expect("a whole number");
        match name {
            "secret" => self.request.secret = rest.into(),
            "version" => self.request.version = ApiVersion::from_name(rest).expect("a version"),
            "advance" => self.storage.advance(Duration::from_secs(number())),
            "timeout" => case.timeout = Some(Duration::from_millis(number())),
            "v10" | "body" | "json" | "quiet" | "costs" => case.switches.push(name.into()),
            "bind" => {
                let (name, pointer) = rest.split_once(' ').unwrap_or((rest, ""));
                case.binds.push((name.into(), pointer.into()));
            }
            _ => panic!("unknown directive `{directive}`"),
        }
    }

    /// The result, and the text to record.
    async fn run_v4(&self, body: String, case: &Case) -> (Value, String) {
        let reply = self.v4.query(Request { body: body.into(), timeout: case.timeout, ..self.request.clone() }).await;
        let mut json: Value = serde_json::from_slice(&reply.body).expect("a reply is JSON");
        let result = json["resource"].take();
        let mut text = match &json["errors"] {
            Value::Null if case.has("quiet") => "ok".to_owned(),
            Value::Null if case.has("json") => result.to_string(),
            Value::Null => {
                Some(print_line(&result)).filter(|line| line.len() <= WIDTH).unwrap_or_else(|| print(&result))
            }
            errors => format!("{} {}", status_code(reply.status), print_errors(errors).trim_end()),
        };
        if let Some(stats) = reply.stats.filter(|_| case.has("costs")) {
            text += &format!("\n{:?}, {} reads, {} writes", reply.status, stats.read_ops, stats.write_ops);
        }
        (result, text)
    }

    async fn run_v10(&self, query: &str, case: &Case) -> (Value, String) {
        let (secret, body) = (self.request.secret.clone(), json!({ "query": query }).to_string().into());
        let reply = self.v10.query(dunlin_v10::Request { secret, body, ..Default::default() }).await;
        let mut json: Value = serde_json::from_slice(&reply.body).expect("a reply is JSON");
        let result = json["data"].take();
        let text = match &json["error"] {
            Value::Null if case.has("quiet") => "ok".to_owned(),
            Value::Null => result.to_string(),
            error => error.to_string(),
        };
        (result, text)
    }
}

impl dunlin_golden::Session for Session {
    async fn run(&mut self, lines: &[&str]) -> String {
        let mut case = Case::default();
        for line in lines {
            let line = self.bindings.substitute(line);
            match line.strip_prefix("% ") {
                Some(directive) if case.text.is_empty() => self.obey(directive, &mut case),
                _ if case.text.is_empty() && (line.is_empty() || line.starts_with('#')) => {}
                _ => case.text.push(line),
            }
        }
        let (mut last, mut records) = (Value::Null, Vec::new());
        for query in case.queries() {
            let (result, text) =
                if case.has("v10") { self.run_v10(&query, &case).await } else { self.run_v4(query, &case).await };
            last = result;
            records.push(text);
        }
        for (name, pointer) in std::mem::take(&mut case.binds) {
            self.bindings.bind(name, &last, &pointer);
        }
        if case.has("quiet") {
            records.dedup_by(|left, right| left == "ok" && right == "ok");
        }
        self.bindings.hide_strings(records.join("\n"))
    }
}

impl Case {
    fn has(&self, switch: &str) -> bool {
        self.switches.iter().any(|candidate| candidate == switch)
    }

    fn queries(&self) -> Vec<String> {
        if self.has("v10") || self.has("body") {
            return self.text.clone();
        }
        let text = self.text.join("\n");
        let statements = translate(&text).unwrap_or_else(|error| panic!("{error} in\n{text}"));
        statements.iter().map(|statement| statement.wire.to_string()).collect()
    }
}

fn status_code(status: Status) -> u16 {
    match status {
        Status::Ok => 200,
        Status::Created => 201,
        Status::BadRequest => 400,
        Status::Unauthorized => 401,
        Status::Forbidden => 403,
        Status::NotFound => 404,
        Status::Contended => 409,
        Status::Overloaded => 429,
        Status::TimedOut => 440,
        Status::Internal => 500,
        Status::Unavailable => 503,
    }
}
