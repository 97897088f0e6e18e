//! One open stream. It does its work only when its reader asks for more, so a slow reader costs no memory.

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use dunlin_model::{
    Channel, CollectionId, DatabaseId, DocumentChange, Error, LogPosition, RunOptions, Standing, Stop, Timestamp,
    Transaction, Watch,
};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, sleep, timeout_at};

use crate::hub::{Registration, Share};
use crate::mailbox::Work;
use crate::reading::Reading;
use crate::{Ending, Hub, Line, Page, Translator};

/// How often an idle stream checks its secret and sends a status event.
const STATUS_INTERVAL: Duration = Duration::from_mins(1);

/// A transaction takes on no further change after the first of these, and fails after the second.
const ROUND_TIME: Duration = Duration::from_millis(100);
const ROUND_TIMEOUT: Duration = Duration::from_secs(10);

/// The wait for an engine that has too many requests.
const OVERLOAD_PAUSE: Duration = Duration::from_millis(50);

/// The terms on which a stream was opened.
#[derive(Clone)]
pub struct Opening {
    database: DatabaseId,
    standing: Standing,
    channels: Vec<(CollectionId, Channel)>,
    time: Timestamp,
}

/// The events of one reader, in order.
pub struct Subscription(Box<dyn Source>);

/// A [`Stream`] of any language.
trait Source: Send {
    fn next(&mut self) -> Pin<Box<dyn Future<Output = Option<Vec<u8>>> + Send + '_>>;
}

struct Stream<T> {
    hub: Hub,
    _place: OwnedSemaphorePermit,
    share: Arc<Share>,
    secret: String,
    database: DatabaseId,
    standing: Arc<Standing>,
    translator: Arc<T>,
    /// `None` once it has ended.
    registration: Option<Registration>,
    /// The last change that it has dealt with.
    position: LogPosition,
    /// A place to resume from that tells the reader nothing of hidden documents.
    cursor: LogPosition,
    /// The time of its last snapshot.
    time: Timestamp,
    /// `None` until it has sent its first event.
    status_due: Option<Instant>,
    has_read_log: bool,
}

/// What one transaction of a stream came to.
struct Round {
    channels: Vec<(CollectionId, Channel)>,
    page: Page,
    position: LogPosition,
}

impl Opening {
    /// The terms of `transaction`, which has been allowed to `watch`.
    pub fn new(transaction: &Transaction, watch: &Watch) -> Self {
        let (database, time) = (transaction.database(), transaction.snapshot_time());
        Self { database, standing: transaction.standing(), channels: watch.channels(), time }
    }
}

impl Subscription {
    pub(crate) fn new(
        hub: Hub,
        place: OwnedSemaphorePermit,
        secret: String,
        opening: Opening,
        start: LogPosition,
        translator: impl Translator,
    ) -> Self {
        let Opening { database, standing, channels, time } = opening;
        Self(Box::new(Stream {
            registration: Some(hub.register(database, channels, time)),
            share: hub.share(database),
            hub,
            _place: place,
            secret,
            database,
            standing: Arc::new(standing),
            translator: Arc::new(translator),
            position: start,
            cursor: start,
            time,
            status_due: None,
            has_read_log: false,
        }))
    }

    /// The next events, each ended by CRLF, or `None` at the end. If the future is dropped, events may be lost, so the
    /// subscription must be dropped too.
    pub async fn next(&mut self) -> Option<Vec<u8>> {
        self.0.next().await
    }
}

impl<T: Translator> Source for Stream<T> {
    fn next(&mut self) -> Pin<Box<dyn Future<Output = Option<Vec<u8>>> + Send + '_>> {
        Box::pin(async {
            let lines = self.next_lines().await?;
            self.registration.iter().for_each(|registration| registration.mailbox.await_reader(self.time));
            let mut bytes = Vec::with_capacity(lines.iter().map(|line| line.len() + 2).sum());
            for line in &lines {
                bytes.extend_from_slice(line);
                bytes.extend_from_slice(b"\r\n");
            }
            Some(bytes)
        })
    }
}

