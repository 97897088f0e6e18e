//! `dunlin start`.

use std::path::{Path, PathBuf};

use crate::process::{Process, Workspace};
use crate::{Invocation, Result, Settings, wait_for};

const ARGUMENTS: [&str; 3] = ["start", "--listen", "127.0.0.1:0"];

/// A single process with a data directory of its own.
pub struct Server {
    // Fields are dropped in order, and the process must stop before its directory goes.
    process: Process,
    workspace: Workspace,
    dunlin: PathBuf,
    url: String,
}

impl Server {
    /// Starts the program `dunlin` on an empty directory, and waits until it is ready.
    pub async fn start(dunlin: &Path, settings: &Settings<'_>) -> Result<Self> {
        let workspace = Workspace::new()?;
        let (process, url) = workspace.launch(dunlin.as_os_str(), &ARGUMENTS, settings).await?;
        Ok(Self { process, workspace, dunlin: dunlin.to_owned(), url })
    }

    /// Where it listens. A restart changes this.
    pub fn url(&self) -> &str {
        &self.url
    }

    /// The id of its process. A restart changes this.
    pub fn pid(&self) -> i32 {
        self.process.id()
    }

    /// Its data directory.
    pub fn data(&self) -> PathBuf {
        self.workspace.data()
    }

    /// Starts a client command against it, with the root secret.
    pub fn invoke(&self, arguments: &[&str]) -> Result<Invocation> {
        Invocation::start(&self.dunlin, &self.url, arguments)
    }

    /// Sends `kill -9`, and waits until the process is gone.
    pub async fn kill(&mut self) -> Result<()> {
        self.process.kill()?;
        wait_for("the server to die", async || Ok(self.process.has_ended().then_some(()))).await
    }

    /// Starts it again on the same data after [`Server::kill`], and waits until it is ready.
    pub async fn restart(&mut self, settings: &Settings<'_>) -> Result<()> {
        (self.process, self.url) = self.workspace.launch(self.dunlin.as_os_str(), &ARGUMENTS, settings).await?;
        Ok(())
    }
}
