//! Writing rendered files into a directory that may also hold the user's own.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use dunlin_manifests::{HEADER, LAYERS};

use crate::directory::failure;
use crate::problem::{Result, refuse};

/// Writes `files`, and removes those of an earlier run that are no longer among them.
pub fn write(directory: &Path, files: &BTreeMap<String, String>) -> Result<()> {
    let paths: BTreeSet<_> = files.keys().map(|name| directory.join(name)).collect();
    if let Some(path) = paths.iter().find(|path| path.symlink_metadata().is_ok() && !is_rendered(path)) {
        refuse!("the file {} was not written by this command; move it, or choose another --out", path.display());
    }
    for (name, text) in files {
        let path = directory.join(name);
        let written = path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| fs::write(&path, text));
        written.map_err(|error| failure("write", &path, &error))?;
    }
    for layer in LAYERS.map(|layer| directory.join(layer)) {
        for stack in entries(&layer) {
            for path in entries(&stack).into_iter().filter(|path| !paths.contains(path) && is_rendered(path)) {
                fs::remove_file(&path).map_err(|error| failure("remove", &path, &error))?;
            }
            // This fails, as it should, unless the directory is empty.
            let _ = fs::remove_dir(stack);
        }
        let _ = fs::remove_dir(layer);
    }
    Ok(())
}

/// An editor or Git may have changed the line ends.
fn is_rendered(path: &Path) -> bool {
    path.is_file() && fs::read(path).is_ok_and(|bytes| bytes.starts_with(HEADER.trim_end().as_bytes()))
}

fn entries(directory: &Path) -> Vec<PathBuf> {
    fs::read_dir(directory).into_iter().flatten().flatten().map(|entry| entry.path()).collect()
}
