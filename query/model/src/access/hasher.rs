//! The threads that hash passwords. There are few of them, so however many log in, queries keep half the processors.

use std::collections::VecDeque;
use std::sync::mpsc::{Receiver, channel};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use dunlin_host::{Host, Job};

/// Runs jobs in the order of their arrival. A request has one at a time, so its ticket's place bounds the queue.
#[derive(Clone)]
pub(super) struct Hasher(Arc<Mutex<Queue>>);

struct Queue {
    /// Each with a way to tell whether anyone still waits for it.
    jobs: VecDeque<(Weak<()>, Job)>,
    /// How many more threads may start.
    spare_threads: usize,
}

/// The result of a job. Dropping it calls off a job that has not begun.
pub(super) struct Pending<T> {
    pub(super) result: Receiver<T>,
    _interest: Arc<()>,
}

impl Hasher {
    pub(super) fn new() -> Self {
        let processors = std::thread::available_parallelism().map_or(1, usize::from);
        Self(Arc::new(Mutex::new(Queue { jobs: VecDeque::new(), spare_threads: processors.div_ceil(2) })))
    }

    pub(super) fn submit<T: Send + 'static>(
        &self,
        host: &dyn Host,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Pending<T> {
        let ((sender, result), interest) = (channel(), Arc::new(()));
        let mut queue = self.queue();
        queue.jobs.retain(|(interest, _)| interest.strong_count() > 0);
        queue.jobs.push_back((Arc::downgrade(&interest), Box::new(move || _ = sender.send(work()))));
        if queue.spare_threads > 0 {
            queue.spare_threads -= 1;
            drop(queue);
            let hasher = self.clone();
            host.spawn_blocking(Box::new(move || std::iter::from_fn(|| hasher.next_job()).for_each(|job| job())));
        }
        Pending { result, _interest: interest }
    }

    /// The next job that someone waits for. If there is none, the thread is counted as ended.
    fn next_job(&self) -> Option<Job> {
        let mut queue = self.queue();
        let job = std::iter::from_fn(|| queue.jobs.pop_front()).find(|(interest, _)| interest.strong_count() > 0);
        queue.spare_threads += usize::from(job.is_none());
        job.map(|(_, job)| job)
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
