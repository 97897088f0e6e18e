//! Logs, metrics and traces, and the rules and the dashboard in `deploy/monitoring`.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::TcpStream;
use std::process::Command;
use std::sync::Arc;

use opentelemetry_proto::tonic::collector::trace::v1::trace_service_server::{TraceService, TraceServiceServer};
use opentelemetry_proto::tonic::collector::trace::v1::{ExportTraceServiceRequest, ExportTraceServiceResponse};
use opentelemetry_proto::tonic::common::v1::any_value::Value::StringValue;
use opentelemetry_proto::tonic::trace::v1::Span;
use parking_lot::Mutex;
use serde_json::{Value, json};
use tokio::runtime::Runtime;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use crate::fleet::{exchange, manifest, nodes, topology};
use crate::support::{CLUSTER_UP, Place, Process, START, assert_refuses, output, wait_until};
use crate::watching::{Watcher, with_tls};

const MONITORING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../deploy/monitoring");
const ALERTS: &str = include_str!("../../../../deploy/monitoring/alerts.yaml");
const DASHBOARD: &str = include_str!("../../../../deploy/monitoring/dashboard.json");
const MANUAL: &str = include_str!("../../../../docs/telemetry.md");

/// An OTLP receiver. It keeps each span with the name of the process that sent it.
#[derive(Clone, Default)]
struct Receiver(Arc<Mutex<Vec<(String, Span)>>>);

#[tonic::async_trait]
impl TraceService for Receiver {
    async fn export(
        &self,
        request: tonic::Request<ExportTraceServiceRequest>,
    ) -> tonic::Result<tonic::Response<ExportTraceServiceResponse>> {
        for batch in request.into_inner().resource_spans {
            let instance = batch.resource.unwrap().attributes.into_iter().find(|it| it.key == "service.instance.id");
            let Some(StringValue(process)) = instance.unwrap().value.unwrap().value else { panic!("it has no name") };
            let spans = batch.scope_spans.into_iter().flat_map(|scope| scope.spans);
            self.0.lock().extend(spans.map(|span| (process.trim_start_matches("prod.us.").to_owned(), span)));
        }
        Ok(tonic::Response::new(ExportTraceServiceResponse::default()))
    }
}

impl Receiver {
    /// Whether the span `parent` has a line of descendants with these processes and names.
    fn has_path(&self, parent: &[u8], path: &[(&str, &str)]) -> bool {
        let Some((&(process, name), rest)) = path.split_first() else { return true };
        let spans = self.0.lock().clone();
        let mut children = spans.iter().filter(|(_, span)| span.parent_span_id == parent);
        children.any(|(from, span)| from == process && span.name == name && self.has_path(&span.span_id, rest))
    }
}

fn promtool(arguments: &[&str], input: &str) {
    let is_installed = Command::new("promtool").arg("--version").output().is_ok();
    assert!(is_installed, "this test needs promtool, which is in Debian's package prometheus");
    let mut process = Process::with_input(Command::new("promtool").args(arguments).current_dir(MONITORING), input);
    assert!(process.wait().success(), "{}{}", process.stdout(), process.stderr());
}

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    words.filter(|word| word.starts_with("dunlin_")).collect()
}

#[test]
fn the_rules_the_dashboard_and_the_manual_name_only_real_metrics() {
    let place = Place::new();
    let _server = Process::spawn(with_tls(&place, &mut place.dunlin(START))).ready();
    let page = Watcher::new(&place).metrics(&place.read("dunlin-data/endpoint"));
    promtool(&["check", "metrics"], &page);
    for text in [ALERTS, DASHBOARD, MANUAL] {
        let named = metric_names(text);
        assert!(named.len() > 10);
        assert_eq!(named.difference(&metric_names(&page)).collect::<Vec<_>>(), [] as [&&str; 0]);
    }
    for family in page.lines().filter_map(|line| line.strip_prefix("# TYPE ")?.split(' ').next()) {
        assert!(MANUAL.contains(family), "{family} is not in the manual");
    }

    let dashboard: Value = DASHBOARD.parse().unwrap();
    let targets =
        dashboard["panels"].as_array().unwrap().iter().filter_map(|panel| panel["targets"].as_array()).flatten();
    let expression = |target: &Value| target["expr"].as_str().unwrap().replace("$__rate_interval", "1m");
    let rule = |(target, number)| json!({ "record": format!("panel{number}"), "expr": expression(target) });
    let rules: Vec<Value> = targets.zip(0..).map(rule).collect();
    place.write("panels.json", &json!({ "groups": [{ "name": "panels", "rules": rules }] }).to_string());
    promtool(&["check", "rules", "alerts.yaml", place.path("panels.json").to_str().unwrap()], "");
    promtool(&["test", "rules", "alerts.test.yaml"], "");
}

