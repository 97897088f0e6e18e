//! Starts dunlin processes and talks to them, for tests and benchmarks.
