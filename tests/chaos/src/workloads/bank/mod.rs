//! Money moves between accounts, in FQL v10, FQL v4 and GraphQL, while readers add it up in every way that there is.

mod check;

use std::sync::atomic::{AtomicI64, AtomicU64, Ordering};
use std::time::Duration;

use async_trait::async_trait;
use dunlin_harness::Result;
use parking_lot::Mutex;
use rand::RngExt;
use rand::seq::IndexedRandom;
use serde::Deserialize;
use serde_json::{Value, json};

use self::check::{ACCOUNTS, History, OPENING_BALANCE, Read, Route};
pub use self::check::{Balances, Books, Entry, Transfer};
use super::call::Call;
use super::kind::{Judge, Workload};
use super::request::Request;
use super::session::Session;
use super::v4;
use super::verdict::Tally;

const READ_SHARE: f64 = 0.45;

/// Reads of the past go back this far at most, however much history is kept.
const MAX_AGE: Duration = Duration::from_secs(60);

/// The server chooses the id of the ledger entry, so a transfer that ran twice would leave two.
const TRANSFER: &str = "(transfer, source, target, amount) => {
    let payer = Account.byId(ID(source + 1))!
    let payee = Account.byId(ID(target + 1))!
    let before = [payer.balance, payee.balance]
    payer.update({ balance: before[0] - amount })
    payee.update({ balance: before[1] + amount })
    Ledger.create({ transfer: transfer, source: source, target: target, amount: amount, before: before })
    before
}";

const SCHEMA: &str = "
    Collection.create({ name: 'Account', indexes: { byBalance: { values: [{ field: '.balance' }, { field: '.number' }] } } })
    Collection.create({ name: 'Ledger', history_days: 1 })";

const GRAPHQL_SCHEMA: &str = "
    type Account { number: Int!  balance: Long! }
    type Query { accounts: [Account!] }
    type Mutation { pay(transfer: Int!, source: Int!, target: Int!, amount: Int!): [Long!]! @resolver }";

const GRAPHQL_TRANSFER: &str = "mutation($id: Int!, $source: Int!, $target: Int!, $amount: Int!) {
    result: pay(transfer: $id, source: $source, target: $target, amount: $amount)
}";

const SCAN: &str = "Account.all().map(.balance).toArray()";

const LEDGER: &str = "Ledger.all().map(entry => {
    transfer: { id: entry.transfer, source: entry.source, target: entry.target, amount: entry.amount },
    before: entry.before,
    time: entry.ts.toMicros()
})";

pub struct Bank {
    history: Mutex<History>,
    transfers: AtomicU64,
    opened_at: i64,
    /// The time of the latest transfer that any client knows of.
    latest: AtomicI64,
}

#[derive(Deserialize)]
#[serde(untagged)]
enum Amounts {
    List(Vec<i64>),
    Page { data: Vec<Account> },
}

#[derive(Deserialize)]
struct Account {
    balance: i64,
}

impl Bank {
    pub async fn set_up(session: &mut Session) -> Result<Self> {
        session.set_up(SCHEMA).await?;
        let function = Request::fql("Function.create({ name: 'pay', body: body })", json!({ "body": TRANSFER }));
        session.set_up_with(function).await?;
        session.client.post("/import", GRAPHQL_SCHEMA.to_owned()).await?.success()?;
        let account = format!("Account.create({{ id: ID(n + 1), number: n, balance: {OPENING_BALANCE} }})");
        let opened_at = session.set_up(&format!("Set.sequence(0, {ACCOUNTS}).forEach(n => {account})")).await?;
        Ok(Self { history: Mutex::default(), transfers: AtomicU64::new(0), opened_at, latest: opened_at.into() })
    }

    async fn transfer(&self, session: &mut Session) {
        let source = session.random.random_range(0..ACCOUNTS);
        let transfer = Transfer {
            id: self.transfers.fetch_add(1, Ordering::Relaxed),
            source,
            target: (source + session.random.random_range(1..ACCOUNTS)) % ACCOUNTS,
            amount: session.random.random_range(1..100),
        };
        let request = match session.random.random_range(0..4) {
            0 => Request::v4(transfer_in_v4(&transfer)),
            1 => Request::graphql(GRAPHQL_TRANSFER, json!(transfer)),
            _ => Request::fql("pay(id, source, target, amount)", json!(transfer)),
        };
        let call = session.send(request.write()).await;
        self.latest.fetch_max(call.ok().map_or(0, |(time, _)| time), Ordering::Relaxed);
        self.history.lock().transfers.push((transfer, call));
    }

