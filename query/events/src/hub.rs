//! What the streams of a node share.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use dunlin_model::{Channel, CollectionId, DatabaseId, Engine, LogPosition, Timestamp};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::mailbox::Mailbox;
use crate::topic::Topic;
use crate::{Opening, Subscription, Translator};

/// The most open streams on a node.
pub const MAX_STREAMS: usize = 1 << 16;

/// The most transactions at once for streams, and for topics. However many streams a commit wakes, most of the engine's
/// threads are left to queries. Topics have their own, so that costly streams cannot hold up the others' changes.
const MAX_TRANSLATING: usize = 32;
const MAX_READING: usize = 16;

/// One database's part of [`MAX_TRANSLATING`], so that its slow streams leave room for those of others.
const MAX_TRANSLATING_PER_DATABASE: usize = 8;

/// The streams of a node. Clones share everything.
#[derive(Clone)]
pub struct Hub(pub(crate) Arc<Shared>);

pub(crate) struct Shared {
    pub(crate) engine: Engine,
    translating: Semaphore,
    shares: Mutex<HashMap<DatabaseId, Weak<Share>>>,
    pub(crate) reading: Arc<Semaphore>,
    streams: Arc<Semaphore>,
    topics: Mutex<HashMap<(DatabaseId, CollectionId), Arc<Topic>>>,
}

/// The turns that the streams of one database have between them.
pub(crate) struct Share {
    hub: Hub,
    database: DatabaseId,
    turns: Semaphore,
}

/// A mailbox's place in some topics, until this is dropped.
pub(crate) struct Registration {
    hub: Hub,
    database: DatabaseId,
    pub(crate) mailbox: Arc<Mailbox>,
    pub(crate) channels: Vec<(CollectionId, Channel)>,
    topics: Vec<Arc<Topic>>,
}

impl Hub {
    /// A hub that has no streams yet, and costs nothing until it has.
    pub fn new(engine: Engine) -> Self {
        Self(Arc::new(Shared {
            engine,
            translating: Semaphore::new(MAX_TRANSLATING),
            shares: Mutex::default(),
            reading: Arc::new(Semaphore::new(MAX_READING)),
            streams: Arc::new(Semaphore::new(MAX_STREAMS)),
            topics: Mutex::default(),
        }))
    }

    /// A stream of what comes after `start` for the holder of `secret`, unless the node has [`MAX_STREAMS`] already.
    pub fn subscribe(
        &self,
        secret: String,
        opening: Opening,
        start: LogPosition,
        translator: impl Translator,
    ) -> Option<Subscription> {
        let place = self.0.streams.clone().try_acquire_owned().ok()?;
        Some(Subscription::new(self.clone(), place, secret, opening, start, translator))
    }

    /// The share of `database`, which lasts as long as any of its streams.
    pub(crate) fn share(&self, database: DatabaseId) -> Arc<Share> {
        let mut shares = self.0.shares.lock();
        shares.get(&database).and_then(Weak::upgrade).unwrap_or_else(|| {
            let turns = Semaphore::new(MAX_TRANSLATING_PER_DATABASE);
            let share = Arc::new(Share { hub: self.clone(), database, turns });
            shares.insert(database, Arc::downgrade(&share));
            share
        })
    }

    /// A new mailbox that gets the changes in `channels`: at least all that a later snapshot than `now` lacks.
    pub(crate) fn register(
        &self,
        database: DatabaseId,
        channels: Vec<(CollectionId, Channel)>,
        now: Timestamp,
    ) -> Registration {
        let mailbox = Arc::new(Mailbox::new(channels.len()));
        let mut topics = self.0.topics.lock();
        let join = |(collection, channel): &(CollectionId, Channel)| {
            let start = || Topic::start(self.0.engine.clone(), self.0.reading.clone(), database, *collection, now);
            let topic = topics.entry((database, *collection)).or_insert_with(start);
            topic.add(channel, &mailbox);
            topic.clone()
        };
        let topics = channels.iter().map(join).collect();
        Registration { hub: self.clone(), database, mailbox, channels, topics }
    }
}

impl Share {
    /// Waits for the right to run one transaction. It queues in its own database first, holding nothing of the node's.
    pub(crate) async fn turn(&self) -> [Option<SemaphorePermit<'_>>; 2] {
        let own = self.turns.acquire().await.ok();
        [own, self.hub.0.translating.acquire().await.ok()]
    }
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut shares = self.hub.0.shares.lock();
        // A new stream may have put another in its place already.
        if shares.get(&self.database).is_some_and(|share| share.strong_count() == 0) {
            shares.remove(&self.database);
        }
    }
}

impl Registration {
    /// A time up to which the mailbox has been offered everything.
    pub(crate) fn progress(&self) -> Timestamp {
        self.topics.iter().map(|topic| topic.progress()).min().unwrap_or_default()
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let mut topics = self.hub.0.topics.lock();
        for ((collection, channel), topic) in self.channels.iter().zip(&self.topics) {
            if topic.remove(channel, &self.mailbox) {
                topics.remove(&(self.database, *collection));
                topic.stop();
            }
        }
    }
}
