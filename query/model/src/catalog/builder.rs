//! Building indexes in the background, while their collections are being written.
//!
//! From the commit that defines an index, every write of a document writes all of its entries there. That leaves the
//! versions from before, which a job walks in the order of their ids:
//!
//! ```text
//! id        1    2    3    4    5    6          a batch writes the entries of 1, 2, 4 and 5, and depends on
//! version   old  old  new  old  old  │ next     1..=2 and 4..=5; it moves `next` in the same commit
//! ```
//!
//! A batch is an ordinary transaction, so it loses to any write of a document that it indexed, and is tried again at
//! half the size. The write made that document new, so even the busiest collection cannot hold a job up for ever. No
//! query ever loses to a batch but the last, which changes the schema. All progress is in the data, so any node can
//! carry on, and two that overlap only conflict.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use dunlin_kv::{Direction, KeyRange, Timestamp};

use super::build::{Build, Job, Progress};
use crate::encoding::layout;
use crate::transaction::Cursor;
use crate::{Collection, DatabaseId, Engine, Error, Index, IndexStatus, Result, Stop, Transaction};

/// The most documents in a batch, and the bytes read and written after which it ends. The writes of queries wait behind
/// one batch at most.
const MAX_BATCH_DOCUMENTS: usize = 2048;
const MAX_BATCH_BYTES: usize = 1 << 20;

/// How many jobs are listed at a time.
const JOBS_PER_PAGE: usize = 256;

/// How long an idle builder waits before it looks for jobs again.
const IDLE_WAIT: Duration = Duration::from_millis(100);

/// Works off the jobs of a cluster, one batch at a time.
pub struct IndexBuilder {
    engine: Engine,
    /// The size of the next batch of each job that has met with conflicts.
    sizes: HashMap<Job, usize>,
}

impl IndexBuilder {
    /// A builder over `engine`, which must have its languages.
    pub fn new(engine: Engine) -> Self {
        Self { engine, sizes: HashMap::new() }
    }

    /// Builds whenever this node leads, until the future is dropped. A round that fails is tried again.
    pub async fn run(mut self) {
        loop {
            let report = |error| tracing::warn!("an index build stopped, and will be tried again: {error}");
            let has_worked = self.engine.storage().leads() && self.round().await.map_err(report) == Ok(true);
            if !has_worked {
                tokio::time::sleep(IDLE_WAIT).await;
            }
        }
    }

    /// Gives each job one batch, so that no large build holds up another. Tells whether there were any.
    pub async fn round(&mut self) -> Result<bool> {
        let (mut range, mut sizes) = (KeyRange::prefix(&layout::build_jobs()), HashMap::new());
        let (mut has_worked, mut failure) = (false, None);
        loop {
            let rest = range.clone();
            let page = self.engine.run_in_root(move |this| list_jobs(this, &rest)).await?;
            for &job in &page {
                match self.advance(job).await {
                    Ok(size) => {
                        has_worked = true;
                        sizes.extend((size < MAX_BATCH_DOCUMENTS).then_some((job, size)));
                    }
                    Err(error) => failure = Some(error),
                }
            }
            let Some(last) = page.get(JOBS_PER_PAGE - 1) else { break };
            range.start = KeyRange::key_after(&last.key());
        }
        self.sizes = sizes;
        failure.filter(|_| !has_worked).map_or(Ok(has_worked), Err)
    }

    /// Runs one batch of `job`, and returns the size for its next.
    async fn advance(&self, job: Job) -> Result<usize> {
        let size = self.sizes.get(&job).copied().unwrap_or(MAX_BATCH_DOCUMENTS);
        let next_size = AtomicUsize::new(size);
        let attempt = move |this: &mut Transaction| {
            let size = next_size.load(Ordering::Relaxed);
            next_size.store(size.div_ceil(2), Ordering::Relaxed);
            this.run_batch(job, size).map(|()| size)
        };
        match self.engine.run_internal(job.database, attempt).await {
            Ok(Some(size)) => return Ok(size * 2),
            Ok(None) => self.engine.run_internal(DatabaseId::ROOT, move |this| job.save(&mut this.view, None)).await?,
            Err(error) if !is_lasting(&error) => return Err(error),
            // Only a batch of one shows that a document is at fault, and not the size of the batch.
            Err(_) if size > 1 => return Ok(size / 2),
            Err(_) => self.engine.run_internal(job.database, move |this| this.fail_build(job)).await?,
        };
        Ok(MAX_BATCH_DOCUMENTS)
    }
}

