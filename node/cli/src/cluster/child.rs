//! The processes that `cluster up` starts.

use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, ChildStderr, Command};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;

use crate::problem::{self, Problem, Result};
use crate::settings::VARIABLE_PREFIX;

/// How long a process gets to finish its queries and stop by itself before it is killed.
pub const STOP_TIMEOUT: Duration = Duration::from_secs(40);

#[derive(Default)]
pub struct Children {
    running: JoinSet<Exit>,
    stopping: watch::Sender<bool>,
}

/// A child that is running.
pub struct Handle {
    pub pid: u32,
    retire: Option<oneshot::Sender<()>>,
}

/// How a process ended.
pub struct Exit {
    pub name: String,
    status: Option<ExitStatus>,
    /// The sentence in which it explained its failure.
    last_words: Option<String>,
}

impl Children {
    pub fn spawn(&mut self, name: &str, arguments: &[String]) -> Result<Handle> {
        let mut command = Command::new(&arguments[0]);
        command.args(&arguments[1..]).arg("--supervised");
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        // Its settings file already has what these say, and some of them are not meant for it.
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with(VARIABLE_PREFIX)) {
            command.env_remove(name);
        }
        let child = command.spawn().map_err(|error| Problem::new(format_args!("cannot start {name}: {error}")))?;
        let (pid, (retire, retired)) = (child.id().unwrap_or_default(), oneshot::channel());
        self.running.spawn(supervise(name.to_owned(), child, retired, self.stopping.subscribe()));
        Ok(Handle { pid, retire: Some(retire) })
    }

    /// Waits for a process to end. With none left, it waits for ever.
    pub async fn next_exit(&mut self) -> Exit {
        match self.running.join_next().await {
            Some(Ok(exit)) => exit,
            _ => std::future::pending().await,
        }
    }

    /// Stops every process that is still running, and waits for them.
    pub async fn stop(&mut self) {
        self.stopping.send_replace(true);
        while self.running.join_next().await.is_some() {}
    }
}

impl Handle {
    /// Has the process give its clients notice, and stop.
    pub fn retire(&mut self) {
        // If nobody receives this, the process has already ended.
        let _ = self.retire.take().map(|retire| retire.send(()));
    }
}

impl Exit {
    pub fn is_clean(&self) -> bool {
        self.status.is_some_and(|status| status.success())
    }

    pub fn into_problem(self) -> Problem {
        match self.last_words {
            Some(sentence) => Problem::new(sentence),
            None => Problem::new(format_args!("the process {} stopped while starting ({})", self.name, self.cause())),
        }
    }

    pub fn cause(&self) -> String {
        let status = self.status.map(|status| status.to_string());
        self.last_words.clone().or(status).unwrap_or_else(|| "cause unknown".into())
    }
}

/// Sends `signal` to a process, which acts on it even if it is paused.
pub fn send(signal: Signal, pid: u32) {
    // Zero and negative numbers would mean whole groups of processes.
    let Ok(pid @ 1..) = i32::try_from(pid) else { return };
    for signal in [signal, Signal::SIGCONT] {
        let _ = kill(Pid::from_raw(pid), signal);
    }
}

async fn supervise(
    name: String,
    mut child: Child,
    retired: oneshot::Receiver<()>,
    mut stopping: watch::Receiver<bool>,
) -> Exit {
    // The process runs for as long as this pipe is open, and the kernel closes it however this one ends.
    let mut lifeline = child.stdin.take();
    let output = relay_log(&name, child.stderr.take());
    let end = async {
        let signal = tokio::select! {
            status = child.wait() => return status.ok(),
            Ok(()) = retired => Signal::SIGTERM,
            _ = stopping.changed() => {
                lifeline = None;
                Signal::SIGINT
            }
        };
        // The id is still the child's, since nothing has waited for it.
        send(signal, child.id()?);
        if tokio::time::timeout(STOP_TIMEOUT, child.wait()).await.is_err() {
            let _ = child.start_kill();
        }
        child.wait().await.ok()
    };
    let (last_words, status) = tokio::join!(output, end);
    drop(lifeline);
    Exit { name, status, last_words }
}

/// Passes on a node's log under its name. It keeps back and returns the report of a failure, since every node is
/// likely to make the same one.
async fn relay_log(name: &str, log: Option<ChildStderr>) -> Option<String> {
    let mut lines = BufReader::new(log?).split(b'\n');
    let mut last_words = None;
    while let Ok(Some(line)) = lines.next_segment().await {
        let line = String::from_utf8_lossy(&line);
        match line.strip_prefix(problem::PREFIX) {
            Some(sentence) => last_words = Some(sentence.to_owned()),
            // A line of JSON names its process already.
            None if line.starts_with('{') => crate::tell(line),
            None => crate::tell(format_args!("{name} | {line}")),
        }
    }
    last_words
}
