//! The documents in a Dunlin database: putting them there, connecting to them, and counting them afterwards.

use std::time::Duration;

use dunlin_harness::{Client, ROOT_SECRET, Result};
use serde_json::{Value, json};

use crate::documents::Documents;
use crate::fql::FqlSession;
use crate::ledger::{COUNTER, Ledger, Operation, Totals};
use crate::load::{self, Figures};

/// What a benchmark uses when the size of the data is not its subject.
pub const FEW: Documents = Documents::plain(10_000);

const ITEMS_PER_TRANSACTION: u32 = 500;

/// Enough that one transaction is evaluated while another is committed.
pub const FILLING_CONNECTIONS: usize = 3;

/// The collection `Item`.
pub struct Items {
    pub ledger: Ledger,
    /// Of a key with the role `server`, which is what an application would have.
    pub secret: String,
}

impl Items {
    /// Fills the empty root database, and waits until the server at each of `urls` has it all.
    pub async fn create(urls: &[&str], documents: Documents) -> Result<Self> {
        Self::create_in(urls, ROOT_SECRET, documents).await
    }

    /// The same for the database of an admin's secret.
    pub async fn create_in(urls: &[&str], admin: &str, documents: Documents) -> Result<Self> {
        let secret = define(&mut FqlSession::open(urls[0], admin).await?, documents).await?;
        let items = Self { ledger: Ledger::new(documents), secret };
        let firsts = (1..=documents.count).step_by(ITEMS_PER_TRANSACTION as usize);
        load::share(&mut items.connect(&urls[..1], FILLING_CONNECTIONS).await?, firsts, async |session, first| {
            session.insert(documents, first..(first + ITEMS_PER_TRANSACTION).min(documents.count + 1)).await
        })
        .await?;
        for url in urls {
            items.client(url).query_linearized("0", json!({})).await?.success()?;
        }
        Ok(items)
    }

    /// A client for queries that are not part of a load.
    pub fn client(&self, url: &str) -> Client {
        Client::with_secret(url, &self.secret)
    }

    pub async fn session(&self, url: &str) -> Result<FqlSession> {
        FqlSession::open(url, &self.secret).await
    }

    /// Spreads `count` connections over `urls`.
    pub async fn connect(&self, urls: &[&str], count: usize) -> Result<Vec<FqlSession>> {
        let mut sessions = Vec::new();
        for url in urls.iter().cycle().take(count) {
            sessions.push(self.session(url).await?);
        }
        Ok(sessions)
    }

    /// Measures `operation` on new connections. `servers` are the processes whose CPU and memory count.
    pub async fn measure(
        &self,
        operation: Operation,
        urls: &[&str],
        connections: usize,
        duration: Duration,
        servers: &[i32],
    ) -> Result<Figures> {
        let mut sessions = self.connect(urls, connections).await?;
        load::measure(&mut sessions, duration, servers, async |it| self.ledger.run(it, operation).await).await
    }

    /// Checks that the database holds each acknowledged write exactly once.
    pub async fn verify(&self, url: &str) -> Result<()> {
        let query = "[Item.all().count(), Item.all().take(count).fold(0, (sum, item) => sum + item.updates), \
                     Item.byId(counter)!.updates]";
        let arguments = json!({ "count": self.ledger.documents.count, "counter": COUNTER.to_string() });
        let found = self.client(url).query_linearized(query, arguments).await?.data()?;
        let [documents, updates, counter] = serde_json::from_value(found)?;
        self.ledger.verify(&Totals { documents, updates, counter })
    }
}

/// Signs in as root and creates a top-level database. Returns an admin's secret for it.
pub async fn create_database(session: &mut FqlSession, name: &str) -> Result<String> {
    session.sign_in(ROOT_SECRET);
    session.evaluate(&format!("Database.create({{ name: '{name}' }})")).await?;
    Ok(format!("{ROOT_SECRET}:{name}:admin"))
}

/// Creates the collection, and a key whose secret it returns.
pub async fn define(admin: &mut FqlSession, documents: Documents) -> Result<String> {
    let indexes = if documents.is_indexed { "{ byGroup: { terms: [{ field: '.group' }] } }" } else { "{}" };
    let query =
        format!("Collection.create({{ name: 'Item', indexes: {indexes} }})\nKey.create({{ role: 'server' }}).secret");
    let mut reply: Value = serde_json::from_slice(admin.evaluate(&query).await?)?;
    Ok(serde_json::from_value(reply["data"].take())?)
}
