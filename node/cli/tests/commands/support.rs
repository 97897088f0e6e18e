//! Running commands in a temporary directory with an empty environment.

use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::{NamedTempFile, TempDir};

pub const START: &[&str] = &["start", "--listen", "127.0.0.1:0"];
pub const CLUSTER_UP: &[&str] = &["cluster", "up", "--port", "0"];

/// Long enough for a machine that is badly overloaded.
const PATIENCE: Duration = Duration::from_secs(120);

pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A working directory.
pub struct Place(TempDir);

impl Place {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap().trim_end().to_owned()
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path(name), text).unwrap();
    }

    pub fn mode(&self, name: &str) -> u32 {
        fs::metadata(self.path(name)).unwrap().permissions().mode() & 0o777
    }

    pub fn dunlin(&self, arguments: &[&str]) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_dunlin"));
        command.args(arguments).env_clear().current_dir(self.0.path());
        command
    }

    /// Starts a server and waits until it is ready.
    pub fn serve(&self, arguments: &[&str]) -> Process {
        Process::spawn(&mut self.dunlin(arguments)).ready()
    }

    /// The result of `fql` on the server that is running here.
    pub fn query(&self, fql: &str) -> String {
        output(&mut self.dunlin(&["query", "--data", "dunlin-data", fql]))
    }
}

/// What a command that must succeed prints.
pub fn output(command: &mut Command) -> String {
    let mut process = Process::spawn(command);
    assert!(process.wait().success(), "{}", process.stderr());
    process.stdout().trim_end().to_owned()
}

/// Asserts that a command fails with one sentence, which has each of `phrases`, and returns it.
#[track_caller]
pub fn assert_refuses(command: &mut Command, phrases: &[&str]) -> String {
    let mut process = Process::spawn(command);
    let (code, said) = (process.wait().code(), process.stderr());
    assert_eq!(code, Some(1), "{said}");
    assert!(said.starts_with("error: ") && said.ends_with(".\n") && said.lines().count() == 1, "{said}");
    assert!(phrases.iter().all(|phrase| said.contains(phrase)), "expected {phrases:?} in: {said}");
    said
}

pub fn signal(pid: u32, signal: Signal) {
    kill(Pid::from_raw(pid.cast_signed()), signal).unwrap();
}

/// A running command, which is killed when this is dropped.
pub struct Process {
    child: Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self::with_input(command, "")
    }

    pub fn with_input(command: &mut Command, input: &str) -> Self {
        let (stdout, stderr) = (NamedTempFile::new().unwrap(), NamedTempFile::new().unwrap());
        let open = |file: &NamedTempFile| File::create(file.path()).unwrap();
        let mut child = command.stdin(Stdio::piped()).stdout(open(&stdout)).stderr(open(&stderr)).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        Self { child, stdout, stderr }
    }

    pub fn ready(mut self) -> Self {
        wait_until("the server is ready", || {
            assert_eq!(self.child.try_wait().unwrap(), None, "{}", self.stderr());
            self.stdout().contains("Dunlin is ready at http")
        });
        self
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn stdout(&self) -> String {
        fs::read_to_string(self.stdout.path()).unwrap()
    }

    pub fn stderr(&self) -> String {
        fs::read_to_string(self.stderr.path()).unwrap()
    }

    pub fn wait(&mut self) -> ExitStatus {
        wait_until("the command ends", || self.child.try_wait().unwrap().is_some());
        self.child.wait().unwrap()
    }

    pub fn stop(&mut self, with: Signal) -> ExitStatus {
        signal(self.pid(), with);
        self.wait()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
