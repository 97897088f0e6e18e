//! A data node: joins its cluster, follows the log and serves snapshots and commits.
