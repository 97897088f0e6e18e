//! Finds the files of an import.

use std::fs;
use std::path::{Path, PathBuf};

use crate::{Error, Result, SchemaFile};

const DATA_EXTENSIONS: [&str; 6] = ["json", "jsonl", "ndjson", "csv", "tsv", "tab"];

/// Also ends a cycle of symbolic links.
const MAX_DEPTH: usize = 16;

#[derive(Default)]
pub(crate) struct Sources {
    pub(crate) schema: Vec<SchemaFile>,
    pub(crate) data: Vec<PathBuf>,
    pub(crate) bytes: u64,
    /// Files that are neither schema, data nor a manifest.
    pub(crate) ignored: Vec<PathBuf>,
}

impl Sources {
    /// What is at or under `root`, apart from the file of `rejects`.
    pub(crate) fn find(root: &Path, rejects: &Path) -> Result<Self> {
        let mut sources = Self::default();
        sources.visit(root, root, fs::canonicalize(rejects).ok().as_deref(), 0)?;
        if sources.data.is_empty() && sources.schema.is_empty() {
            return Err(Error::in_file(root, "there are no JSON, CSV, TSV or FSL files here"));
        }
        Ok(sources)
    }

    fn visit(&mut self, root: &Path, path: &Path, rejects: Option<&Path>, depth: usize) -> Result<()> {
        let failed = |error| Error::in_file(path, error);
        let metadata = fs::metadata(path).map_err(failed)?;
        let name = file_name(path);
        let is_clutter =
            name.starts_with('.') || name.starts_with("~$") || name == "__MACOSX" || name == "node_modules";
        if depth > 0 && (is_clutter || is_manifest(&name) || fs::canonicalize(path).ok().as_deref() == rejects) {
            return Ok(());
        }
        if depth > MAX_DEPTH {
            return Err(Error::in_file(path, "the folders are nested too deeply"));
        }
        if metadata.is_dir() {
            let entries = fs::read_dir(path).and_then(|entries| entries.map(|entry| Ok(entry?.path())).collect());
            let mut entries: Vec<_> = entries.map_err(failed)?;
            entries.sort();
            return entries.iter().try_for_each(|entry| self.visit(root, entry, rejects, depth + 1));
        }
        if !metadata.is_file() {
            return Err(Error::in_file(path, "this is not a regular file, so it cannot be read twice"));
        }
        match extension(path).as_str() {
            "fsl" => {
                let within =
                    path.strip_prefix(root.join("schema")).or(path.strip_prefix(root)).ok().filter(|_| depth > 0);
                let name = within.map_or(name, |within| within.to_string_lossy().into_owned());
                self.schema.push(SchemaFile { name, text: dunlin_text::decode(&fs::read(path).map_err(failed)?) });
            }
            other if depth == 0 || DATA_EXTENSIONS.contains(&other) => {
                self.bytes += metadata.len();
                self.data.push(path.to_owned());
            }
            _ => self.ignored.push(path.to_owned()),
        }
        Ok(())
    }
}

fn is_manifest(name: &str) -> bool {
    let part = name.strip_prefix("metadata_").and_then(|rest| rest.strip_suffix(".json"));
    name == "manifest.json" || part.is_some_and(is_number)
}

fn is_number(text: &str) -> bool {
    text.parse::<u32>().is_ok()
}

/// Without `.gz`.
pub(crate) fn file_name(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    name.strip_suffix(".gz").unwrap_or(&name).to_owned()
}

pub(crate) fn extension(path: &Path) -> String {
    file_name(path).rsplit_once('.').map(|(_, extension)| extension.to_lowercase()).unwrap_or_default()
}

/// The collection that a file is named after: `Product` for `Product.csv` and for `Product_00_000000.jsonl.gz`.
pub(crate) fn collection_name(path: &Path) -> String {
    let name = file_name(path);
    let stem = name.rsplit_once('.').map_or(&*name, |(stem, _)| stem);
    let stem = match stem.rsplitn(3, '_').collect::<Vec<_>>()[..] {
        [ordinal, part, collection] if ordinal.len() == 6 && is_number(ordinal) && is_number(part) => collection,
        _ => stem,
    };
    stem.replace(|character: char| !character.is_alphanumeric(), "_")
}
