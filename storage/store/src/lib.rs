//! Storage engines and the versioned store above them.