    async fn read(&self, session: &mut Session) {
        let routes = [Route::Scan, Route::Ids, Route::Index, Route::V4, Route::GraphQl];
        let route = *routes.choose(&mut session.random).expect("there are routes");
        let latest = self.latest.load(Ordering::Relaxed);
        let at = (route != Route::GraphQl && session.random.random()).then(|| self.choose_time(session, latest));
        let read = Read { route, at, is_linearized: session.random.random_bool(0.4) };
        let request = match at {
            // A node that has yet to reach the time may refuse it, and must not answer with what it has.
            Some(time) if time >= latest => read.request().reading_at(time).refusable("in the future"),
            Some(time) => read.request().reading_at(time).after(latest),
            None => read.request(),
        };
        let call: Call<Amounts> = session.send(request).await;
        self.history.lock().reads.push((read, call.map(Amounts::into_list)));
    }

    /// The edges matter most: a commit's own time, the microsecond before, and the end of the history that is kept.
    fn choose_time(&self, session: &mut Session, latest: i64) -> i64 {
        let reach = (session.context.plan.history_grace * 5 / 4).min(MAX_AGE).as_micros() as i64;
        let time = match session.random.random_range(0..6) {
            0 => latest,
            1 => latest - 1,
            2 => latest + session.random.random_range(1..200_000),
            _ => latest - session.random.random_range(0..=reach),
        };
        time.max(self.opened_at)
    }
}

#[async_trait]
impl Workload for Bank {
    async fn step(&self, session: &mut Session) {
        if session.random.random_bool(READ_SHARE) { self.read(session).await } else { self.transfer(session).await }
    }
}

#[async_trait(?Send)]
impl Judge for Bank {
    fn tally(&self) -> Vec<Tally> {
        self.history.lock().tally()
    }

    async fn check(&self, session: &mut Session) -> Result<Vec<String>> {
        let books = books(session).await?;
        Ok(self.history.lock().check(&books))
    }
}

/// The balances, and then the ledger.
pub async fn books(session: &mut Session) -> Result<Books> {
    let (time, amounts) = session.audit(Request::fql(SCAN, json!({}))).await?;
    let (_, mut ledger) = session.audit_set::<Entry>(LEDGER).await?;
    ledger.sort_by_key(|entry| entry.time);
    Ok(Books { closing: Balances { time, amounts }, ledger })
}

impl Read {
    fn request(&self) -> Request {
        let fql = |query: &str| match self.at {
            Some(time) => Request::fql(&format!("at (Time.epoch({time}, 'microseconds')) {{ {query} }}"), json!({})),
            None => Request::fql(query, json!({})),
        };
        let request = match self.route {
            Route::Scan => fql(SCAN),
            Route::Ids => fql(&format!("Array.sequence(0, {ACCOUNTS}).map(n => Account.byId(ID(n + 1))!.balance)")),
            // Both fields come from the entries, and no document is read.
            Route::Index => {
                fql("Account.byBalance().map(a => [a.number, a.balance]).toArray().order(a => a[0]).map(a => a[1])")
            }
            Route::V4 => Request::v4(balances_in_v4(self.at)),
            Route::GraphQl => Request::graphql("{ result: accounts(_size: 100) { data { balance } } }", json!({})),
        };
        request.linearized(self.is_linearized)
    }
}

impl Amounts {
    fn into_list(self) -> Vec<i64> {
        match self {
            Self::List(amounts) => amounts,
            Self::Page { data } => data.iter().map(|account| account.balance).collect(),
        }
    }
}

fn transfer_in_v4(&Transfer { id, source, target, amount }: &Transfer) -> Value {
    let [payer, payee] = [source, target].map(|number| v4::reference("Account", number + 1));
    let before = json!([{ "var": "paying" }, { "var": "paid" }]);
    let entry = json!({ "transfer": id, "source": source, "target": target, "amount": amount, "before": before });
    json!({
        "let": [{ "paying": v4::field("balance", &payer) }, { "paid": v4::field("balance", &payee) }],
        "in": { "do": [
            v4::update(&payer, json!({ "balance": { "subtract": [before[0], amount] } })),
            v4::update(&payee, json!({ "balance": { "add": [before[1], amount] } })),
            v4::create("Ledger", entry),
            before,
        ] },
    })
}

fn balances_in_v4(at: Option<i64>) -> Value {
    let page = json!({ "paginate": { "match": { "index": "accounts" } }, "size": 100 });
    let balance = json!({ "lambda": "account", "expr": v4::field("balance", &json!({ "var": "account" })) });
    let balances = json!({ "select": "data", "from": { "map": balance, "collection": page } });
    match at {
        Some(time) => json!({ "at": time, "expr": balances }),
        None => balances,
    }
}
