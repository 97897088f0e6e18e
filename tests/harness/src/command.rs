//! The commands that an operator types.

use std::io;
use std::path::Path;
use std::process::{Command, Output, Stdio};
use std::time::Duration;

use tokio::task::JoinHandle;

use crate::process::isolate;
use crate::{ROOT_SECRET, Result};

/// A command that is running. Dropping it kills the process.
pub struct Invocation {
    line: String,
    pid: i32,
    output: JoinHandle<io::Result<Output>>,
}

impl Invocation {
    /// Starts a client command of the program `dunlin`, which talks to `url` with the root secret.
    pub fn start(dunlin: &Path, url: &str, arguments: &[&str]) -> Result<Self> {
        let mut command = Command::new(dunlin);
        isolate(command.args(arguments).args(["--endpoint", url, "--secret", ROOT_SECRET]));
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        let child = tokio::process::Command::from(command).kill_on_drop(true).spawn()?;
        let (line, pid) = (format!("dunlin {}", arguments.join(" ")), child.id().unwrap_or_default().cast_signed());
        Ok(Self { line, pid, output: tokio::spawn(child.wait_with_output()) })
    }

    /// The id of its process.
    pub fn pid(&self) -> i32 {
        self.pid
    }

    /// Whether it has exited.
    pub fn has_ended(&self) -> bool {
        self.output.is_finished()
    }

    /// Waits until it succeeds, and returns its standard output.
    pub async fn succeed(mut self, patience: Duration) -> Result<String> {
        let Output { status, stdout, stderr } = self.finish(patience).await?;
        if !status.success() {
            return Err(format!("`{}` failed ({status}): {}", self.line, String::from_utf8_lossy(&stderr)).into());
        }
        Ok(String::from_utf8(stdout)?)
    }

    /// Waits until it exits with status 1, and returns its standard error.
    pub async fn fail(mut self, patience: Duration) -> Result<String> {
        let Output { status, stderr, .. } = self.finish(patience).await?;
        let stderr = String::from_utf8(stderr)?;
        if status.code() != Some(1) {
            return Err(format!("`{}` should have been refused ({status}): {stderr}", self.line).into());
        }
        Ok(stderr)
    }

    async fn finish(&mut self, patience: Duration) -> Result<Output> {
        let output = tokio::time::timeout(patience, &mut self.output).await;
        Ok(output.map_err(|_| format!("gave up waiting for `{}`", self.line))???)
    }
}

impl Drop for Invocation {
    fn drop(&mut self) {
        self.output.abort();
    }
}
