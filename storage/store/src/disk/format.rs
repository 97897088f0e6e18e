//! The file that says what a data directory holds. It is text, and every format starts it with the same line.

use std::fs;
use std::path::Path;

use super::{EngineKind, file};
use crate::{Result, StoreError};

const FILE_NAME: &str = "format";
const VERSION: u32 = 1;
const VERSION_LABEL: &str = "dunlin data format ";
const ENGINE_LABEL: &str = "engine ";

/// Marks a new directory, and refuses one that this version or this engine cannot read.
pub fn establish(directory: &Path, engine: EngineKind) -> Result<()> {
    let path = directory.join(FILE_NAME);
    let problem = match file::read(&path)? {
        Some(bytes) => find_problem(&String::from_utf8_lossy(&bytes), engine),
        None if holds_an_engine(directory)? => {
            Some("has lost its `format` file; restore that file or use an empty directory".to_owned())
        }
        None => return file::replace(&path, format!("{VERSION_LABEL}{VERSION}\n{ENGINE_LABEL}{engine}\n").as_bytes()),
    };
    match problem {
        Some(problem) => Err(StoreError::Refused(format!("the data directory {} {problem}", directory.display()))),
        None => Ok(()),
    }
}

fn find_problem(text: &str, engine: EngineKind) -> Option<String> {
    let mut lines = text.lines();
    let mut field = |label| lines.next().and_then(|line| line.strip_prefix(label));
    let version = field(VERSION_LABEL).and_then(|version| version.parse::<u32>().ok());
    let made_with = field(ENGINE_LABEL).and_then(|name| name.parse::<EngineKind>().ok());
    match (version, made_with) {
        (Some(VERSION), Some(made_with)) if made_with == engine => None,
        (Some(VERSION), Some(made_with)) => Some(format!(
            "was made with the {made_with} engine, not {engine}; set the engine to {made_with} or use an empty directory"
        )),
        (Some(version), _) if version > VERSION => Some(format!(
            "has format {version}, and this dunlin reads only format {VERSION}; run a newer dunlin or use an empty directory"
        )),
        _ => Some(
            "has a `format` file that dunlin did not write; restore that file or use an empty directory".to_owned(),
        ),
    }
}

fn holds_an_engine(directory: &Path) -> Result<bool> {
    let entries = fs::read_dir(directory).map_err(|error| StoreError::failed("list", directory, error))?;
    let is_engine = |path: &Path| path.extension()?.to_str()?.parse::<EngineKind>().ok();
    Ok(entries.flatten().any(|entry| is_engine(&entry.path()).is_some()))
}
