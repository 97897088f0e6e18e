//! The FQL v10 standard library.
