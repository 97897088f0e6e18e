//! Reading the processes' output for what should never be in it.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use dunlin_harness::Result;

const PANIC: &str = "panicked at";

/// What a process says as it gives up files that it cannot trust.
const DISTRUST: &str = "sets it aside";

pub struct Output(BufReader<File>);

impl Output {
    pub fn open(log: &Path) -> Result<Self> {
        Ok(Self(BufReader::new(File::open(log)?)))
    }

    /// The alarming lines since the last call, given the names of the processes whose files were `damaged` and of those
    /// whose disks were `full`. A full disk may stop a process, but is no reason to give up what it holds.
    pub fn alarms(&mut self, damaged: &[&str], full: &[&str]) -> Result<Vec<String>> {
        let (mut alarms, mut bytes) = (Vec::new(), Vec::new());
        while self.0.read_until(b'\n', &mut bytes)? > 0 {
            if !bytes.ends_with(b"\n") {
                // The rest of this line is still being written.
                self.0.seek_relative(-i64::try_from(bytes.len())?)?;
                break;
            }
            let line = String::from_utf8_lossy(&bytes);
            let name = line.split(" | ").next().unwrap_or_default();
            if !damaged.contains(&name) && (line.contains(DISTRUST) || line.contains(PANIC) && !full.contains(&name)) {
                alarms.push(line.trim_end().to_owned());
            }
            bytes.clear();
        }
        Ok(alarms)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;

    #[test]
    fn an_alarm_is_reported_once_unless_its_process_is_excused() {
        let mut log = tempfile::NamedTempFile::new().unwrap();
        let mut output = Output::open(log.path()).unwrap();
        write!(log, "a | panicked at x\nb | panicked at y\nb | ready\nb | pani").unwrap();
        assert_eq!(output.alarms(&["a"], &[]).unwrap(), ["b | panicked at y"]);
        write!(log, "cked at z\nc | panicked at w\nc | sets it aside\n").unwrap();
        assert_eq!(output.alarms(&[], &["c"]).unwrap(), ["b | panicked at z", "c | sets it aside"]);
    }
}
