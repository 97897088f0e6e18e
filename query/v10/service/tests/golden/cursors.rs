//! What scripts cannot show of cursors: their exact text, and their use on another node.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use dunlin_kv::{Commit, CommitError, Freshness, ReadError, ReferenceStorage, Snapshot, Storage, Timestamp};
use dunlin_v10::Service;
use serde_json::{Value, json};

use crate::session::{START, ask, service_over};

async fn next_page(service: &Service, cursor: &str) -> Value {
    ask(service, &format!("Set.paginate('{cursor}')")).await
}

/// Three tickets, and the cursor after the first.
async fn tickets(service: &Service) -> String {
    ask(service, "Collection.create({ name: 'Ticket', indexes: { byN: { values: [{ field: '.n' }] } } })").await;
    ask(service, "[1, 2, 3].forEach(n => Ticket.create({ id: ID(n), n: n }))").await;
    let reply = ask(service, "let step = 10; Ticket.byN({ from: 1 }).take(9).map(.n * step).paginate(1).after").await;
    reply["data"].as_str().unwrap_or_else(|| panic!("no cursor in {reply}")).to_owned()
}

/// Nodes of two releases serve one client during an upgrade, so a change here needs a new format version.
#[tokio::test]
async fn the_format_stays_as_it_was_released() {
    const RELEASED: &str = "AQAGuhaURyfQAgoFEAIAAAEmEL_wAAAAAAAAAACAAAAAAAAAAYAQAQZieU4AAgICAAASEi5uICogc3RlcAIIc3RlcAIUPiUUvTiskfmFDKNwCvK9xmElloPDyDZgytFxjaiB_IQ";
    let service = service_over(Arc::new(ReferenceStorage::new(START)));
    assert_eq!(tickets(&service).await, RELEASED);
    assert_eq!(next_page(&service, RELEASED).await["data"]["data"], json!([20]));
}

#[tokio::test]
async fn any_change_to_a_cursor_makes_it_invalid() {
    let service = service_over(Arc::new(ReferenceStorage::new(START)));
    let cursor = tickets(&service).await;
    for (position, character) in cursor.char_indices() {
        let (before, after) = (&cursor[..position], &cursor[position + 1..]);
        let other = if character == 'A' { 'B' } else { 'A' };
        for damaged in [format!("{before}{other}{after}"), before.to_owned()] {
            assert_eq!(next_page(&service, &damaged).await["error"]["code"], "invalid_cursor", "{damaged}");
        }
    }
}

#[tokio::test]
async fn a_node_that_is_behind_waits_for_the_snapshot_of_a_cursor() {
    let storage = Arc::new(ReferenceStorage::new(START));
    let cursor = tickets(&service_over(storage.clone())).await;
    let lagging = Arc::new(Lagging { storage, has_caught_up: AtomicBool::new(false) });
    assert_eq!(next_page(&service_over(lagging.clone()), &cursor).await["data"]["data"], json!([20]));
    assert!(lagging.has_caught_up.load(Ordering::Relaxed));
}

/// A replica that has applied nothing until someone asks for a later time.
struct Lagging {
    storage: Arc<ReferenceStorage>,
    has_caught_up: AtomicBool,
}

#[async_trait]
impl Storage for Lagging {
    async fn snapshot(&self, freshness: Freshness) -> Result<Arc<dyn Snapshot>, ReadError> {
        self.has_caught_up.fetch_or(freshness.at_least > START, Ordering::Relaxed);
        let latest = self.storage.latest();
        if self.has_caught_up.load(Ordering::Relaxed) { Ok(latest) } else { latest.at(START) }
    }

    async fn commit(&self, commit: Commit) -> Result<Timestamp, CommitError> {
        self.storage.commit(commit).await
    }
}
