//! The FQL v10 type checker.
