//! Following one collection's change log for all the streams of a node.

use std::collections::HashMap;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dunlin_model::{
    Audience, ChangePage, Channel, CollectionId, DatabaseId, Engine, Error, LogPosition, Stop, Timestamp,
};
use parking_lot::Mutex;
use tokio::sync::Semaphore;
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};

use crate::mailbox::Mailbox;

/// The wait after reading only changes that nobody wanted. It turns a flood of them into a few large pages.
const UNWANTED_PAUSE: Duration = Duration::from_millis(5);

/// The wait after a failed read.
const RETRY_PAUSE: Duration = Duration::from_millis(200);

/// How often an idle topic moves on to the present, so that no position falls out of the collection's history.
const IDLE_INTERVAL: Duration = Duration::from_secs(30);

/// By address, which a mailbox keeps for as long as it is here.
type Mailboxes = HashMap<usize, Arc<Mailbox>>;

pub(crate) struct Topic {
    state: Mutex<State>,
    task: OnceLock<AbortHandle>,
}

#[derive(Default)]
struct State {
    channels: HashMap<Channel, Mailboxes>,
    /// How many mailboxes listen to the whole collection, and to each index.
    whole: usize,
    indexes: HashMap<u32, usize>,
    progress: Timestamp,
}

/// The task of a topic.
struct Follower {
    engine: Engine,
    reading: Arc<Semaphore>,
    database: DatabaseId,
    collection: CollectionId,
    topic: Arc<Topic>,
    position: LogPosition,
    /// The schema version that the streams have been told of.
    schema_version: Option<Timestamp>,
}

impl Topic {
    /// Follows the log from `now` until [`Topic::stop`].
    pub(crate) fn start(
        engine: Engine,
        reading: Arc<Semaphore>,
        database: DatabaseId,
        collection: CollectionId,
        now: Timestamp,
    ) -> Arc<Self> {
        let topic = Arc::new(Self { state: Mutex::default(), task: OnceLock::new() });
        let position = LogPosition::after(now);
        let follower =
            Follower { engine, reading, database, collection, topic: topic.clone(), position, schema_version: None };
        topic.task.get_or_init(|| tokio::spawn(follower.run()).abort_handle());
        topic
    }

    pub(crate) fn stop(&self) {
        self.task.get().into_iter().for_each(AbortHandle::abort);
    }

    pub(crate) fn progress(&self) -> Timestamp {
        self.state.lock().progress
    }

    pub(crate) fn add(&self, channel: &Channel, mailbox: &Arc<Mailbox>) {
        let mut state = self.state.lock();
        state.channels.entry(channel.clone()).or_default().insert(Arc::as_ptr(mailbox).addr(), mailbox.clone());
        match channel {
            Channel::Everything => state.whole += 1,
            Channel::Terms { index, .. } => *state.indexes.entry(*index).or_default() += 1,
            Channel::Document(_) => {}
        }
    }

    /// Says whether that was its last mailbox.
    pub(crate) fn remove(&self, channel: &Channel, mailbox: &Arc<Mailbox>) -> bool {
        let mut state = self.state.lock();
        if let Some(mailboxes) = state.channels.get_mut(channel) {
            mailboxes.remove(&Arc::as_ptr(mailbox).addr());
            if mailboxes.is_empty() {
                state.channels.remove(channel);
            }
        }
        match channel {
            Channel::Everything => state.whole -= 1,
            Channel::Terms { index, .. } => {
                state.indexes.entry(*index).and_modify(|count| *count -= 1);
                state.indexes.retain(|_, count| *count > 0);
            }
            Channel::Document(_) => {}
        }
        state.channels.is_empty()
    }

    /// Puts each change in the mailboxes of its channels, and says whether there were any.
    fn deliver(&self, page: &ChangePage) -> bool {
        let mut state = self.state.lock();
        let mut reached = HashMap::new();
        for change in &page.changes {
            for (channel, mailboxes) in change.channels().iter().filter_map(|it| state.channels.get_key_value(it)) {
                mailboxes.values().for_each(|mailbox| mailbox.offer(change));
                reached.insert(channel, mailboxes);
            }
        }
        reached.values().flat_map(|mailboxes| mailboxes.values()).for_each(|mailbox| mailbox.wake.notify_one());
        let was_wanted = !reached.is_empty();
        if !page.has_more {
            state.progress = page.end.time;
        }
        was_wanted
    }

    fn tell_all(&self, tell: fn(&Mailbox)) {
        for mailbox in self.state.lock().channels.values().flat_map(Mailboxes::values) {
            tell(mailbox);
            mailbox.wake.notify_one();
        }
    }
}

impl Audience for Topic {
    fn wants(&self, id: i64) -> bool {
        let state = self.state.lock();
        state.whole > 0 || !state.indexes.is_empty() || state.channels.contains_key(&Channel::Document(id))
    }

    fn indexes(&self) -> Vec<u32> {
        self.state.lock().indexes.keys().copied().collect()
    }
}

impl Follower {
    async fn run(mut self) {
        loop {
            match self.read().await {
                Ok(Some(page)) => self.accept(&page).await,
                // Each stream finds out for itself why it cannot go on.
                Ok(None) | Err(Error::Stopped(Stop::Unavailable(_))) => self.pause(Mailbox::ask_to_check).await,
                Err(Error::Stopped(Stop::Overloaded)) => sleep(RETRY_PAUSE).await,
                Err(Error::InvalidTime(_)) => {
                    if let Ok(now) = self.engine.await_change(self.database, self.collection, Timestamp::ZERO).await {
                        self.position = LogPosition::after(now);
                    }
                    self.pause(Mailbox::fall_behind).await;
                }
                // The streams then read the log themselves.
                Err(_) => self.pause(Mailbox::fall_behind).await,
            }
        }
    }

    async fn read(&self) -> Result<Option<ChangePage>, Error> {
        let _turn = self.reading.acquire().await;
        self.engine.changes(self.database, self.collection, self.position, self.topic.clone()).await
    }

    /// Delivers `page`, and waits until there may be another.
    async fn accept(&mut self, page: &ChangePage) {
        if self.schema_version.replace(page.schema_version) != Some(page.schema_version) {
            self.topic.tell_all(Mailbox::ask_to_check);
        }
        let was_wanted = self.topic.deliver(page);
        self.position = page.end;
        if page.has_more {
            return;
        }
        if !was_wanted {
            sleep(UNWANTED_PAUSE).await;
        }
        // If the wait fails, so does the next read.
        let _ = timeout(IDLE_INTERVAL, self.engine.await_change(self.database, self.collection, page.end.time)).await;
    }

    async fn pause(&self, tell: fn(&Mailbox)) {
        self.topic.tell_all(tell);
        sleep(RETRY_PAUSE).await;
    }
}
