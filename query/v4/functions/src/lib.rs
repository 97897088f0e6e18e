//! The functions of FQL v4 that read no data.
