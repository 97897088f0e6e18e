//! Requests that are made to do harm end with an error, and the server carries on.

use std::time::Duration;

use dunlin_api::{Answer, Client};
use futures_util::future::join_all;
use nix::sys::signal::Signal;

use crate::fleet::{exchange, nodes};
use crate::front_ends::FrontEnd::{self, GraphQl, Import, V4, V10};
use crate::front_ends::root_client;
use crate::support::{CLUSTER_UP, Place, Process, START, signal, wait_until};
use crate::watching::Watcher;

const TIMED_OUT: &str = "exceeded its timeout";
const ENDLESS: &str = "Set.sequence(0, 2_000_000_000).forEach(_ => Set.sequence(0, 2_000_000_000).count())";

/// Queries that run until they are stopped or grow until they are refused, each with a part of the error that it gets.
fn hostile_queries() -> Vec<(FrontEnd, String, &'static str)> {
    let many = format!("{:?}", [0; 300]);
    let v4_loop = format!("Foreach({many}, _ => Foreach({many}, _ => Foreach({many}, _ => Foreach({many}, _ => 0))))");
    let joins = format!("Join(Documents(Collection('Note')), note => Do({v4_loop}, Singleton(note)))");
    vec![
        (V10, ENDLESS.into(), TIMED_OUT),
        // This one counts as no compute at all.
        (V10, "Set.sequence(0, 64).fold([].toSet(), (set, _) => set.concat(set)).first()".into(), TIMED_OUT),
        (V10, format!("'{}'.matches('(a*)*\\\\1b')", "a".repeat(64)), "invalid_regex"),
        (V10, "Set.sequence(0, 64).fold([], (all, _) => [all, all])".into(), "value_too_large"),
        (V10, "let f = g => g(g) + 1; f(f)".into(), "stack_overflow"),
        (V10, "[".repeat(100_000), "invalid_query"),
        (V10, format!("1{}; {ENDLESS}", " + 1".repeat(20_000)), TIMED_OUT),
        (V4, v4_loop, TIMED_OUT),
        (V4, format!("Paginate({joins}, {{ size: 1 }})"), TIMED_OUT),
        (GraphQl, "{ spin }".into(), TIMED_OUT),
    ]
}

async fn answer(front_end: FrontEnd, client: &Client, query: &str) -> Answer {
    let answer = tokio::time::timeout(Duration::from_secs(120), front_end.ask(client, query, &[])).await;
    answer.unwrap_or_else(|_| panic!("{query:.100} was never stopped"))
}

/// The queries fill every core of the leader for twice the silence after which it would be replaced.
#[test]
fn hostile_queries_end_and_the_leader_keeps_its_term() {
    let place = Place::new();
    let settings = [("DUNLIN_LOG__ELECTION_MS", "1000"), ("DUNLIN_LIMITS__DEFAULT_TIMEOUT_MS", "4000")];
    let _cluster = Process::spawn(place.dunlin(CLUSTER_UP).envs(settings)).ready();
    let (watcher, nodes) = (Watcher::new(&place), nodes(&place));
    let has = |name| Vec::from_iter(nodes.iter().map(|node| watcher.metric(&node.url, name, "")));
    watcher.runtime.block_on(async {
        Import.expect(&watcher.client, "type Note { a: Int } type Query { spin: Int @resolver }").await;
        V10.expect(&watcher.client, "Note.create({})").await;
        V10.expect(&watcher.client, &format!("Function.create({{ name: 'loop', body: '() => {ENDLESS}' }})")).await;
        V4.expect(&watcher.client, "Update(Function('spin'), { body: Query(_ => Call('loop', [])) })").await;
    });
    let (leaders, elections) = (has("is_leader"), has("leader_changes_total"));
    let leader = leaders.iter().position(|is_leader| *is_leader > 0.0).unwrap();

    let (client, queries) = (&watcher.client.at(&nodes[leader].url).unwrap(), hostile_queries());
    let copies = std::thread::available_parallelism().unwrap().get().min(12);
    watcher.runtime.block_on(join_all(queries.iter().cycle().take(copies * queries.len()).map(
        async |(front_end, query, phrase)| {
            let Answer { status, body } = answer(*front_end, client, query).await;
            // On a busy machine, the time may run out before another limit is reached.
            let is_expected = [phrase, TIMED_OUT].iter().any(|phrase| body.to_string().contains(phrase));
            assert!(status < 500 && is_expected, "{query:.100} gave {status} {:.300}", body.to_string());
        },
    )));
    watcher.query(client, "Note.create({})", &[]);
    assert_eq!((has("is_leader"), &has("leader_changes_total")), (leaders, &elections));

    // The count does show a leader that falls silent.
    signal(nodes[leader].pid, Signal::SIGKILL);
    let other = (leader + 1) % nodes.len();
    wait_until("there is an election", || {
        watcher.metric(&nodes[other].url, "leader_changes_total", "") > elections[other]
    });
}

