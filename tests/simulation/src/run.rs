//! One run, in this process.

use std::fmt;
use std::process::{self, ExitCode};
use std::thread;
use std::time::Duration;

use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::prelude::*;

use crate::scenarios::Scenario;
use crate::{system, trace};

/// Unoptimized futures are large.
const STACK_BYTES: usize = 64 << 20;

/// A step takes microseconds. One that has outlasted this many looks, a second apart, will never end.
const MAX_LOOKS_AT_ONE_STEP: u32 = 120;

/// Prints the events that pass `log`, and then the report as one line of JSON. It ends the process.
pub fn replay(seed: u64, scenario: Scenario, log: Targets) -> ExitCode {
    start_logging(log);
    // tokio would swallow the panic of a task, and with it a broken invariant of the product or of openraft.
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        print(panic);
        eprintln!("That was {:.3} s into the run.", system::elapsed().as_secs_f64());
        process::exit(1);
    }));
    system::seed(seed);
    // A new thread has drawn no randomness yet, whatever this one did to set up the logging.
    let simulation = thread::Builder::new().name("simulation".to_owned()).stack_size(STACK_BYTES).spawn(move || {
        let _fleet = scenario(seed);
        trace::count("simulated seconds", system::elapsed().as_secs_f64().round() as u64);
        println!("{}", serde_json::to_string(&trace::report()).expect("a report has strings for keys"));
        process::exit(0);
    });
    match simulation {
        Ok(_) => wait_for_deadlock(),
        Err(error) => eprintln!("Cannot start a thread: {error}."),
    }
    ExitCode::FAILURE
}

fn start_logging(mut log: Targets) {
    // The span in which turmoil runs each machine puts its name on each line.
    if log.would_enable("dunlin", &tracing::Level::ERROR) {
        log = log.with_target("turmoil::sim", tracing::Level::INFO);
    }
    let timer: fn(&mut Writer) -> fmt::Result = |writer| write!(writer, "{:7.3}", system::elapsed().as_secs_f64());
    let lines = tracing_subscriber::fmt::layer().with_timer(timer).with_ansi(false).with_target(false);
    tracing_subscriber::registry().with(log).with(lines).init();
}

fn wait_for_deadlock() {
    let (mut step, mut looks) = (system::elapsed(), 0);
    while looks < MAX_LOOKS_AT_ONE_STEP {
        thread::sleep(Duration::from_secs(1));
        looks = if std::mem::replace(&mut step, system::elapsed()) == step { looks + 1 } else { 0 };
    }
    eprintln!("Simulated time has stopped at {step:?}: a task spins, or blocks without telling its `Host`.");
}
