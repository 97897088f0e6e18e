//! The kinds of fault, and how each begins and ends.

use std::time::Duration;

use clap::ValueEnum;
use dunlin_harness::{Impairment, Node, Result};
use rand::RngExt;
use rand::seq::IndexedRandom;

use super::damage::{self, Part};
use super::round::Round;
use super::victims::{Scope, Side};

/// How far every clock at once may be wrong. A quorum of clocks moves log time for good, so this is small.
pub const MAX_JITTER: Duration = Duration::from_secs(2);

/// One replica's clocks are wrong by a little, by more than history lasts, or by years.
const SKEW_SECONDS: [u64; 4] = [10, 600, 86_400, 100_000_000];

/// One way. The longer two exceed the default heartbeat, and the longest an election.
const DELAY_MILLISECONDS: [u64; 4] = [10, 30, 100, 400];

/// With no room at all, with room for the small files, and with room for part of a new journal.
const FILE_LIMITS: [u64; 3] = [0, 16 << 10, 256 << 10];

/// Long enough for a process to get as far as writing.
const START_ON_FULL_DISK: Duration = Duration::from_millis(500);

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Harm {
    /// kill -9
    Kill,
    /// kill -9 of every process at once
    RestartAll,
    /// SIGSTOP
    Freeze,
    /// Nothing gets in or out
    CutOff,
    /// Nothing gets out
    Mute,
    /// Nothing gets in
    Deafen,
    /// The processes of one replica cannot reach each other
    Split,
    /// The leader's replica and one other cannot reach each other, and a third reaches both
    Bridge,
    /// Links are slow
    Delay,
    /// kill -9, and the data directory is gone
    LoseDisk,
    /// Writes to files fail
    FillDisk,
    /// kill -9, and a file of the log is damaged
    CorruptLog,
    /// The same for the store
    CorruptStore,
    /// The same for the log's mark
    CorruptMark,
    /// The wall clock jumps ahead, and later back
    ClockAhead,
    /// The wall clock jumps back, and later ahead
    ClockBehind,
    /// Every wall clock keeps jumping by a second or two
    ClockJitter,
    /// A node or a replica is added, removed or replaced
    Reshape,
}

/// A fault that has yet to heal.
pub struct Fault {
    pub harm: Harm,
    pub nodes: Vec<usize>,
    /// Its place among the report's marks.
    pub mark: usize,
    links: Option<Impairment>,
}

impl Harm {
    /// How often it is in the deck of a timed run.
    pub(super) fn copies(self) -> usize {
        match self {
            Self::Reshape => 4,
            Self::Kill | Self::Freeze | Self::CutOff => 3,
            _ => 1,
        }
    }

    pub(super) fn destroys_data(self) -> bool {
        matches!(self, Self::LoseDisk | Self::CorruptLog | Self::CorruptStore | Self::CorruptMark)
    }

    fn scopes(self) -> &'static [Scope] {
        use Scope::{Coordinators, CoordinatorsLeader, Everything, Leader, LeadersReplica, Node, Replica, Voter};
        match self {
            Self::Kill | Self::Freeze => &[Node, Leader, Replica, LeadersReplica, CoordinatorsLeader, Coordinators],
            Self::CutOff | Self::Mute | Self::Deafen => &[Node, Leader, Replica, LeadersReplica, CoordinatorsLeader],
            Self::Split | Self::Delay => &[Replica, LeadersReplica],
            Self::Bridge => &[LeadersReplica],
            Self::LoseDisk => &[Node, Leader, Replica, CoordinatorsLeader],
            Self::FillDisk | Self::CorruptStore => &[Node, Leader, Voter, CoordinatorsLeader],
            Self::CorruptLog | Self::CorruptMark => &[Leader, Voter, CoordinatorsLeader],
            Self::ClockAhead | Self::ClockBehind => &[Leader, Replica, LeadersReplica],
            Self::RestartAll | Self::ClockJitter | Self::Reshape => &[Everything],
        }
    }

    fn name(self) -> String {
        self.to_possible_value().expect("no harm is hidden").get_name().to_owned()
    }
}

