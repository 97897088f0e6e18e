//! Inputs from the files of the repository.

use std::fs;
use std::path::{Path, PathBuf};

use crate::Input;

pub fn path(within_repository: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(within_repository)
}

/// The text of a file in `tests/fuzz/sample`.
pub fn sample(name: &str) -> String {
    fs::read_to_string(path("tests/fuzz/sample").join(name)).expect("a sample")
}

/// The contents of each file under `folder`.
pub fn files(folder: &str) -> Vec<Input> {
    dunlin_golden::scripts_under(&path(folder)).iter().map(|file| fs::read(file).expect("a readable file")).collect()
}

/// The text of each case in the scripts under `folder`, without its comments, its directives and its result.
pub fn cases(folder: &str) -> Vec<String> {
    let text = |case: &str| {
        let lines = case.lines().take_while(|line| *line != "---");
        Vec::from_iter(lines.filter(|line| !line.starts_with(['#', '%', '>']))).join("\n")
    };
    let is_quick = |case: &&str| !case.contains("% timeout");
    let scripts = files(folder).into_iter().map(|script| String::from_utf8(script).expect("a script is text"));
    let cases = scripts.flat_map(|script| Vec::from_iter(script.split("\n\n").filter(is_quick).map(text)));
    cases.filter(|case| !case.is_empty()).collect()
}

pub fn inputs<T: Into<Input>>(examples: impl IntoIterator<Item = T>) -> Vec<Input> {
    examples.into_iter().map(Into::into).collect()
}
