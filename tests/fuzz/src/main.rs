//! libFuzzer on the target that `FUZZ_TARGET` names. It first adds the starting inputs to `FUZZ_CORPUS`, if that is set.
#![no_main]

use std::alloc::System;
use std::sync::LazyLock;
use std::{env, fs, path::Path};

use dunlin_fuzz::{TARGETS, Target};
use dunlin_model::CountingAllocator;

#[global_allocator]
static ALLOCATOR: CountingAllocator<System> = CountingAllocator(System);

static TARGET: LazyLock<&Target> = LazyLock::new(|| {
    let name = env::var("FUZZ_TARGET").unwrap_or_default();
    TARGETS.iter().find(|target| target.name == name).expect("FUZZ_TARGET names a target")
});

fn write_corpus() {
    let Some(corpus) = env::var_os("FUZZ_CORPUS") else { return };
    for input in TARGET.starting_inputs() {
        fs::write(Path::new(&corpus).join(&blake3::hash(&input).to_hex()[..16]), input).expect("a writable corpus");
    }
}

libfuzzer_sys::fuzz_target!(init: write_corpus(), |input: &[u8]| TARGET.check(input));
