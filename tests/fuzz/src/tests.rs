//! Each check on its committed inputs and on some of its examples, and the round trips of generated text.

mod properties;

use crate::{TARGETS, Target};

/// The examples have tests of their own. These few show that the checks and the samples still fit the product.
const EXAMPLES_PER_PART: usize = 24;

fn run(target: &Target) {
    for part in target.parts {
        let examples = (part.examples)();
        assert!(!examples.is_empty(), "{} has no examples", part.name);
        let step = examples.len().div_ceil(EXAMPLES_PER_PART);
        for input in part.committed().into_iter().chain(examples.into_iter().step_by(step)) {
            println!("{}: {}", part.name, input.escape_ascii());
            (part.check)(&input);
        }
    }
}

#[test]
fn every_check_passes_on_its_inputs() {
    std::thread::scope(|scope| TARGETS.iter().for_each(|target| drop(scope.spawn(|| run(target)))));
}

#[test]
fn every_committed_input_belongs_to_a_part() {
    for folder in std::fs::read_dir(crate::sources::path("tests/fuzz/inputs")).unwrap() {
        let name = folder.unwrap().file_name();
        assert!(TARGETS.iter().flat_map(|target| target.parts).any(|part| name == part.name), "{name:?}");
    }
}

/// Otherwise all damage would be refused for the same reason, and would reach nothing.
#[test]
fn the_undamaged_backup_is_restored() {
    let manifest = serde_json::from_slice(&crate::backup::manifests()[0]).unwrap();
    crate::backup::restore(manifest, &crate::backup::parts()[0]).unwrap();
}
