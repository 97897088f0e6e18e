//! The bank, in FQL.

use dunlin_harness::{Client, Reply, RequestError, Result};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::json;

/// Few enough that transfers often conflict.
pub const ACCOUNTS: usize = 50;
pub const OPENING_BALANCE: i64 = 1000;

/// The server chooses the id of the ledger entry, so a transfer that ran twice would leave two.
const TRANSFER: &str = "
    let payer = Account.byId(source)!
    let payee = Account.byId(target)!
    let before = [payer.balance, payee.balance]
    payer.update({ balance: before[0] - amount })
    payee.update({ balance: before[1] + amount })
    Ledger.create({ transfer: transfer, source: payer.number, target: payee.number, amount: amount, before: before })
    before";

const BALANCES: &str = "Account.all().map(account => account.balance).toArray()";

const LEDGER: &str = "
    Ledger.all()
      .map(entry => {
        transfer: { id: entry.transfer, source: entry.source, target: entry.target, amount: entry.amount },
        before: entry.before,
        time: entry.ts.toMicros()
      })
      .paginate(1000)";

/// An order to move money. Balances may go below zero.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Transfer {
    pub id: String,
    pub source: usize,
    pub target: usize,
    pub amount: i32,
}

/// What a client is told of a transfer: its commit time, and the two balances that it found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Receipt {
    pub time: i64,
    pub before: [i64; 2],
}

/// What the database holds of a transfer.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
pub struct Entry {
    pub transfer: Transfer,
    pub time: i64,
    pub before: [i64; 2],
}

/// Every account's balance at one time.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Balances {
    pub time: i64,
    pub amounts: Vec<i64>,
}

/// Why a request has no result.
#[derive(Debug, Clone)]
pub enum Failure {
    Request(RequestError),
    Reply(Reply),
}

#[derive(Deserialize)]
struct Page {
    data: Vec<Entry>,
    after: Option<String>,
}

/// Creates the accounts, and returns the time of that.
pub async fn open(client: &mut Client) -> Result<i64> {
    let schema = r#"["Account", "Ledger"].forEach(name => Collection.create({ name: name }))"#;
    client.query(schema, json!({})).await?.success()?;
    let accounts = format!(
        "Set.sequence(0, {ACCOUNTS}).forEach(n => Account.create({{ id: ID(n + 1), number: n, balance: {OPENING_BALANCE} }}))"
    );
    let (time, ()) = decode(client.query(&accounts, json!({})).await)?;
    Ok(time)
}

pub async fn transfer(client: &mut Client, transfer: &Transfer) -> Result<Receipt, Failure> {
    let Transfer { id, source, target, amount } = transfer;
    let (source, target) = ((source + 1).to_string(), (target + 1).to_string());
    let arguments = json!({ "transfer": id, "source": source, "target": target, "amount": amount });
    decode(client.query(TRANSFER, arguments).await).map(|(time, before)| Receipt { time, before })
}

pub async fn read(client: &mut Client) -> Result<Balances, Failure> {
    decode(client.query(BALANCES, json!({})).await).map(|(time, amounts)| Balances { time, amounts })
}

pub async fn read_linearized(client: &mut Client) -> Result<Balances, Failure> {
    decode(client.query_linearized(BALANCES, json!({})).await).map(|(time, amounts)| Balances { time, amounts })
}

pub async fn ledger(client: &mut Client) -> Result<Vec<Entry>> {
    let (_, Page { data: mut entries, mut after }) = decode(client.query_linearized(LEDGER, json!({})).await)?;
    while let Some(cursor) = after {
        let (_, page): (_, Page) = decode(client.query("Set.paginate(cursor)", json!({ "cursor": cursor })).await)?;
        entries.extend(page.data);
        after = page.after;
    }
    Ok(entries)
}

/// The time and the result of a query that succeeded with a result of the expected shape.
fn decode<T: DeserializeOwned>(reply: Result<Reply, RequestError>) -> Result<(i64, T), Failure> {
    let reply = reply.map_err(Failure::Request)?;
    match (reply.status, reply.time(), T::deserialize(&reply.body["data"])) {
        (200, Ok(time), Ok(data)) => Ok((time, data)),
        _ => Err(Failure::Reply(reply)),
    }
}

impl Failure {
    /// Whether the server said that it could not serve the request in time.
    pub fn is_unavailable(&self) -> bool {
        matches!(self, Self::Reply(Reply { status: 440 | 503, .. }))
    }

    /// Whether the request is known to have had no effect.
    pub fn is_definite(&self) -> bool {
        match self {
            Self::Request(error) => matches!(error, RequestError::NotSent(_)),
            Self::Reply(reply) => (400..440).contains(&reply.status),
        }
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Request(error) => error.fmt(formatter),
            Self::Reply(reply) => reply.fmt(formatter),
        }
    }
}

impl std::error::Error for Failure {}
