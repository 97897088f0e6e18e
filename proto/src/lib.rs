//! The messages that nodes exchange and log.
