//! The messages that nodes exchange and log.
//!
//! Stored messages are read by every later release: add fields, and never renumber or reuse one.

pub use generated::{backup::v1 as backup, cluster::v1 as cluster, log::v1 as log, map::v1 as map, raft::v1 as raft};

#[allow(missing_docs, unused_qualifications, clippy::allow_attributes_without_reason, reason = "generated code")]
mod generated {
    pub mod backup {
        pub mod v1 {
            tonic::include_proto!("dunlin.backup.v1");
        }
    }

    pub mod cluster {
        pub mod v1 {
            tonic::include_proto!("dunlin.cluster.v1");
        }
    }

    pub mod log {
        pub mod v1 {
            tonic::include_proto!("dunlin.log.v1");
        }
    }

    pub mod map {
        pub mod v1 {
            tonic::include_proto!("dunlin.map.v1");
        }
    }

    pub mod raft {
        pub mod v1 {
            tonic::include_proto!("dunlin.raft.v1");
        }
    }
}
