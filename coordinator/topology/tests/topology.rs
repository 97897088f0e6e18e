//! Each `cases/NAME.yaml` is read, and the outcome compared with `cases/NAME.out`. Set `UPDATE_GOLDEN=1` to rewrite
//! those, and read the difference.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::path::{Path, PathBuf};
use std::{env, fs};

use dunlin_topology::Topology;

fn outcome(name: &str, bytes: &[u8]) -> String {
    match Topology::parse(name, bytes) {
        Ok(topology) => {
            let warnings: String = topology.warnings.iter().map(|warning| format!("warning: {warning}\n")).collect();
            format!("{warnings}{topology}\n")
        }
        Err(error) => format!("{error}\n"),
    }
}

fn topology_files(directory: &str) -> Vec<PathBuf> {
    let entries = fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join(directory)).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let files: Vec<_> = paths.filter(|path| path.extension().is_some_and(|extension| extension == "yaml")).collect();
    assert!(!files.is_empty());
    files
}

#[test]
fn cases_give_their_recorded_outcomes() {
    for path in topology_files("tests/cases") {
        let actual = outcome(path.file_name().unwrap().to_str().unwrap(), &fs::read(&path).unwrap());
        if env::var_os("UPDATE_GOLDEN").is_some() {
            fs::write(path.with_extension("out"), &actual).unwrap();
        }
        assert_eq!(actual, fs::read_to_string(path.with_extension("out")).unwrap(), "{}", path.display());
    }
}

#[test]
fn files_saved_on_other_systems_read_the_same() {
    for path in topology_files("tests/cases") {
        let text = fs::read_to_string(&path).unwrap();
        let windows = text.replace('\n', "\r\n");
        let marked = format!("\u{feff}{windows}");
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        let variants = [
            utf16(&marked, u16::to_le_bytes),
            utf16(&marked, u16::to_be_bytes),
            utf16(&windows, u16::to_le_bytes),
            utf16(&windows, u16::to_be_bytes),
            text.replace('\n', "\r").into_bytes(),
            windows.into_bytes(),
            marked.into_bytes(),
        ];
        for variant in variants {
            assert_eq!(outcome("file", &variant), outcome("file", text.as_bytes()), "{}", path.display());
        }
    }
}

#[test]
fn only_the_example_of_one_node_has_a_warning() {
    for path in topology_files("../../deploy/topologies") {
        let warnings = Topology::load(&path).unwrap().warnings;
        assert_eq!(warnings.len(), usize::from(path.ends_with("one-node.yaml")), "{warnings:?}");
    }
    let topology = Topology::three_replicas();
    let nodes: Vec<_> = topology.replicas().flat_map(|replica| &replica.nodes).map(|node| &node.full_name).collect();
    assert_eq!(nodes, [1, 2, 3].map(|replica| format!("prod.us.cluster-1.replica-{replica}.0")).each_ref());
}

#[test]
fn files_that_are_no_topology_get_one_short_message() {
    let mut doubling = "a0: &a0 [x, x]\n".to_owned();
    for level in 1..12 {
        doubling += &format!("a{level}: &a{level} [{}]\n", vec![format!("*a{}", level - 1); 9].join(", "));
    }
    let cases: [(Vec<u8>, &str); 5] = [
        (b"region_groups:\n  # Z\xFCrich\n".to_vec(), "file:2: this line is not UTF-8 or UTF-16 text"),
        (vec![b'#'; 2 << 20], "file: the file is larger than"),
        ("- ".repeat(100_000).into_bytes(), "file:1: this is nested more than 16 levels deep"),
        (doubling.into_bytes(), "the aliases expand to too much"),
        (b"a: &a [*a]".to_vec(), "file:1: this alias is inside its own anchor"),
    ];
    for (bytes, expected) in cases {
        let message = outcome("file", &bytes);
        assert!(message.contains(expected) && message.lines().count() == 1, "{message}");
    }
    let missing = Topology::load(Path::new("no-such-file.yaml")).unwrap_err().to_string();
    assert!(missing.starts_with("no-such-file.yaml: cannot read the file"), "{missing}");
}

#[test]
fn a_file_cut_short_anywhere_loads_or_names_a_problem() {
    for path in topology_files("tests/cases") {
        let bytes = fs::read(&path).unwrap();
        for length in 0..bytes.len() {
            match Topology::parse("file", &bytes[..length]) {
                Ok(topology) => assert!(topology.replicas().next().is_some_and(|replica| !replica.nodes.is_empty())),
                Err(error) => assert!(!error.problems.is_empty()),
            }
        }
    }
}