/// Whether the same work would fail again.
fn is_lasting(error: &Error) -> bool {
    if let Error::Stopped(stop) = error { matches!(stop, Stop::TooLarge(_)) } else { true }
}

fn list_jobs(transaction: &mut Transaction, range: &KeyRange) -> Result<Vec<Job>> {
    let (mut records, mut jobs) = (Cursor::new(&transaction.view, range.clone(), Direction::Forward), Vec::new());
    while jobs.len() < JOBS_PER_PAGE
        && let Some(record) = records.next(&mut transaction.view)?
    {
        jobs.push(Job::from_key(&record.key).ok_or_else(|| Error::damaged("index build"))?);
    }
    Ok(jobs)
}

impl Transaction {
    fn run_batch(&mut self, job: Job, size: usize) -> Result<()> {
        let Some(progress) = job.progress(&mut self.view)? else { return Ok(()) };
        let active = self.schema.clone();
        let target = [Some(&active), active.staged()].into_iter().flatten().find_map(|schema| {
            let collection = schema.collection(job.collection)?;
            let index = schema.index_part(collection, job.index).filter(|index| index.status == IndexStatus::Building);
            Some((schema, collection, index?))
        });
        let mut rest = None;
        if let Some((schema, collection, index)) = target {
            self.schema = Arc::clone(schema);
            let result = self.index_batch(collection, index, progress, size);
            self.schema = active.clone();
            rest = result?;
        }
        job.save(&mut self.view, rest)?;
        if rest.is_some() || active.builds.status(job.index) != IndexStatus::Building {
            return Ok(());
        }
        let mut others = Cursor::new(&self.view, KeyRange::prefix(&job.siblings()), Direction::Forward);
        match others.next(&mut self.view)? {
            Some(_) => Ok(()),
            None => self.set_build(job.index, Some(Build::Finished(Timestamp::PENDING))),
        }
    }

    /// Indexes the next `size` documents, and returns what is then left.
    fn index_batch(
        &mut self,
        collection: &Collection,
        index: &Index,
        progress: Progress,
        size: usize,
    ) -> Result<Option<Progress>> {
        let first = Bytes::copy_from_slice(&self.group(collection.id).document(progress.next));
        let range = KeyRange::new(first, self.documents_of(collection.id).end);
        let mut documents =
            Cursor::unrecorded(self.view.snapshot().clone(), range, Direction::Forward).expecting(size + 1);
        let (mut run, mut count, mut bytes_read) = (None::<KeyRange>, 0, 0);
        let rest = loop {
            let Some(stored) = documents.next(&mut self.view)? else { break None };
            if count == size || bytes_read + self.view.size() > MAX_BATCH_BYTES {
                break Some(Progress { next: layout::document_id(&stored.key)?, ..progress });
            }
            (count, bytes_read) = (count + 1, bytes_read + stored.version.value.len());
            if stored.version.time > progress.since {
                run.take().into_iter().for_each(|run| self.depend_on(run));
                continue;
            }
            let start = run.take().map_or_else(|| stored.key.clone(), |run| run.start);
            run = Some(KeyRange::new(start, KeyRange::key_after(&stored.key)));
            self.index_document(collection, index, stored)?;
        };
        run.into_iter().for_each(|run| self.depend_on(run));
        Ok(rest)
    }

    fn fail_build(&mut self, job: Job) -> Result<()> {
        let schema = self.schema.clone();
        if schema.builds.status(job.index) != IndexStatus::Building {
            return Ok(());
        }
        let parts = schema.index_parts(job.index).chain(schema.latest().index_parts(job.index));
        self.drop_index(job.index, &parts.map(|(collection, _)| collection.id).collect::<Vec<_>>())?;
        self.set_build(job.index, Some(Build::Failed))
    }
}
