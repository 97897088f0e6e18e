//! Freeing the space of what no query can see any more.
//!
//! | What | When | Found through |
//! |---|---|---|
//! | A deleted database, collection or index | The grace after it was dropped | The list of dropped prefixes |
//! | An expired document | The grace after its `ttl` | Each collection's list of expiries |
//! | Replaced versions, deletions and the change log | Past the collection's history | The oldest entry of its change log |
//!
//! The leader works in small transactions, each of which names the exact versions to remove. So every replica removes
//! the same ones, and nothing is lost if the work stops halfway: whatever showed that there was work is removed last.

mod erase;
mod history;
mod hold;

use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Direction, Entry, KeyRange, Timestamp};
use tokio::time::{Instant, sleep};

pub(crate) use erase::{Erasure, Progress};
pub(crate) use hold::Hold;

use crate::encoding::upkeep;
use crate::transaction::{Cursor, View};
use crate::{DatabaseId, Engine, Error, Result, Transaction, limits};

/// What one transaction reads of the revisions that it may remove.
const PAGE_BYTES: usize = 1 << 20;

/// Passes in each grace period. More would free space sooner, and walk the history that is kept more often.
const PASSES_PER_GRACE: u32 = 4;

impl Engine {
    /// Collects now and then, whenever this node leads. It never returns.
    pub async fn collect_for_ever(&self) {
        loop {
            sleep(limits().history_grace() / PASSES_PER_GRACE).await;
            if let Err(error) = self.collect().await {
                tracing::warn!("collection stopped, and will be tried again: {error}");
            }
        }
    }

    /// Frees everything that is due, unless this node does not lead or ceases to.
    pub async fn collect(&self) -> Result<()> {
        self.repeat(DatabaseId::ROOT, (), |transaction, ()| hold::end_lapsed(&mut transaction.view).map(|()| None))
            .await?;
        let erased = self.repeat(DatabaseId::ROOT, None, erase::step).await;
        let mut rest = Some(Bytes::new());
        while let Some(start) = rest.take().filter(|_| self.storage().leads()) {
            let survey = self.run_in_root(move |transaction| history::survey(&mut transaction.view, &start)).await?;
            for group in survey.groups {
                let step = move |transaction: &mut Transaction, stage: &_| history::step(transaction, group, stage);
                // One collection that cannot be collected must not stand in the way of all that come after it.
                if let Err(error) = self.repeat(group.0, history::Stage::default(), step).await {
                    tracing::warn!("collection {} of database {} was not collected: {error}", group.1.0, group.0.0);
                }
            }
            rest = survey.rest;
        }
        erased
    }

    pub(crate) async fn run_in_root<T, F>(&self, evaluate: F) -> Result<T>
    where
        T: Send + 'static,
        F: Fn(&mut Transaction) -> Result<T> + Send + Sync + 'static,
    {
        self.run_internal(DatabaseId::ROOT, evaluate).await?.ok_or_else(|| Error::damaged("root database"))
    }

    /// Runs `step` in one transaction after another, each from the state that the last one left, until one leaves none.
    async fn repeat<S, F>(&self, database: DatabaseId, first: S, step: F) -> Result<()>
    where
        S: Send + Sync + 'static,
        F: Fn(&mut Transaction, &S) -> Result<Option<S>> + Copy + Send + Sync + 'static,
    {
        let mut next = Some(first);
        while let Some(state) = next.take().filter(|_| self.storage().leads()) {
            let started = Instant::now();
            next = self.run_internal(database, move |transaction| step(transaction, &state)).await?.flatten();
            // Half of the time at most, so a busy cluster slows collection down and not the reverse.
            sleep(started.elapsed().min(Duration::from_secs(1))).await;
        }
        Ok(())
    }
}

/// What was replaced, dropped or expired before this time is of no use to any query or backup.
fn horizon(view: &mut View) -> Result<Timestamp> {
    // The margin lets a read that began within the grace come to its end.
    let grace = limits().history_grace();
    Ok(hold::oldest(view)?.min(view.time()).saturating_sub(grace + grace / 15))
}

/// The first entry of `range`. Finding it conflicts with nothing.
fn first(view: &mut View, range: KeyRange) -> Result<Option<Entry>> {
    Cursor::unrecorded(view.snapshot().clone(), range, Direction::Forward).expecting(1).next(view)
}

/// The prefixes that were dropped and are not yet erased, as `view` has them.
pub(crate) fn dropped_prefixes(view: &mut View) -> Result<Vec<Bytes>> {
    let (mut notes, mut prefixes) =
        (Cursor::new(view, upkeep::dropped_before(Timestamp::PENDING), Direction::Forward), vec![]);
    while let Some(note) = notes.next(view)? {
        if !erase::is_void(view, &note)? {
            prefixes.push(upkeep::dropped_prefix(&note.key)?);
        }
    }
    Ok(prefixes)
}
