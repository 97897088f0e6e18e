//! One script's database, and the settings that its directives make.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use dunlin_host::{Host, Job};
use dunlin_kv::{ReferenceStorage, Timestamp};
use dunlin_v10::{Format, Origin, Request, Service, ServiceConfig};
use serde_json::{Value, json};

use crate::record::Recording;

/// 2030-01-01T00:00:00Z. Each commit takes a millisecond.
pub const START: Timestamp = Timestamp::from_micros(1_893_456_000_000_000);

pub struct Session {
    storage: Arc<ReferenceStorage>,
    service: Service,
    request: Request,
    shows_summary: bool,
    bindings: Vec<(String, Value)>,
}

/// The directives that hold for one case.
#[derive(Default)]
struct Case {
    text: Vec<String>,
    timeout: Option<Duration>,
    arguments: Option<Value>,
    is_body: bool,
    binds: Vec<(String, String)>,
    recording: Recording,
}

pub fn service_over(storage: Arc<dyn dunlin_kv::Storage>) -> Service {
    let host = Arc::new(RepeatableHost::default());
    let service = Service::new(ServiceConfig {
        storage,
        host,
        root_secret: "root".into(),
        cursor_key: [7; 32],
        origin: Origin::default(),
    });
    service.engine().set_password_cost(4);
    service
}

/// The reply to `query`, asked by the root with the default settings.
pub async fn ask(service: &Service, query: &str) -> Value {
    let body = json!({ "query": query }).to_string().into();
    let reply = service.query(Request { secret: "root".into(), body, ..Request::default() }).await;
    serde_json::from_slice(&reply.body).expect("a reply is JSON")
}

impl Session {
    pub fn new() -> Self {
        let storage = Arc::new(ReferenceStorage::new(START));
        let request = Request { secret: "root".into(), typecheck: Some(false), ..Request::default() };
        Self { service: service_over(storage.clone()), storage, request, shows_summary: false, bindings: Vec::new() }
    }

    /// Runs the lines of a case, and gives the text to record.
    pub async fn run(&mut self, lines: &[&str]) -> String {
        let mut case = Case::default();
        for line in lines {
            let line = self.substitute(line);
            match line.strip_prefix("% ") {
                Some(directive) if case.text.is_empty() => self.obey(directive, &mut case),
                _ if case.text.is_empty() && (line.is_empty() || line.starts_with('#')) => {}
                _ => case.text.push(line),
            }
        }
        let text = case.text.join("\n");
        let body = match case.arguments {
            _ if case.is_body => text,
            Some(arguments) => json!({ "query": text, "arguments": arguments }).to_string(),
            None => json!({ "query": text }).to_string(),
        };
        let reply =
            self.service.query(Request { body: body.into(), timeout: case.timeout, ..self.request.clone() }).await;
        let reply: Value = serde_json::from_slice(&reply.body).expect("a reply is JSON");
        for (name, pointer) in case.binds {
            let value = reply.pointer(&pointer).unwrap_or_else(|| panic!("{pointer} is not in {reply}"));
            self.bindings.retain(|(bound, _)| *bound != name);
            self.bindings.push((name, value.clone()));
        }
        let recording = Recording { format: self.request.format, shows_summary: self.shows_summary, ..case.recording };
        self.hide_bound_strings(recording.of(&reply))
    }

    fn obey(&mut self, directive: &str, case: &mut Case) {
        let (name, rest) = directive.split_once(' ').unwrap_or((directive, ""));
        let number = || rest.parse().expect("a whole number");
        let switch = || match rest {
            "on" => true,
            "off" => false,
            _ => panic!("`{directive}` takes on or off"),
        };
        match name {
            "secret" => self.request.secret = rest.into(),
            "format" => self.request.format = Format::from_name(rest).expect("a format"),
            "typecheck" => self.request.typecheck = (rest != "default").then(switch),
            "summary" => self.shows_summary = switch(),
            "hints" => self.request.performance_hints = switch(),
            "advance" => self.storage.advance(Duration::from_secs(number())),
            "timeout" => case.timeout = Some(Duration::from_millis(number())),
            "arguments" => case.arguments = Some(serde_json::from_str(rest).expect("JSON")),
            "body" => case.is_body = true,
            "quiet" => case.recording.is_quiet = true,
            "show" => case.recording.pointers.extend(rest.split(' ').map(String::from)),
            "bind" => {
                let (name, pointer) = rest.split_once(' ').unwrap_or((rest, "/data"));
                case.binds.push((name.into(), pointer.into()));
            }
            _ => panic!("unknown directive `{directive}`"),
        }
    }

    fn substitute(&self, line: &str) -> String {
        self.bindings.iter().fold(line.to_owned(), |line, (name, value)| {
            let text = value.as_str().map_or_else(|| value.to_string(), String::from);
            line.replace(&format!("${{{name}}}"), &text)
        })
    }

    fn hide_bound_strings(&self, text: String) -> String {
        self.bindings.iter().fold(text, |text, (name, value)| match value.as_str() {
            Some(bound) => text.replace(&format!("\"{bound}\""), &format!("\"<{name}>\"")),
            None => text,
        })
    }
}

/// A machine that does the same on every run.
#[derive(Default)]
struct RepeatableHost {
    draws: AtomicU64,
}

impl Host for RepeatableHost {
    fn wall_clock_micros(&self) -> i64 {
        START.micros()
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        for chunk in bytes.chunks_mut(8) {
            let draw = (self.draws.fetch_add(1, Ordering::Relaxed) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            chunk.copy_from_slice(&draw.to_be_bytes()[..chunk.len()]);
        }
    }

    fn spawn_blocking(&self, job: Job) {
        tokio::task::spawn_blocking(job);
    }
}
