//! Child processes that do not outlive their handles.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::{ROOT_SECRET, Result, Settings, Topology, wait_for};

/// Longer than `cluster up` gives its own nodes, so that it has stopped them before it can be killed.
const STOP_TIMEOUT: Duration = Duration::from_secs(20);

/// How much of the processes' output is shown after a failure.
const LOG_TAIL_LINES: usize = 80;

/// A temporary directory that holds a data directory and the output of the processes that use it.
pub struct Workspace(TempDir);

impl Workspace {
    pub fn new() -> Result<Self> {
        Ok(Self(TempDir::with_prefix("dunlin-")?))
    }

    pub fn data(&self) -> PathBuf {
        self.0.path().join("data")
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn log(&self) -> PathBuf {
        self.0.path().join("log")
    }

    pub fn open_log(&self) -> Result<File> {
        Ok(File::options().create(true).append(true).open(self.log())?)
    }

    pub fn log_tail(&self) -> String {
        let log = fs::read(self.log()).unwrap_or_default();
        let log = String::from_utf8_lossy(&log);
        let lines: Vec<_> = log.lines().collect();
        lines[lines.len().saturating_sub(LOG_TAIL_LINES)..].join("\n")
    }

    /// Writes a topology to a new file, and returns its path.
    pub fn save(&self, topology: &Topology) -> Result<String> {
        let (_, path) = tempfile::Builder::new().prefix("topology-").suffix(".yaml").tempfile_in(&self.0)?.keep()?;
        fs::write(&path, topology.text())?;
        Ok(path.to_string_lossy().into_owned())
    }

    /// Starts `command`, with its output going to the log.
    fn spawn(&self, command: &mut Command) -> Result<Process> {
        Process::spawn(command.stdout(self.open_log()?).stderr(self.open_log()?))
    }

    /// Starts `command`, and logs its errors under `name` as `cluster up` does. They come by pipe, so a limit on the
    /// size of its files does not silence it.
    pub fn spawn_named(&self, name: &str, command: &mut Command) -> Result<Process> {
        let mut process = Process::spawn(command.stdout(Stdio::null()).stderr(Stdio::piped()))?;
        let errors = BufReader::new(process.0.stderr.take().ok_or("a process has no standard error")?);
        let (mut log, prefix) = (self.open_log()?, format!("{name} | "));
        thread::spawn(move || {
            for line in errors.split(b'\n').map_while(Result::ok) {
                let _ = log.write_all(&[prefix.as_bytes(), &line, b"\n"].concat());
            }
        });
        Ok(process)
    }

    /// Runs dunlin on the data directory, and waits until it announces its URL.
    pub async fn launch(
        &self,
        dunlin: &OsStr,
        arguments: &[&str],
        settings: &Settings<'_>,
    ) -> Result<(Process, String)> {
        let announcement = self.data().join("endpoint");
        if announcement.exists() {
            fs::remove_file(&announcement)?;
        }
        let mut command = Command::new(dunlin);
        command.args(arguments).arg("--data").arg(self.data());
        let mut process = self.spawn(command.env("DUNLIN_ROOT_SECRET", ROOT_SECRET).envs(settings.iter().copied()))?;
        let announced = wait_for("dunlin to be ready", async || {
            process.check_running()?;
            Ok(fs::read_to_string(&announcement).ok())
        });
        match announced.await {
            Ok(url) => Ok((process, url.trim().to_owned())),
            Err(error) => Err(format!("{error}; its output ends:\n{}", self.log_tail()).into()),
        }
    }
}

/// Leaves no settings of dunlin's in the environment of `command` but those that it names.
pub fn isolate(command: &mut Command) {
    for (name, _) in env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"DUNLIN_")) {
        if command.get_envs().all(|(named, _)| named != name) {
            command.env_remove(name);
        }
    }
}

pub struct Process(Child);

impl Process {
    fn spawn(command: &mut Command) -> Result<Self> {
        isolate(command);
        let child = command.stdin(Stdio::null()).spawn();
        Ok(Self(child.map_err(|error| format!("cannot run {}: {error}", command.get_program().display()))?))
    }

    pub fn id(&self) -> i32 {
        self.0.id().cast_signed()
    }

    pub fn check_running(&mut self) -> Result<()> {
        match self.0.try_wait()? {
            Some(status) => Err(format!("dunlin stopped by itself ({status})").into()),
            None => Ok(()),
        }
    }

    /// Sends `kill -9` and does not wait.
    pub fn kill(&mut self) -> Result<()> {
        self.check_running()?;
        Ok(self.0.kill()?)
    }

    pub fn has_ended(&mut self) -> bool {
        !matches!(self.0.try_wait(), Ok(None))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Until a child has been waited for, its id cannot pass to another process.
        if !self.has_ended() {
            let _ = kill(Pid::from_raw(self.id()), Signal::SIGTERM);
        }
        let start = Instant::now();
        while !self.has_ended() && start.elapsed() < STOP_TIMEOUT {
            thread::sleep(Duration::from_millis(5));
        }
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
