//! The example topologies, and variants of them.

use std::ops::Range;

/// The text of a topology file. Edits apply to files of one cluster, laid out as the examples are.
#[derive(Debug, Clone)]
pub struct Topology(String);

impl Topology {
    /// One cluster of three replicas, each a single node.
    pub fn three_replicas() -> Self {
        Self(include_str!("../../../deploy/topologies/three-replicas.yaml").to_owned())
    }

    /// One cluster of three replicas, each two data nodes and a query node.
    pub fn sharded() -> Self {
        Self(include_str!("../../../deploy/topologies/sharded.yaml").to_owned())
    }

    /// The group `us` with two clusters, and the group `eu` with one.
    pub fn two_groups() -> Self {
        Self(include_str!("../../../deploy/topologies/two-groups.yaml").to_owned())
    }

    /// The file's contents.
    pub fn text(&self) -> &str {
        &self.0
    }

    /// Adds a replica of one node, in a zone and a network of its own.
    pub fn with_replica(self, number: usize) -> Self {
        let place = format!("provider: aws\n        zone: zone-{number}\n        cidr: 10.{number}.0.0/16");
        let rest = "machine: m5d.large\n        nodes: [0]";
        Self(format!("{}      replica-{number}:\n        {place}\n        {rest}\n", self.0))
    }

    /// Removes the replica with the short name `replica`.
    pub fn without_replica(mut self, replica: &str) -> Self {
        self.0.replace_range(self.block(replica), "");
        self
    }

    /// Gives the replica with the short name `replica` exactly these data nodes.
    pub fn with_nodes(mut self, replica: &str, nodes: &[usize]) -> Self {
        let block = self.block(replica);
        let start = block.start + self.0[block].find(" nodes: ").expect("a replica has nodes");
        let end = start + self.0[start..].find('\n').expect("a line ends");
        self.0.replace_range(start..end, &format!(" nodes: {nodes:?}"));
        self
    }

    /// Replaces the first occurrence of `old`, which must have one.
    pub fn replacing(self, old: &str, new: &str) -> Self {
        assert!(self.0.contains(old), "the topology has no {old:?}");
        Self(self.0.replacen(old, new, 1))
    }

    /// The lines of a replica, with its name.
    fn block(&self, replica: &str) -> Range<usize> {
        let start = self.0.find(&format!("      {replica}:\n")).expect("the topology has the replica");
        let mut lines = self.0[start..].split_inclusive('\n');
        let heading = lines.next().map_or(0, str::len);
        start..start + heading + lines.take_while(|line| line.starts_with("        ")).map(str::len).sum::<usize>()
    }
}
