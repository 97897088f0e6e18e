//! The processes that `cluster up` starts.

use std::process::{ExitStatus, Stdio};
use std::time::Duration;

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, ChildStderr, Command};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::layout::LocalNode;
use crate::problem::{self, Problem, Result};
use crate::settings::VARIABLE_PREFIX;

/// How long a node gets to stop by itself before it is killed.
const STOP_TIMEOUT: Duration = Duration::from_secs(15);

#[derive(Default)]
pub struct Children {
    running: JoinSet<Exit>,
    stopping: watch::Sender<bool>,
}

/// How a node ended.
pub struct Exit {
    name: String,
    status: Option<ExitStatus>,
    /// The sentence in which it explained its failure.
    last_words: Option<String>,
}

impl Children {
    /// Starts `node` and returns its process id.
    pub fn spawn(&mut self, node: &LocalNode) -> Result<u32> {
        let mut command = Command::new(&node.command[0]);
        command.args(&node.command[1..]).arg("--supervised");
        command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
        // The node's settings file already has what these say, and some of them are not meant for it.
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with(VARIABLE_PREFIX)) {
            command.env_remove(name);
        }
        let name = node.ports.name.clone();
        let child = command.spawn().map_err(|error| Problem::new(format_args!("cannot start {name}: {error}")))?;
        let pid = child.id().unwrap_or_default();
        self.running.spawn(supervise(name, child, self.stopping.subscribe()));
        Ok(pid)
    }

    /// Waits for a node to end. With none left, it waits for ever.
    pub async fn next_exit(&mut self) -> Exit {
        match self.running.join_next().await {
            Some(Ok(exit)) => exit,
            _ => std::future::pending().await,
        }
    }

    /// Logs each node's end. It never returns.
    pub async fn report_exits(&mut self) {
        loop {
            let exit = self.next_exit().await;
            tracing::warn!("{} has stopped ({}); its command is in cluster.json", exit.name, exit.cause());
        }
    }

    /// Stops every node that is still running, and waits for them.
    pub async fn stop(self) {
        self.stopping.send_replace(true);
        self.running.join_all().await;
    }
}

impl Exit {
    pub fn into_problem(self) -> Problem {
        match self.last_words {
            Some(sentence) => Problem::new(sentence),
            None => Problem::new(format_args!("the node {} stopped while starting ({})", self.name, self.cause())),
        }
    }

    fn cause(&self) -> String {
        let status = self.status.map(|status| status.to_string());
        self.last_words.clone().or(status).unwrap_or_else(|| "cause unknown".into())
    }
}

async fn supervise(name: String, mut child: Child, mut stopping: watch::Receiver<bool>) -> Exit {
    // The node runs for as long as this pipe is open, and the kernel closes it however this process ends.
    let _lifeline = child.stdin.take();
    let output = relay_log(&name, child.stderr.take());
    let end = async {
        tokio::select! {
            status = child.wait() => return status.ok(),
            _ = stopping.changed() => {}
        }
        terminate(&mut child).await
    };
    let (last_words, status) = tokio::join!(output, end);
    Exit { name, status, last_words }
}

async fn terminate(child: &mut Child) -> Option<ExitStatus> {
    // The id is still the child's, since nothing has waited for it.
    let pid = Pid::from_raw(child.id()?.cast_signed());
    // A paused process acts on SIGTERM only once it is continued.
    for signal in [Signal::SIGTERM, Signal::SIGCONT] {
        let _ = kill(pid, signal);
    }
    if tokio::time::timeout(STOP_TIMEOUT, child.wait()).await.is_err() {
        let _ = child.start_kill();
    }
    child.wait().await.ok()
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
            None => crate::tell(format_args!("{name} | {line}")),
        }
    }
    last_words
}
