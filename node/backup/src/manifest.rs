//! What a backup says of itself.

use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// The version of the files and of the keys and records in them.
pub(crate) const FORMAT: u32 = 1;

/// The description of one backup. It is written last, so a backup without one did not finish.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Manifest {
    /// The name of its folder, which is the time of its snapshot.
    pub name: String,
    /// That time, in microseconds.
    pub time: i64,
    /// The short name of the cluster that it came from.
    pub cluster: String,
    /// The number that tells that cluster from any other of its name.
    pub(crate) lineage: u64,
    /// The path of the database that it holds; empty for a whole cluster.
    pub database: String,
    /// The backup that it adds to, if it is incremental.
    pub previous: Option<String>,
    /// The id of that database and then those of its descendants, parents first.
    pub databases: Vec<u64>,
    /// How many versions it holds, with those that it keeps from the previous one.
    pub revisions: u64,
    pub(crate) parts: Vec<PartFile>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PartFile {
    pub bytes: u64,
    pub blake3: String,
}

/// The checksum covers the manifest's compact JSON, so a tool that reformats the file does no harm.
#[derive(Serialize, Deserialize)]
struct File {
    format: u32,
    blake3: String,
    backup: serde_json::Value,
}

impl Manifest {
    /// The size of its own parts.
    pub fn bytes(&self) -> u64 {
        self.parts.iter().map(|part| part.bytes).sum()
    }

    pub(crate) fn encode(&self) -> Result<Vec<u8>> {
        let encode = || {
            let backup = serde_json::to_value(self)?;
            serde_json::to_vec_pretty(&File { format: FORMAT, blake3: checksum(backup.to_string().as_bytes()), backup })
        };
        encode().map_err(|error| Error(format!("The manifest cannot be written: {error}.")))
    }

    /// Reads the manifest of the backup called `name`.
    pub(crate) fn decode(name: &str, bytes: &[u8]) -> Result<Self> {
        let file: File = serde_json::from_slice(bytes).map_err(|_| damaged(name, "its manifest cannot be read"))?;
        if file.format != FORMAT {
            let format = file.format;
            return Err(Error(format!("The backup {name} has format {format}, and this release reads only {FORMAT}.")));
        }
        let is_intact = checksum(file.backup.to_string().as_bytes()) == file.blake3;
        let manifest =
            serde_json::from_value::<Self>(file.backup).ok().filter(|it| is_intact && !it.databases.is_empty());
        let manifest = manifest.ok_or_else(|| damaged(name, "its manifest does not match its checksum"))?;
        Ok(Self { name: name.to_owned(), ..manifest })
    }
}

pub(crate) fn checksum(bytes: &[u8]) -> String {
    blake3::hash(bytes).to_hex().to_string()
}

pub(crate) fn damaged(name: &str, cause: &str) -> Error {
    Error(format!("The backup {name} is damaged: {cause}."))
}
