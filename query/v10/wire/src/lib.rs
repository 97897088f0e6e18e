//! The simple, tagged and decorated formats of FQL v10.
