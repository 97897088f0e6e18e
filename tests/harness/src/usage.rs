//! What a process uses of the machine. Memory is read from `/proc`.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::Result;

/// The memory that the process `pid` has now.
pub fn resident_bytes(pid: i32) -> Result<u64> {
    memory(pid, "VmRSS:")
}

/// The most that it has had.
pub fn peak_resident_bytes(pid: i32) -> Result<u64> {
    memory(pid, "VmHWM:")
}

fn memory(pid: i32, field: &str) -> Result<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status"));
    let status = status.map_err(|error| format!("cannot read the memory of process {pid}: {error}"))?;
    let kib = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
    Ok(kib.ok_or_else(|| format!("process {pid} has exited"))?.trim().parse::<u64>()? << 10)
}

/// The space that the files under `path` take. One that is deleted meanwhile takes none.
pub fn disk_bytes(path: &Path) -> u64 {
    match fs::read_dir(path) {
        Ok(entries) => entries.flatten().map(|entry| disk_bytes(&entry.path())).sum(),
        Err(_) => fs::metadata(path).map_or(0, |file| file.blocks() * 512),
    }
}
