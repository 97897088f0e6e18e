//! openraft's types, and their wire and disk form.

use std::collections::{BTreeMap, BTreeSet};
use std::{fmt, io};

use bytes::Bytes;
use dunlin_proto::raft as proto;
use openraft::type_config::alias::{EntryOf, LeaderIdOf, LogIdOf, SnapshotMetaOf, StoredMembershipOf, VoteOf};
use openraft::{EntryPayload, TokioRuntime};
use openraft_rt::deterministic_rng::DeterministicRng;

/// Draws election timeouts from a seed that the host supplies. Whatever makes openraft spawn a task must run in its
/// `scope`.
pub(crate) type Runtime = DeterministicRng<TokioRuntime>;

openraft::declare_raft_types!(
    /// A member is a random id and a node's name. The reply to a command says whether it took effect.
    pub(crate) Types: D = Command, R = bool, NodeId = u64, Node = String, AsyncRuntime = Runtime,
);

pub(crate) type Entry = EntryOf<Types>;
pub(crate) type LogId = LogIdOf<Types>;
pub(crate) type Vote = VoteOf<Types>;
pub(crate) type SnapshotMeta = SnapshotMetaOf<Types>;
pub(crate) type Membership = openraft::Membership<u64, String>;
pub(crate) type Raft = openraft::Raft<Types, crate::machine::StateMachine>;

/// What an entry costs beside its command.
const ENTRY_OVERHEAD_BYTES: usize = 64;

/// Holds users' data, so it prints as its size alone.
#[derive(Clone)]
pub(crate) struct Command(pub Bytes);

impl fmt::Display for Command {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} bytes", self.0.len())
    }
}

impl fmt::Debug for Command {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}

pub(crate) fn command_of(entry: &Entry) -> Option<&Bytes> {
    match &entry.payload {
        EntryPayload::Normal(command) => Some(&command.0),
        EntryPayload::Blank | EntryPayload::Membership(_) => None,
    }
}

pub(crate) fn entry_size(entry: &Entry) -> usize {
    ENTRY_OVERHEAD_BYTES + command_of(entry).map_or(0, Bytes::len)
}

/// A type with a protobuf form.
pub(crate) trait Wire: Sized {
    type Message: prost::Message + Default;

    fn to_wire(&self) -> Self::Message;

    fn from_wire(message: Self::Message) -> io::Result<Self>;

    fn required(message: Option<Self::Message>) -> io::Result<Self> {
        Self::from_wire(message.ok_or_else(|| invalid("a required field is missing"))?)
    }

    fn optional(message: Option<Self::Message>) -> io::Result<Option<Self>> {
        message.map(Self::from_wire).transpose()
    }

    fn encode(&self) -> Bytes {
        prost::Message::encode_to_vec(&self.to_wire()).into()
    }

    fn decode(bytes: Bytes) -> io::Result<Self> {
        Self::from_wire(prost::Message::decode(bytes).map_err(invalid)?)
    }
}

pub(crate) fn invalid(reason: impl fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, reason.to_string())
}

impl Wire for Vote {
    type Message = proto::Vote;

    fn to_wire(&self) -> proto::Vote {
        proto::Vote { term: self.leader_id.term, node: self.leader_id.node_id, committed: self.committed }
    }

    fn from_wire(vote: proto::Vote) -> io::Result<Self> {
        Ok(Self { leader_id: LeaderIdOf::<Types> { term: vote.term, node_id: vote.node }, committed: vote.committed })
    }
}

impl Wire for LogId {
    type Message = proto::LogId;

    fn to_wire(&self) -> proto::LogId {
        proto::LogId { term: self.leader_id.term, leader: self.leader_id.node_id, index: self.index }
    }

    fn from_wire(id: proto::LogId) -> io::Result<Self> {
        Ok(Self::new(LeaderIdOf::<Types> { term: id.term, node_id: id.leader }, id.index))
    }
}

impl Wire for Membership {
    type Message = proto::Membership;

    fn to_wire(&self) -> proto::Membership {
        let voters = |ids: &BTreeSet<u64>| proto::Voters { ids: ids.iter().copied().collect() };
        proto::Membership {
            voters: self.get_joint_config().iter().map(voters).collect(),
            members: self.nodes().map(|(&id, name)| proto::Member { id, name: name.clone() }).collect(),
        }
    }

    fn from_wire(membership: proto::Membership) -> io::Result<Self> {
        if membership.voters.is_empty() {
            return Ok(Self::default());
        }
        let voters = membership.voters.into_iter().map(|voters| voters.ids.into_iter().collect()).collect();
        let members: BTreeMap<_, _> = membership.members.into_iter().map(|member| (member.id, member.name)).collect();
        Self::new(voters, members).map_err(invalid)
    }
}

impl Wire for Entry {
    type Message = proto::Entry;

    fn to_wire(&self) -> proto::Entry {
        let payload = match &self.payload {
            EntryPayload::Blank => None,
            EntryPayload::Normal(command) => Some(proto::entry::Payload::Command(command.0.clone())),
            EntryPayload::Membership(membership) => Some(proto::entry::Payload::Membership(membership.to_wire())),
        };
        proto::Entry { id: Some(self.log_id.to_wire()), payload }
    }

    fn from_wire(entry: proto::Entry) -> io::Result<Self> {
        let payload = match entry.payload {
            None => EntryPayload::Blank,
            Some(proto::entry::Payload::Command(bytes)) => EntryPayload::Normal(Command(bytes)),
            Some(proto::entry::Payload::Membership(wire)) => EntryPayload::Membership(Membership::from_wire(wire)?),
        };
        Ok(Self { log_id: LogId::required(entry.id)?, payload })
    }
}

impl Wire for SnapshotMeta {
    type Message = proto::Checkpoint;

    fn to_wire(&self) -> proto::Checkpoint {
        proto::Checkpoint {
            last: self.last_log_id.as_ref().map(Wire::to_wire),
            membership_id: self.last_membership.log_id().as_ref().map(Wire::to_wire),
            membership: Some(self.last_membership.membership().to_wire()),
        }
    }

    fn from_wire(checkpoint: proto::Checkpoint) -> io::Result<Self> {
        let (id, membership) = (LogId::optional(checkpoint.membership_id)?, Wire::required(checkpoint.membership)?);
        Ok(Self {
            last_log_id: LogId::optional(checkpoint.last)?,
            last_membership: StoredMembershipOf::<Types>::new(id, membership),
        })
    }
}
