//! The clock, randomness and threads that a node is given.
//!
//! No other crate reads the wall clock, asks the system for entropy or starts blocking work by itself, so a simulator
//! can supply all three. Elapsed time and timers come from `tokio::time`, which a simulator already controls.

pub mod haste;

use std::panic::resume_unwind;
use std::time::{SystemTime, UNIX_EPOCH};

use rand::Rng;
use tokio::sync::oneshot;
use tokio::task::JoinHandle;

/// Work that may block its thread.
pub type Job = Box<dyn FnOnce() + Send>;

/// What the machine provides.
pub trait Host: Send + Sync + 'static {
    /// Microseconds since 1970. It may jump either way, so only the log's clock consults it.
    fn wall_clock_micros(&self) -> i64;

    /// Fills `bytes` with randomness that is fit for secrets.
    fn fill_random(&self, bytes: &mut [u8]);

    /// Runs `job` where it cannot hold up asynchronous tasks.
    fn spawn_blocking(&self, job: Job);

    /// Whether brief work may be tried on the thread of an asynchronous task: see [`haste`].
    fn allows_haste(&self) -> bool {
        true
    }

    /// Is told that the calling job is about to block until `task` ends. A simulator has one thread, so it suspends the
    /// job here instead.
    fn will_block_on(&self, _task: JoinHandle<()>) {}
}

impl dyn Host {
    /// A uniformly random number.
    pub fn random_u64(&self) -> u64 {
        u64::from_le_bytes(self.random_bytes())
    }

    /// `N` random bytes.
    pub fn random_bytes<const N: usize>(&self) -> [u8; N] {
        let mut bytes = [0; N];
        self.fill_random(&mut bytes);
        bytes
    }

    /// Runs `work` through [`Host::spawn_blocking`] and returns its result. A panic in it resumes in the caller.
    pub async fn run_blocking<T: Send + 'static>(&self, work: impl FnOnce() -> T + Send + 'static) -> T {
        let (sender, receiver) = oneshot::channel();
        self.spawn_blocking(Box::new(move || {
            let _ = sender.send(std::panic::catch_unwind(std::panic::AssertUnwindSafe(work)));
        }));
        match receiver.await {
            Ok(result) => result.unwrap_or_else(|panic| resume_unwind(panic)),
            // Only a runtime that is shutting down drops a job, and it is about to drop this task too.
            Err(_) => std::future::pending().await,
        }
    }
}

/// The real machine. Blocking work goes to the pool of the calling tokio runtime.
#[derive(Debug, Clone, Copy, Default)]
pub struct SystemHost;

impl Host for SystemHost {
    fn wall_clock_micros(&self) -> i64 {
        let elapsed = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        i64::try_from(elapsed.as_micros()).unwrap_or(i64::MAX)
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        rand::rng().fill_bytes(bytes);
    }

    fn spawn_blocking(&self, job: Job) {
        tokio::task::spawn_blocking(job);
    }
}
