//! FQL v4: requests to replies.
