//! A wall clock and a disk for each process, which a test can spoil with no root and no hook in the program.
//!
//! `machine.c` is preloaded into every process. It adds to the wall clock the offset that the symbolic link
//! `clocks/PID` names, and leaves the monotonic clock alone. libfaketime would not do: it takes its offset from the
//! environment, which the children of `cluster up` share. A full disk is a limit on the size of the process's files.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use crate::Result;

/// What is wrong with the machine of one node.
#[derive(Clone, Copy, Default)]
pub struct Defects {
    pub clock_micros: i64,
    pub max_file_bytes: Option<u64>,
}

pub struct Machines {
    library: String,
    clocks: String,
}

impl Machines {
    /// Compiles the library into `directory`, with the C compiler that building dunlin needs too.
    pub fn build(directory: &Path) -> Result<Self> {
        if !cfg!(target_os = "linux") {
            return Err("faults of clocks and disks need Linux".into());
        }
        let [source, library, clocks] =
            ["machine.c", "machine.so", "clocks"].map(|name| directory.join(name).to_string_lossy().into_owned());
        fs::write(&source, include_str!("machine.c"))?;
        fs::create_dir(&clocks)?;
        let compiled = Command::new("cc").args(["-shared", "-fPIC", "-O1", "-o", &library, &source, "-ldl"]).output();
        let compiled = compiled.map_err(|error| format!("cannot run cc: {error}"))?;
        if !compiled.status.success() {
            return Err(format!("cannot compile {source}: {}", String::from_utf8_lossy(&compiled.stderr)).into());
        }
        Ok(Self { library, clocks })
    }

    /// The variables that a process needs, and passes on to its children.
    pub fn environment(&self) -> [(&str, &str); 2] {
        [("LD_PRELOAD", &self.library), ("HARNESS_CLOCKS", &self.clocks)]
    }

    pub fn impose(&self, pid: i32, defects: Defects) -> Result<()> {
        let draft = Path::new(&self.clocks).join("draft");
        symlink(defects.clock_micros.to_string(), &draft)?;
        fs::rename(&draft, draft.with_file_name(pid.to_string()))?;
        limit_files(pid, defects.max_file_bytes)
    }
}

#[cfg(target_os = "linux")]
fn limit_files(pid: i32, bytes: Option<u64>) -> Result<()> {
    // The hard limit stays, since raising it again would take root.
    let (usual, hard) = rlimit::Resource::FSIZE.get()?;
    match rlimit::prlimit(pid, rlimit::Resource::FSIZE, Some((bytes.unwrap_or(usual), hard)), None) {
        Err(error) if error.raw_os_error() == Some(nix::libc::ESRCH) => Ok(()),
        outcome => Ok(outcome?),
    }
}

#[cfg(not(target_os = "linux"))]
fn limit_files(_: i32, _: Option<u64>) -> Result<()> {
    Err("filling a disk needs Linux".into())
}

#[cfg(test)]
#[cfg(target_os = "linux")]
mod tests {
    use std::process::{Output, Stdio};
    use std::time::{SystemTime, UNIX_EPOCH};

    use super::*;

    /// The shell waits for its input to close, and then becomes `command` under the same process id.
    fn run_with(defects: Defects, command: &str) -> Output {
        let directory = tempfile::tempdir().unwrap();
        let machines = Machines::build(directory.path()).unwrap();
        let mut shell = Command::new("sh");
        shell.args(["-c", &format!("read _; exec {command}")]).envs(machines.environment()).current_dir(&directory);
        let shell = shell.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        machines.impose(shell.id().cast_signed(), defects).unwrap();
        shell.wait_with_output().unwrap()
    }

    #[test]
    fn a_clock_can_be_set_either_way() {
        let now = || SystemTime::now().duration_since(UNIX_EPOCH).unwrap().as_secs().cast_signed();
        for seconds in [86_400, -86_400] {
            let before = now();
            let output = run_with(Defects { clock_micros: seconds * 1_000_000, max_file_bytes: None }, "date +%s");
            let read: i64 = String::from_utf8(output.stdout).unwrap().trim().parse().unwrap();
            assert!((before..=now()).contains(&(read - seconds)), "{read} is not {seconds} from {before}");
        }
    }

    #[test]
    fn a_full_disk_fails_a_write_and_kills_nobody() {
        let copy = |max_file_bytes| run_with(Defects { clock_micros: 0, max_file_bytes }, "cp machine.c copy").status;
        assert_eq!((copy(Some(16)).code(), copy(None).code()), (Some(1), Some(0)));
    }
}
