//! The store, its engines and its disks, each held to one suite.
