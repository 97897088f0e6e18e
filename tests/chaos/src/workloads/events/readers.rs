//! The three ways to read events.

use std::time::Duration;

use dunlin_harness::{EventStream, Reply, RequestError, Result, StreamConnection};
use rand::RngExt;
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::time::{Instant, sleep, timeout, timeout_at};

use super::Events;
use super::check::{Action, Event, Excerpt};
use crate::workloads::call::Outcome;
use crate::workloads::request::{Request, condense};
use crate::workloads::session::Session;
use crate::workloads::{Failure, Fate, Target, v4};

/// The longest that a stream stays on one node.
const MAX_VISIT_MILLISECONDS: u64 = 2000;

/// Lets several pages of a feed pile up.
const FEED_PAUSE: Duration = Duration::from_millis(200);
const MAX_FEED_PAGES: usize = 50;
const MAX_PAGE_DOUBLINGS: usize = 7;

const EXCERPT_PAGES: usize = 3;

/// How far before the latest write an excerpt may start.
const MAX_EXCERPT_AGE_MICROSECONDS: i64 = 3_000_000;

#[derive(Deserialize)]
struct FeedPage {
    events: Vec<Value>,
    cursor: Value,
    has_next: bool,
}

#[derive(Deserialize)]
struct HistoryPage {
    data: Vec<Version>,
    before: Option<Value>,
    after: Option<Value>,
}

#[derive(Deserialize)]
struct Version {
    ts: i64,
    action: Action,
}

impl Events {
    /// Resumes the stream on the session's target, and reads it for a while.
    pub(super) async fn follow_stream(&self, session: &mut Session) {
        let start = session.now();
        let opened = timeout(session.context.plan.timeout, self.open_stream(session)).await;
        let mut stream = match opened.unwrap_or_else(|_| Err("the client gave up".into())) {
            Ok(stream) => stream,
            Err(error) => {
                let unanswered = || Failure::Request(RequestError::Unanswered(error.to_string()));
                session.record_failure(start, error.downcast_ref::<Reply>().map_or_else(unanswered, condense));
                return sleep(FEED_PAUSE).await;
            }
        };
        session.record(start, Fate::Ok);
        self.history.lock().resumptions += 1;
        let end = Instant::now() + Duration::from_millis(session.random.random_range(1..=MAX_VISIT_MILLISECONDS));
        while let Ok(next) = timeout_at(end, stream.next()).await {
            match next {
                Ok(Some(event)) if self.take(session, &event) => continue,
                Ok(Some(_)) => {}
                // The endpoint cannot hide the death of the node that it took the stream to.
                Ok(None) if session.target == Target::Endpoint => {}
                Ok(None) => {
                    session.record_failure(start, Failure::Request(RequestError::Unanswered("the stream ended".into())))
                }
                Err(error) => session.complain(format!("a stream could not be read: {error}")),
            }
            return;
        }
    }

    async fn open_stream(&self, session: &Session) -> Result<EventStream> {
        let cursor = self.cursor.lock().clone();
        let mut connection = StreamConnection::http1(&session.url).await?.with_secret(&session.context.plan.secret);
        connection.open(&self.token, cursor.as_ref()).await
    }

    /// Reads pages from the session's target until there are no more. They start small, and grow so that a reader which
    /// has fallen behind catches up.
    pub(super) async fn follow_feed(&self, session: &mut Session) {
        sleep(FEED_PAUSE).await;
        for number in 0..MAX_FEED_PAGES {
            let size = session.random.random_range(1..=8_usize) << (number / 2).min(MAX_PAGE_DOUBLINGS);
            let cursor = self.cursor.lock().clone();
            let request = Request::feed(json!({ "token": self.token, "cursor": cursor, "page_size": size }));
            let Outcome::Ok(_, FeedPage { events, cursor, has_next }) = session.send(request).await.outcome else {
                return;
            };
            self.history.lock().resumptions += usize::from(number == 0);
            if events.len() > size {
                session.complain(format!("a feed's page of {size} has {} events", events.len()));
            }
            // After an error the page's cursor would skip the change that failed.
            if !events.iter().all(|event| self.take(session, event)) {
                return;
            }
            *self.cursor.lock() = Some(cursor);
            if !has_next {
                return;
            }
        }
    }

    /// Records an event and moves the cursor past it. Says whether the reader can go on.
    fn take(&self, session: &Session, event: &Value) -> bool {
        match Event::deserialize(event) {
            Ok(change) => self.history.lock().delivered.push(change),
            Err(_) if event["type"] == "status" => {}
            Err(_) => {
                let status = if event["error"]["code"] == "time_out" { 440 } else { 200 };
                session.record_failure(session.now(), condense(&Reply { status, body: event.clone() }));
                return false;
            }
        }
        *self.cursor.lock() = Some(event["cursor"].clone());
        true
    }

    /// Reads a few pages of one lamp's history, forwards or backwards from a recent time.
    pub(super) async fn read_history(&self, session: &mut Session, lamp: u32, latest: i64) -> Option<Excerpt> {
        let from =
            latest - session.random.random_range(0..MAX_EXCERPT_AGE_MICROSECONDS) * session.random.random_range(0..2);
        let (size, is_backward) = (session.random.random_range(1..=4), session.random.random());
        let mut excerpt = Excerpt { lamp, from, is_backward, size, pages: Vec::new(), ended_at: None };
        let (mut cursor, mut seen) = (json!(from), latest);
        while excerpt.pages.len() < EXCERPT_PAGES {
            let mut query = json!({ "paginate": { "events": v4::reference(self.collection, lamp) }, "size": size });
            query[if is_backward { "before" } else { "after" }] = cursor;
            let Outcome::Ok(time, page) = session.send::<HistoryPage>(Request::v4(query).after(seen)).await.outcome
            else {
                return None;
            };
            excerpt.pages.push(page.data.iter().map(|version| (version.ts, version.action)).collect());
            let Some(next) = (if is_backward { page.before } else { page.after }) else {
                return Some(Excerpt { ended_at: Some(time), ..excerpt });
            };
            (cursor, seen) = (json!({ "object": next }), time);
        }
        Some(excerpt)
    }
}
