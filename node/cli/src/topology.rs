//! Reading a topology file for the commands that run it or send it to a coordinator.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use dunlin_api::TopologyFile;
use dunlin_topology::{MAX_FILE_BYTES, Topology};
use dunlin_v10::Origin;

use crate::problem::{Problem, Result, refuse};
use crate::{print, tell};

/// A valid topology, with the bytes that it came from. Coordinators store the bytes.
#[derive(Clone)]
pub struct Source {
    pub file: TopologyFile,
    pub topology: Topology,
}

impl Source {
    pub fn load(path: &Path) -> Result<Self> {
        let (name, mut bytes) = (path.display().to_string(), Vec::new());
        // One byte too many is enough for the parser to refuse it.
        if let Err(error) =
            File::open(path).and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut bytes))
        {
            let problem = format!("{name}: cannot read the file: {error}; give the path of a topology file");
            return Err(Problem::verbatim(problem));
        }
        Self::parse(TopologyFile { name, bytes: bytes.into() })
    }

    pub fn three_replicas() -> Result<Self> {
        let bytes = &include_bytes!("../../../deploy/topologies/three-replicas.yaml")[..];
        Self::parse(TopologyFile { name: "three-replicas.yaml".into(), bytes: bytes.into() })
    }

    pub fn parse(file: TopologyFile) -> Result<Self> {
        let topology = Topology::parse(&file.name, &file.bytes).map_err(Problem::verbatim)?;
        check_codes("region groups", topology.region_groups.iter().map(|group| &group.name).collect())?;
        for group in &topology.region_groups {
            check_codes("clusters", group.clusters.iter().map(|cluster| &cluster.name).collect())?;
            let reserved = dunlin_coordinator::coordinator_cluster(&topology, &group.name);
            if group.clusters.iter().any(|cluster| cluster.full_name == reserved) {
                refuse!("the name {reserved} is reserved; give that cluster another");
            }
        }
        Ok(Self { file, topology })
    }

    pub fn group_names(&self) -> Vec<String> {
        self.topology.region_groups.iter().map(|group| group.name.clone()).collect()
    }

    pub fn show_warnings(&self) {
        self.topology.warnings.iter().for_each(|warning| tell(format_args!("warning: {warning}")));
    }
}

/// `dunlin topology check`.
pub fn check(file: &Path) -> Result<()> {
    let source = Source::load(file)?;
    source.show_warnings();
    print(source.topology.to_string().trim_end())
}

/// A secret holds two bytes for each name, so one pair of names in 65,536 would route to the same place.
fn check_codes(kind: &str, mut names: Vec<&String>) -> Result<()> {
    names.sort_by_cached_key(|name| Origin::code(name));
    match names.windows(2).find(|pair| Origin::code(pair[0]) == Origin::code(pair[1])) {
        Some(pair) => refuse!("secrets could not tell the {kind} {} and {} apart; rename the newer", pair[0], pair[1]),
        None => Ok(()),
    }
}
