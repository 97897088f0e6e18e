//! Runs FQL v10 queries from text to reply.
