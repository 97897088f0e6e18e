//! The replicated transaction log and its sequencer.
