//! Measures a release build of dunlin.

fn main() {}