impl<T: Translator> Stream<T> {
    async fn next_lines(&mut self) -> Option<Vec<Line>> {
        let Some(mut status_due) = self.status_due else {
            self.status_due = Some(Instant::now() + STATUS_INTERVAL);
            return Some(vec![self.translator.opening(self.cursor)]);
        };
        loop {
            let registration = self.registration.as_ref()?;
            let (progress, is_status_due) = (registration.progress(), Instant::now() >= status_due);
            let changes = match registration.mailbox.take() {
                Work::Nothing if !is_status_due => {
                    let _ = timeout_at(status_due, registration.mailbox.wake.notified()).await;
                    continue;
                }
                Work::Nothing => Some(Vec::new()),
                Work::Changes(changes) => Some(changes),
                Work::ReadLog => None,
                Work::Overflow => return self.end(&Ending::Overflow),
            };
            // Boxed, so that an idle stream does not carry the state of a transaction.
            let mut lines = match Box::pin(self.run(changes)).await {
                Ok(round) => self.accept(round, progress),
                Err(Ending::TooOld(_)) if self.has_read_log => return self.end(&Ending::Overflow),
                Err(ending) => return self.end(&ending),
            };
            if is_status_due && self.registration.is_some() {
                status_due = *self.status_due.insert(Instant::now() + STATUS_INTERVAL);
                lines.extend(self.translator.status(self.cursor));
            }
            if !lines.is_empty() {
                return Some(lines);
            }
        }
    }

    fn end(&mut self, ending: &Ending) -> Option<Vec<Line>> {
        self.registration = None;
        self.translator.ending(ending).map(|line| vec![line])
    }

    /// Translates `changes`, or else what is next in the log, as the reader.
    async fn run(&mut self, changes: Option<Vec<Arc<DocumentChange>>>) -> Result<Round, Ending> {
        let (translator, standing, start) = (self.translator.clone(), self.standing.clone(), self.position);
        let registered = self.registration.as_ref().map(|registration| registration.channels.clone());
        let round = Arc::new(move |transaction: &mut Transaction| {
            if transaction.standing() != *standing {
                return Err(Ending::PermissionLoss);
            }
            let (watch, prepared) = translator.prepare(transaction)?;
            let (channels, mut reading) =
                (watch.channels(), Reading::new(&*translator, &watch, &prepared, start, ROUND_TIME));
            match &changes {
                // After a change to the schema, the mailbox may have been listening to the wrong channels.
                Some(changes) if Some(&channels) == registered.as_ref() => reading.read(transaction, changes),
                _ => reading.read_log(transaction)?,
            }
            Ok(Round { channels, page: reading.page, position: reading.position })
        });
        loop {
            let turn = self.share.turn().await;
            let (options, round) =
                (RunOptions { timeout: ROUND_TIMEOUT, ..RunOptions::new(&self.secret) }, round.clone());
            let outcome = self.hub.0.engine.run(options, move |transaction| round(transaction)).await;
            drop(turn);
            self.time = self.time.max(outcome.time);
            match outcome.result {
                Err(Stop::Overloaded) => sleep(OVERLOAD_PAUSE).await,
                result => return result.map_err(Error::from)?,
            }
        }
    }

    /// Moves on past `round`, before which the mailbox had been offered everything up to `progress`.
    fn accept(&mut self, Round { channels, page, position }: Round, progress: Timestamp) -> Vec<Line> {
        if page.cursor > self.position {
            self.cursor = page.cursor;
        }
        (self.position, self.has_read_log) = (position, true);
        match &self.registration {
            _ if page.has_failed => self.registration = None,
            Some(registration) if registration.channels != channels => {
                self.registration = Some(self.hub.register(self.database, channels, self.time));
            }
            Some(registration) if page.has_more => registration.mailbox.fall_behind(),
            _ => {
                let passed = LogPosition::after(progress);
                (self.position, self.cursor) = (self.position.max(passed), self.cursor.max(passed));
            }
        }
        page.events
    }
}