#[test]
fn every_language_is_counted_and_logged_without_its_values() {
    let place = Place::new();
    let settings = [("LOG_FORMAT", "json"), ("TELEMETRY__SLOW_QUERY_MS", "0"), ("TELEMETRY__LISTEN", "127.0.0.1:0")];
    let variables = settings.map(|(name, value)| (format!("DUNLIN_{name}"), value));
    let server = Process::spawn(place.dunlin(START).envs(variables)).ready();
    let (endpoint, secret) = (place.read("dunlin-data/endpoint"), place.read("dunlin-data/root-secret"));
    for (path, tags, body) in [
        ("/query/1", "x-query-tags: app=shop", r#"{"query": "Collection.create({ name: 'hunter2' })"}"#),
        ("/query/1", "x-query-tags: hunter2!", r#"{"query": "abort('hunter2')"}"#),
        ("/", "x-fauna-tags: app=legacy", r#""hunter2""#),
        ("/graphql?hunter2", "x-query-tags: app=web", r#"{"query": "{ hunter2 }"}"#),
    ] {
        let headers =
            format!("authorization: Bearer {secret}\r\n{tags}\r\ntraceparent: 00-{:032x}-{:016x}-00\r\n", 7, 9);
        exchange(&endpoint, &format!("POST {path}"), &headers, body);
    }
    let log = server.stderr();
    assert!(!log.contains("hunter2") && !log.contains(&secret), "{log}");
    let lines: Vec<Value> = log.lines().map(|line| line.parse().unwrap()).collect();
    let slow: Vec<&Value> = lines.iter().filter(|line| line["message"] == "slow query").collect();
    let column = |name: &str| slow.iter().map(|line| line[name].clone()).collect::<Value>();
    assert_eq!(column("api"), json!(["v10", "v10", "v4", "graphql"]));
    assert_eq!(column("tags"), json!(["app=shop", null, "app=legacy", "app=web"]));
    let first = ["node", "status", "wrote", "trace_id"].map(|name| &slow[0][name]);
    assert_eq!(json!(first), json!(["local", 200, true, format!("{:032x}", 7)]));

    let monitor = lines.iter().find_map(|line| line["message"].as_str()?.strip_prefix("probes and metrics are at "));
    let get = |path: &str| exchange(monitor.unwrap(), &format!("GET {path}"), "", "");
    assert!(get("/live").starts_with("HTTP/1.1 200") && get("/ready").starts_with("HTTP/1.1 200"));
    assert!(get("/admin/status").starts_with("HTTP/1.1 404"));
    assert!(get("/metrics").contains("dunlin_slow_queries_total{cluster=\"local\",node=\"local\"} 4\n"));
    assert!(exchange(&endpoint, "GET /admin/metrics", "", "").starts_with("HTTP/1.1 401"));
    let watcher = Watcher::new(&place);
    let metric = |name, labels| watcher.metric(&endpoint, name, labels);
    assert_eq!(metric("requests_total", r#"api="v10",status="400""#), 1.0);
    assert_eq!(metric("request_duration_seconds_count", "v10"), 2.0);
    assert!(metric("commits_total", "committed") >= 1.0 && metric("store_bytes", "") > 0.0);
    assert!(metric("disk_available_bytes", "") < metric("disk_size_bytes", ""));
}

#[test]
fn a_client_s_trace_goes_on_through_forwarding_remote_reads_and_commits() {
    let (place, receiver, runtime) = (Place::new(), Receiver::default(), Runtime::new().unwrap());
    let incoming = runtime.block_on(async { TcpIncoming::bind(([127, 0, 0, 1], 0).into()) }).unwrap();
    let collector = format!("http://{}", incoming.local_addr().unwrap());
    runtime.spawn(Server::builder().serve_with_incoming(TraceServiceServer::new(receiver.clone()), incoming));
    place.write(
        "t.yaml",
        &topology(&[("us", &["nodes: [0], query_nodes: [0]", "nodes: [0]"]), ("eu", &["nodes: [0]"])]),
    );
    let mut up = place.dunlin(CLUSTER_UP);
    up.arg("t.yaml").env("DUNLIN_TELEMETRY__OTLP_ENDPOINT", collector).env("DUNLIN_TELEMETRY__TRACE_RATIO", "0");
    up.env("DUNLIN_ROUTING__FORWARD_TO_OTHER_GROUPS", "true");
    let _cluster = Process::spawn(with_tls(&place, &mut up)).ready();
    // This goes from the endpoint to a node, a coordinator and a node again, all over TLS.
    let eu = manifest(&place)["endpoints"]["eu"].as_str().unwrap().to_owned();
    let key = output(&mut place.dunlin(&["database", "create", "shop", "--endpoint", &eu, "--ca", "tls/ca.crt"]));

    let watcher = Watcher::new(&place);
    let (data, query, other) = ("cluster-1.replica-1.0", "cluster-1.replica-1.q0", "cluster-2.replica-1.0");
    let abroad = "prod.eu.cluster-1.replica-1.0";
    let query_node = watcher.client.at(&nodes(&place).iter().find(|node| node.role == "query").unwrap().url).unwrap();
    let send = |client: &_, id: u64, flags: &str, cluster: &str, fql| {
        let parent = format!("00-{id:032x}-{id:016x}-{flags}");
        watcher.query(client, fql, &[("traceparent", parent), ("x-dunlin-cluster", cluster.to_owned())]);
    };
    send(&query_node, 9, "00", "cluster-2", "1");
    send(&query_node, 1, "01", "cluster-1", "Collection.create({ name: 'hunter2' })");
    send(&query_node, 2, "01", "cluster-2", "1");
    send(&query_node.with_secret(&key).unwrap(), 3, "01", "cluster-1", "1");
    for (id, path) in [
        (1_u64, &[(query, "v10"), (query, "commit"), (data, "peer Submit")][..]),
        (1, &[(query, "v10"), (query, "remote read"), (data, "peer Get")]),
        (2, &[(query, "v10"), (query, "forward"), (other, "v10")]),
        (3, &[(query, "v10"), (query, "forward"), ("endpoint", "v10"), ("endpoint", "forward"), (abroad, "v10")]),
    ] {
        wait_until(&format!("{path:?} has arrived"), || receiver.has_path(&id.to_be_bytes(), path));
    }
    let spans = receiver.0.lock();
    let traces: BTreeSet<u128> =
        spans.iter().map(|(_, it)| u128::from_be_bytes(it.trace_id[..].try_into().unwrap())).collect();
    assert_eq!(traces, [1, 2, 3].into());
    assert!(!format!("{spans:?}").contains("hunter2"));
}

#[test]
#[cfg(target_os = "linux")]
fn a_client_that_hangs_up_stops_its_query() {
    let place = Place::new();
    let server = place.serve(START);
    let (watcher, endpoint) = (Watcher::new(&place), place.read("dunlin-data/endpoint"));
    // For each thread: whether it is running, and the clock ticks that it has had.
    let threads = || {
        let tasks = std::fs::read_dir(format!("/proc/{}/task", server.pid())).unwrap();
        tasks.filter_map(|task| std::fs::read_to_string(task.ok()?.path().join("stat")).ok()).map(|stat| {
            let fields: Vec<&str> = stat.rsplit(") ").next().unwrap().split(' ').collect();
            (fields[0] == "R", fields[11].parse::<u64>().unwrap())
        })
    };
    let busiest = || threads().map(|(_, ticks)| ticks).max().unwrap();
    let body = json!({ "query": "Set.sequence(0, 2000000000).fold(0, (sum, n) => sum + n % 2)" }).to_string();
    let (before, secret) = (busiest(), place.read("dunlin-data/root-secret"));
    let head =
        format!("authorization: Bearer {secret}\r\nx-query-timeout-ms: 600000\r\ncontent-length: {}", body.len());
    let mut client = TcpStream::connect(endpoint.trim_start_matches("http://")).unwrap();
    write!(client, "POST /query/1 HTTP/1.1\r\n{head}\r\n\r\n{body}").unwrap();
    wait_until("the query is under way", || busiest() > before + 10);

    drop(client);
    wait_until("it is counted", || watcher.metric(&endpoint, "requests_total", r#""v10",status="499""#) == 1.0);
    wait_until("nothing runs", || threads().all(|(is_running, _)| !is_running));
}

#[test]
fn a_bad_setting_gets_one_sentence() {
    for (name, value, phrase) in [
        ("LOG_FORMAT", "xml", "text or json"),
        ("TELEMETRY__TRACE_RATIO", "2", "from 0 to 1"),
        ("TELEMETRY__TRACE_RATIO", "half", "from 0 to 1"),
        ("TELEMETRY__OTLP_ENDPOINT", "127.0.0.1:4317", "like http://"),
        ("HTTP__IDLE_TIMEOUT_MS", "0", "`http.idle_timeout_ms`"),
        ("HTTP__MAX_CONNECTIONS", "0", "at least 1"),
        ("TLS__KEY", "tls.key", "`tls.certificate`"),
        ("ROOT_SECRET_FILE", "absent", "Cannot read absent"),
    ] {
        assert_refuses(Place::new().dunlin(START).env(format!("DUNLIN_{name}"), value), &[phrase]);
    }
}
