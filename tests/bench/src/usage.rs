//! The CPU time and the memory of several processes together, from `/proc`.

use std::collections::BTreeSet;
use std::fs;
use std::time::Duration;

use dunlin_harness::Result;

use crate::documents::first_number;

/// Linux's `USER_HZ` is 100.
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// Processes or threads, as they were when they were listed.
pub struct Processes(Vec<Process>);

#[derive(Clone)]
struct Process {
    id: i32,
    name: String,
    parent: i32,
    /// Its own, and that of the children that it has waited for.
    ticks: u32,
}

impl Processes {
    pub fn own() -> Result<Self> {
        Ok(Self(vec![Process::read("/proc", std::process::id().cast_signed()).ok_or("cannot read /proc")?]))
    }

    /// The threads of this process, which must have had no children.
    pub fn own_threads() -> Result<Self> {
        Self::list("/proc/self/task")
    }

    /// The processes `parents`, and their children.
    pub fn families(parents: &[i32]) -> Result<Self> {
        let Self(mut found) = Self::list("/proc")?;
        found.retain(|process| parents.contains(&process.id) || parents.contains(&process.parent));
        match parents.iter().find(|&&parent| found.iter().all(|process| process.id != parent)) {
            Some(missing) => Err(format!("process {missing} has exited").into()),
            None => Ok(Self(found)),
        }
    }

    fn list(directory: &str) -> Result<Self> {
        let ids = fs::read_dir(directory)?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        Ok(Self(ids.filter_map(|id| Process::read(directory, id)).collect()))
    }

    /// Those whose id and name pass `test`.
    pub fn keeping(&self, test: impl Fn(i32, &str) -> bool) -> Self {
        Self(self.0.iter().filter(|process| test(process.id, &process.name)).cloned().collect())
    }

    pub fn ids(&self) -> BTreeSet<i32> {
        self.0.iter().map(|process| process.id).collect()
    }

    /// User and system time since they started.
    pub fn cpu(&self) -> Duration {
        self.0.iter().map(|process| CLOCK_TICK * process.ticks).sum()
    }

    /// Their proportional set size, which counts once a page that they share. One that has exited has none.
    pub fn memory(&self) -> u64 {
        let kib = |process: &Process| {
            let rollup = fs::read_to_string(format!("/proc/{}/smaps_rollup", process.id)).ok()?;
            first_number(rollup.split_once("\nPss:")?.1.as_bytes())
        };
        self.0.iter().filter_map(kib).sum::<u64>() << 10
    }
}

impl Process {
    fn read(directory: &str, id: i32) -> Option<Self> {
        let stat = fs::read_to_string(format!("{directory}/{id}/stat")).ok()?;
        // The name may hold anything. The first field after it is the third in proc_pid_stat(5).
        let (name, fields) = stat.split_once('(')?.1.rsplit_once(") ")?;
        let fields: Vec<_> = fields.split(' ').collect();
        let ticks = fields.get(11..15)?.iter().map(|field| field.parse::<u32>().ok()).sum::<Option<_>>()?;
        Some(Self { id, name: name.to_owned(), parent: fields[1].parse().ok()?, ticks })
    }
}
