//! The CPU time and the memory of several processes together, from `/proc`.

use std::fs;
use std::time::Duration;

use dunlin_harness::Result;

use crate::documents::first_number;

/// Linux's `USER_HZ` is 100.
const CLOCK_TICK: Duration = Duration::from_millis(10);

/// Processes, as they were when they were listed.
pub struct Processes(Vec<Process>);

struct Process {
    id: i32,
    parent: i32,
    /// Its own, and that of the children that it has waited for.
    ticks: u32,
}

impl Processes {
    pub fn own() -> Result<Self> {
        Ok(Self(vec![Process::read(std::process::id().cast_signed()).ok_or("cannot read /proc")?]))
    }

    /// The processes `parents`, and their children.
    pub fn families(parents: &[i32]) -> Result<Self> {
        let ids = fs::read_dir("/proc")?.filter_map(|entry| entry.ok()?.file_name().to_str()?.parse().ok());
        let is_related = |process: &Process| parents.contains(&process.id) || parents.contains(&process.parent);
        let found: Vec<_> = ids.filter_map(Process::read).filter(is_related).collect();
        match parents.iter().find(|&&parent| found.iter().all(|process| process.id != parent)) {
            Some(missing) => Err(format!("process {missing} has exited").into()),
            None => Ok(Self(found)),
        }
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
    fn read(id: i32) -> Option<Self> {
        let stat = fs::read_to_string(format!("/proc/{id}/stat")).ok()?;
        // The name before these fields may hold anything. The first of them is the third in proc_pid_stat(5).
        let fields: Vec<_> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let ticks = fields.get(11..15)?.iter().map(|field| field.parse::<u32>().ok()).sum::<Option<_>>()?;
        Some(Self { id, parent: fields[1].parse().ok()?, ticks })
    }
}
