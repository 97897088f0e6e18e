//! One script's database, and the settings that its directives make.

use std::sync::Arc;
use std::time::Duration;

use dunlin_golden::{Bindings, RepeatableHost};
use dunlin_kv::ReferenceStorage;
use dunlin_v10::{Format, Origin, Request, Service, ServiceConfig};
use serde_json::{Value, json};

use crate::record::Recording;

pub use dunlin_golden::START;

pub struct Session {
    storage: Arc<ReferenceStorage>,
    service: Service,
    request: Request,
    shows_summary: bool,
    bindings: Bindings,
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
        Self {
            service: service_over(storage.clone()),
            storage,
            request,
            shows_summary: false,
            bindings: Bindings::default(),
        }
    }

    /// Runs the lines of a case, and gives the text to record.
    pub async fn run(&mut self, lines: &[&str]) -> String {
        let mut case = Case::default();
        for line in lines {
            let line = self.bindings.substitute(line);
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
            self.bindings.bind(name, &reply, &pointer);
        }
        let recording = Recording { format: self.request.format, shows_summary: self.shows_summary, ..case.recording };
        self.bindings.hide_strings(recording.of(&reply))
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
}
