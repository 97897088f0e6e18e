//! The queries in FQL v10, sent as the official JavaScript driver sends its `fql` templates.

use std::fmt::{self, Display, Write};
use std::ops::Range;

use dunlin_harness::Result;

use crate::documents::{Documents, text};
use crate::http::Connection;
use crate::ledger::{COUNTER, Query, Session};

const HEADERS: &str = "x-format: tagged\r\nx-typecheck: true\r\nx-query-timeout-ms: 30000\r\n\
                       x-driver-env: driver=dunlin-bench; os=linux; env=unknown; runtime=rust\r\n";

pub struct FqlSession {
    connection: Connection,
    body: String,
}

impl FqlSession {
    pub async fn open(url: &str, secret: &str) -> Result<Self> {
        let connection = Connection::open(url, "/query/1", secret, HEADERS, "x-last-txn-ts").await?;
        Ok(Self { connection, body: String::new() })
    }

    /// Uses another secret from now on.
    pub fn sign_in(&mut self, secret: &str) {
        secret.clone_into(&mut self.connection.secret);
    }

    /// Runs a query that has no arguments, and returns the whole reply.
    pub async fn evaluate(&mut self, query: &str) -> Result<&[u8]> {
        self.write(format_args!("{}", serde_json::Value::from(query)))?;
        self.connection.post(&self.body).await
    }

    /// Creates the documents with these numbers, in one transaction.
    pub async fn insert(&mut self, documents: Documents, numbers: Range<u32>) -> Result<()> {
        let objects = fmt::from_fn(|out| {
            numbers.clone().try_for_each(|number| {
                let comma = if number == numbers.start { "" } else { "," };
                write!(
                    out,
                    r#"{comma}{{"object":{{"id":{},{}}}}}"#,
                    id(number),
                    fields(number, documents.group_of(number))
                )
            })
        });
        self.write(format_args!(r#"{{"array":[{objects}]}},".forEach(item => Item.create(item))""#))?;
        self.connection.post(&self.body).await.map(drop)
    }

    /// `parts` are the JSON of a template's fragments and values.
    fn write(&mut self, parts: fmt::Arguments) -> fmt::Result {
        self.body.clear();
        write!(self.body, r#"{{"query":{{"fql":[{parts}]}}}}"#)
    }
}

impl Session for FqlSession {
    async fn send(&mut self, query: Query) -> Result<&[u8]> {
        match query {
            Query::Read(number) => self.write(format_args!(r#""Item.byId(",{},")""#, id(number))),
            Query::ReadGroup(group) => self.write(format_args!(r#""Item.byGroup(",{},")""#, integer(group))),
            Query::Create { number, group } => {
                self.write(format_args!(r#""Item.create(",{{"object":{{{}}}}},")""#, fields(number, group)))
            }
            Query::Update(number) => self.write(format_args!(
                r#""let item = Item.byId(",{},")!\nitem.update({{ updates: item.updates + 1 }})""#,
                id(number)
            )),
            Query::UpdateTwo([first, second]) => self.write(format_args!(
                r#""let a = Item.byId(",{},")!\nlet b = Item.byId(",{},")!;\n[a.update({{ updates: a.updates + 1 }}), b.update({{ updates: b.updates + 1 }})]""#,
                id(first),
                id(second)
            )),
            Query::Increment => self.write(format_args!(
                r#""let item = Item.byId(",{},")!\nitem.update({{ updates: item.updates + 1 }}).updates""#,
                id(COUNTER)
            )),
        }?;
        self.connection.post(&self.body).await
    }
}

fn id(number: u32) -> impl Display {
    fmt::from_fn(move |out| write!(out, r#"{{"value":"{number}"}}"#))
}

fn integer(number: u32) -> impl Display {
    fmt::from_fn(move |out| write!(out, r#"{{"value":{{"@int":"{number}"}}}}"#))
}

fn fields(number: u32, group: u32) -> impl Display {
    let (text, [number, group, updates]) = (text(number), [number, group, 0].map(integer));
    fmt::from_fn(move |out| {
        write!(out, r#""number":{number},"group":{group},"updates":{updates},"text":{{"value":"{text}"}}"#)
    })
}
