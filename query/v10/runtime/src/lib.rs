//! The FQL v10 interpreter.
