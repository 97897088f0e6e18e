//! What an operator can choose about a data directory.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::StoreError;

/// How to open a data directory.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct DiskSettings {
    /// The engine. A directory keeps the one that it was made with.
    pub engine: EngineKind,
    /// The most memory that each engine uses to cache what it has read.
    pub cache_bytes: u64,
}

impl Default for DiskSettings {
    fn default() -> Self {
        Self { engine: EngineKind::default(), cache_bytes: 256 << 20 }
    }
}

/// An engine that keeps its data in files.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum EngineKind {
    /// A log-structured merge tree: the faster to write, and the smaller on disk.
    #[default]
    Fjall,
    /// A log-structured B+ tree.
    Sled,
}

impl fmt::Display for EngineKind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Fjall => "fjall",
            Self::Sled => "sled",
        })
    }
}

impl FromStr for EngineKind {
    type Err = StoreError;

    fn from_str(name: &str) -> Result<Self, StoreError> {
        match name {
            "fjall" => Ok(Self::Fjall),
            "sled" => Ok(Self::Sled),
            _ => Err(StoreError::Refused(format!("there is no engine named `{name}`; choose fjall or sled"))),
        }
    }
}