#[tokio::test]
async fn queries_that_together_pass_the_nodes_memory_get_429() {
    let place = Place::new();
    let settings = [("DUNLIN_LIMITS__MEMORY_BYTES", "8388608"), ("DUNLIN_LIMITS__TOTAL_MEMORY_BYTES", "8388608")];
    let _server = Process::spawn(place.dunlin(START).env("DUNLIN_ROOT_SECRET", "root").envs(settings)).ready();
    let client = root_client(&place);
    // Four strings of 1 MiB, and the one that they are made from.
    let hold = "let text = Set.sequence(0, 20).fold('a', (all, _) => all + all); let held = ['a', 'b', 'c', 'd'].map(it => it + text)";
    V10.expect(&client, &format!("{hold}; 0")).await;

    // Those that are admitted never end, so the first answer is a refusal. Hanging up frees what the others hold.
    let endless = format!("{hold}; {ENDLESS}");
    let queries = [(); 3].map(|()| Box::pin(answer(V10, &client, &endless)));
    assert_eq!(futures_util::future::select_all(queries).await.0.status, 429);
    let is_freed = async {
        while V10.ask(&client, &format!("{hold}; 0"), &[]).await.status != 200 {
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    };
    tokio::time::timeout(Duration::from_secs(60), is_freed).await.expect("the others ran on after their clients left");
}

#[test]
fn no_value_of_a_header_is_the_servers_fault() {
    const NAMES: &str = "authorization x-format x-typecheck x-linearized x-last-txn-ts x-query-timeout-ms x-query-tags \
        x-max-contention-retries x-performance-hints traceparent origin x-faunadb-api-version x-last-seen-txn \
        x-query-timeout x-max-retries-on-contention x-fauna-tags x-schema-preview x-dunlin-cluster dunlin-hops \
        dunlin-snapshot-floors dunlin-snapshot-floor dunlin-if-ready";
    const VALUES: &str = "|0|-1|+1|4294967296|-9223372036854775808|9223372036854775807|99999999999999999999|é|,|a=,=b|\
        a=9223372036854775807,a=-1|Basic|Basic /w==|Bearer é:é/:@doc/|Bearer a.b.c|00-é-0-|\"<";
    let place = Place::new();
    // A time in the future is waited for.
    let _server = Process::spawn(place.dunlin(START).env("DUNLIN_LIMITS__DEFAULT_TIMEOUT_MS", "200")).ready();
    let (url, secret) = (place.read("dunlin-data/endpoint"), place.read("dunlin-data/root-secret"));
    for (name, value) in NAMES.split(' ').flat_map(|name| VALUES.split('|').map(move |value| (name, value))) {
        for path in ["/query/1", "/", "/graphql"] {
            let headers = format!("{name}: {value}\r\nauthorization: Bearer {secret}\r\n");
            let reply = exchange(&url, &format!("POST {path}"), &headers, r#"{"query":"1"}"#);
            assert!(
                reply.starts_with("HTTP/1.1 ") && !reply.starts_with("HTTP/1.1 500"),
                "{name}: {value} gave {reply}"
            );
        }
    }
}
