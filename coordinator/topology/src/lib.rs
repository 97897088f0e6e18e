//! Reads and validates topology files.
