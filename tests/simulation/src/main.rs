//! Runs real nodes over a simulated network.

fn main() {}
