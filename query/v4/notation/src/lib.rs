//! FQL v4 as people type it.
