//! A machine's clock, randomness and blocking threads.
//!
//! A real thread would be scheduled by the operating system, so each blocking job is a coroutine on the simulator's one
//! thread. It runs without a break unless it has to wait for a task, as a read of another node's shard does.

use std::cell::{Cell, RefCell};
use std::mem::ManuallyDrop;
use std::ptr;
use std::sync::Arc;
use std::time::Duration;

use corosensei::stack::DefaultStack;
use corosensei::{Coroutine, CoroutineResult, Yielder};
use dunlin_host::{Host, Job};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::{Rng, RngExt, SeedableRng};
use tokio::sync::mpsc;
use tokio::task::{JoinHandle, spawn_local};

use crate::system;

const JOB_STACK_BYTES: usize = 2 << 20;

thread_local! {
    /// What suspends the job that is running, or null outside one.
    static YIELDER: Cell<*const Yielder<(), JoinHandle<()>>> = const { Cell::new(ptr::null()) };
    static SPARE_STACKS: RefCell<Vec<DefaultStack>> = RefCell::default();
}

/// What can be wrong with a machine, whichever process runs on it.
#[derive(Default)]
pub struct Hardware {
    pub clock_error_micros: i64,
    /// A job that is started before the first time waits until the second.
    pub stalls: Vec<(Duration, Duration)>,
    /// The chance that a job waits, which lets others overtake it, and a crash come first.
    pub job_delay_chance: f64,
}

pub struct SimulatedHost {
    hardware: Arc<Mutex<Hardware>>,
    random: Mutex<StdRng>,
    /// Each with its delay. The tasks that wait for them bound their number.
    jobs: mpsc::UnboundedSender<(Duration, Job)>,
}

impl SimulatedHost {
    /// Its jobs run on the calling machine.
    pub fn start(seed: u64, hardware: Arc<Mutex<Hardware>>) -> Arc<dyn Host> {
        let (jobs, mut queue) = mpsc::unbounded_channel();
        // Only a local task may hold a coroutine, and only another local task may start one.
        spawn_local(async move {
            while let Some((delay, job)) = queue.recv().await {
                spawn_local(run_job(delay, job));
            }
        });
        Arc::new(Self { hardware, random: Mutex::new(StdRng::seed_from_u64(seed)), jobs })
    }
}

impl Host for SimulatedHost {
    fn wall_clock_micros(&self) -> i64 {
        (system::START + system::elapsed()).as_micros() as i64 + self.hardware.lock().clock_error_micros
    }

    fn fill_random(&self, bytes: &mut [u8]) {
        self.random.lock().fill_bytes(bytes);
    }

    fn spawn_blocking(&self, job: Job) {
        let (hardware, mut random) = (self.hardware.lock(), self.random.lock());
        let delay_ms = if random.random_bool(hardware.job_delay_chance) { random.random_range(1..=10) } else { 0 };
        let now = system::elapsed();
        let stalls = hardware.stalls.iter().filter(|(started_before, _)| now < *started_before);
        let delay = stalls.map(|(_, until)| until.saturating_sub(now)).max().unwrap_or_default()
            + Duration::from_millis(delay_ms);
        // The queue closes only as the machine crashes.
        let _ = self.jobs.send((delay, job));
    }

    #[expect(unsafe_code, reason = "the product's calls stand between the coroutine and here")]
    fn will_block_on(&self, task: JoinHandle<()>) {
        let yielder = YIELDER.replace(ptr::null());
        // SAFETY: the pointer is set only while its coroutine runs, and the yielder lives as long as that does.
        unsafe { yielder.as_ref() }.expect("only a blocking job may block").suspend(task);
        YIELDER.set(yielder);
    }
}

async fn run_job(delay: Duration, job: Job) {
    if !delay.is_zero() {
        tokio::time::sleep(delay).await;
    }
    let stack = SPARE_STACKS.with_borrow_mut(Vec::pop);
    let stack = stack.unwrap_or_else(|| DefaultStack::new(JOB_STACK_BYTES).expect("there is memory for a stack"));
    // A crash unwinds no thread, so a job that is waiting then is left as it is.
    let mut coroutine = ManuallyDrop::new(Coroutine::with_stack(stack, move |yielder, ()| {
        YIELDER.set(yielder);
        job();
        YIELDER.set(ptr::null());
    }));
    while let CoroutineResult::Yield(task) = coroutine.resume(()) {
        // The job finds out for itself how the task ended.
        let _ = task.await;
    }
    SPARE_STACKS.with_borrow_mut(|stacks| stacks.push(ManuallyDrop::into_inner(coroutine).into_stack()));
}
