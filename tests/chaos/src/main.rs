//! The command that runs the chaos test.

use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    dunlin_harness::run(dunlin_chaos::run(dunlin_chaos::Options::parse()))
}