impl Round<'_> {
    /// Chooses victims and harms them.
    pub async fn strike(&mut self, harm: Harm) -> Result<()> {
        let scope = *harm.scopes().choose(&mut self.random).expect("a harm has scopes");
        let (nodes, whom) = self.victims(harm, scope).await?;
        let mark = self.mark(format!("{} {whom}", harm.name()));
        let mut fault = Fault { harm, nodes, mark, links: None };
        if let Some(detail) = self.begin(&mut fault).await? {
            self.marks[mark].label += &format!(": {detail}");
        }
        self.run.announce(&self.marks[mark].label);
        self.faults.push(fault);
        Ok(())
    }

    /// Returns what was chosen besides the victims.
    async fn begin(&mut self, fault: &mut Fault) -> Result<Option<String>> {
        let (harm, nodes) = (fault.harm, &fault.nodes[..]);
        let side = Side::of(&self.run.cluster, nodes);
        if !matches!(harm, Harm::Split | Harm::Bridge | Harm::ClockAhead | Harm::ClockBehind | Harm::ClockJitter) {
            self.lost.extend(nodes);
        }
        let cluster = &mut self.run.cluster;
        match harm {
            Harm::Kill | Harm::RestartAll => cluster.kill_if_running(nodes).await?,
            Harm::Freeze => cluster.freeze(nodes),
            Harm::CutOff => fault.links = Some(cluster.network()?.cut(side.border())),
            Harm::Mute => fault.links = Some(cluster.network()?.cut(side.outwards())),
            Harm::Deafen => fault.links = Some(cluster.network()?.cut(side.inwards())),
            Harm::Split => {
                fault.links = Some(cluster.network()?.cut(side.clone().between(side)));
                // If the leader is among them, the rest cannot reach it, and turn unready.
                self.shaken.extend(nodes);
            }
            Harm::Bridge => return self.bridge(fault).map(Some),
            Harm::Delay => {
                let delay =
                    Duration::from_millis(*DELAY_MILLISECONDS.choose(&mut self.random).expect("there are delays"));
                fault.links = Some(cluster.network()?.delay(delay, side.border()));
                self.is_slow = true;
                return Ok(Some(format!("{delay:?} each way")));
            }
            Harm::LoseDisk => {
                cluster.kill_if_running(nodes).await?;
                nodes.iter().try_for_each(|&node| cluster.wipe(node))?;
            }
            Harm::FillDisk => {
                let limit = *FILE_LIMITS.choose(&mut self.random).expect("there are limits");
                self.full.extend(nodes);
                nodes.iter().try_for_each(|&node| cluster.limit_files(node, Some(limit)))?;
                return Ok(Some(format!("files end at {limit} bytes")));
            }
            Harm::CorruptLog => return self.corrupt(nodes, Part::Log).await,
            Harm::CorruptStore => return self.corrupt(nodes, Part::Store).await,
            Harm::CorruptMark => return self.corrupt(nodes, Part::Mark).await,
            Harm::ClockAhead | Harm::ClockBehind => {
                let skew = Duration::from_secs(*SKEW_SECONDS.choose(&mut self.random).expect("there are skews"));
                nodes.iter().try_for_each(|&node| self.set_clock(node, harm == Harm::ClockAhead, skew))?;
                return Ok(Some(format!("by {skew:?}")));
            }
            Harm::ClockJitter => self.jitter(nodes)?,
            Harm::Reshape => unreachable!("a round starts its change before any fault"),
        }
        Ok(None)
    }

    /// Either side may be the one that loses touch with the leader, but never both.
    fn bridge(&mut self, fault: &mut Fault) -> Result<String> {
        let cluster = &self.run.cluster;
        let own = |node: &Node| fault.nodes.iter().any(|&it| cluster[it].replica == node.replica);
        let is_peer = |node: &Node| fault.nodes.iter().any(|&it| cluster[it].cluster() == node.cluster());
        let other = *cluster.select(|node| is_peer(node) && !own(node)).choose(&mut self.random).ok_or("no peer")?;
        let others = self.run.replica_of(other);
        let links = Side::of(cluster, &fault.nodes).between(Side::of(cluster, &others));
        fault.links = Some(cluster.network()?.cut(links));
        self.lost.extend(others);
        self.shaken.extend(&fault.nodes);
        Ok(format!("from {}", cluster[other].replica))
    }

    /// The node runs on its damaged files while the round's other faults strike.
    async fn corrupt(&mut self, nodes: &[usize], part: Part) -> Result<Option<String>> {
        let Some(&node) = nodes.first() else { return Ok(None) };
        self.run.cluster.kill_if_running(nodes).await?;
        let detail = damage::inflict(&self.run.cluster[node].data, part, &mut self.random)?;
        self.corrupt.insert(node, 0);
        self.run.cluster.restart(node)?;
        Ok(Some(detail))
    }

    pub fn jitter(&mut self, nodes: &[usize]) -> Result<()> {
        nodes.iter().try_for_each(|&node| {
            let (is_ahead, offset) = (self.random.random(), MAX_JITTER.mul_f64(self.random.random()));
            self.set_clock(node, is_ahead, offset)
        })
    }

    fn set_clock(&mut self, node: usize, is_ahead: bool, offset: Duration) -> Result<()> {
        let cluster = &mut self.run.cluster;
        if is_ahead { cluster.set_clock_ahead(node, offset) } else { cluster.set_clock_behind(node, offset) }
    }

    /// Takes the cause away, and restarts the victims that are dead.
    pub async fn heal(&mut self, Fault { harm, nodes, mark, links }: Fault) -> Result<()> {
        drop(links);
        match harm {
            Harm::Freeze => self.run.cluster.thaw(&nodes),
            Harm::ClockAhead | Harm::ClockBehind | Harm::ClockJitter => {
                nodes.iter().try_for_each(|&node| self.set_clock(node, true, Duration::ZERO))?;
            }
            Harm::FillDisk => {
                // A supervisor would not wait for the operator to make room.
                self.revive(&nodes)?;
                self.pass(START_ON_FULL_DISK).await?;
                nodes.iter().try_for_each(|&node| self.run.cluster.limit_files(node, None))?;
                self.revive(&nodes)?;
            }
            _ if harm.destroys_data() || matches!(harm, Harm::Kill | Harm::RestartAll) => self.revive(&nodes)?,
            _ => {}
        }
        self.marks[mark].span.end = self.run.now();
        Ok(())
    }
}
