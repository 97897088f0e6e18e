//! Runs real `dunlin` processes and talks to them, for tests and benchmarks.
//!
//! A [`Server`] or a [`Cluster`] lives in a temporary directory and listens on loopback ports of its own. Dropping it
//! stops its processes and removes the directory.

mod client;
mod cluster;
mod command;
mod machine;
mod network;
mod node;
mod process;
mod report;
mod server;
mod stream;
mod topology;
mod usage;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use tokio::signal::unix::{SignalKind, signal};

pub use client::{Client, Reply, RequestError, Status};
pub use cluster::Cluster;
pub use command::Invocation;
pub use network::{Impairment, Network};
pub use node::{Node, Role};
pub use report::{Division, Progress, ReplicaShare, Share};
pub use server::Server;
pub use stream::{EventStream, StreamConnection};
pub use topology::Topology;
pub use usage::{disk_bytes, peak_resident_bytes, resident_bytes};

/// Anything that goes wrong ends the test, so an error need only be readable.
pub type Error = Box<dyn std::error::Error + Send + Sync>;

/// The result of a step of a test.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Environment variables that configure dunlin, such as `("DUNLIN_STORAGE__ENGINE", "sled")`.
pub type Settings<'a> = [(&'a str, &'a str)];

/// The root secret of everything that the harness starts.
pub const ROOT_SECRET: &str = "harness-root-secret-for-loopback-only";

/// The full name of the first cluster of every example topology.
pub const FIRST_CLUSTER: &str = "prod.us.cluster-1";

/// How long anything may take before it counts as stuck. It is far more than a busy machine needs.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polling starts quick, so that short waits are measured closely, and slows to spare the processor.
const FIRST_POLL_INTERVAL: Duration = Duration::from_millis(1);
const LAST_POLL_INTERVAL: Duration = Duration::from_millis(50);

/// Calls `probe` until it gives a value or an error. `what` completes the sentence "gave up waiting for ...".
pub async fn wait_for<T>(what: &str, mut probe: impl AsyncFnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(value) = probe().await? {
            return Ok(value);
        }
        tokio::time::sleep((start.elapsed() / 50).clamp(FIRST_POLL_INTERVAL, LAST_POLL_INTERVAL)).await;
    }
    Err(format!("gave up waiting for {what}").into())
}

/// The `dunlin` that cargo built beside the running program.
pub fn neighbouring_dunlin() -> PathBuf {
    std::env::current_exe().unwrap_or_default().with_file_name("dunlin")
}

/// Runs the body of a program on one thread. A signal to stop drops it, and so cleans up what it started.
pub fn run(program: impl Future<Output = Result<()>>) -> ExitCode {
    let until_stopped = async {
        let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
        tokio::select! {
            outcome = program => outcome,
            _ = interrupt.recv() => Err("interrupted".into()),
            _ = terminate.recv() => Err("terminated".into()),
        }
    };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
    match runtime.map_err(Error::from).and_then(|runtime| runtime.block_on(until_stopped)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
