//! Amendments as they travel to the sequencer and stand in the log.

use dunlin_kv::{Amendment, Revision, Timestamp};
use dunlin_proto::log::amendment::Kind;
use dunlin_proto::log::{self as proto, Insertion};

/// `amendment` as a message.
pub fn encode_amendment(amendment: Amendment) -> proto::Amendment {
    let (key, time, kind) = match amendment {
        Amendment::Remove { key, time, value_bytes } => (key, time, Kind::Remove(value_bytes)),
        Amendment::Insert { revision: Revision { key, time, value }, is_newest } => {
            (key, time, Kind::Insert(Insertion { value, is_newest }))
        }
        Amendment::RaiseFloor { group, time } => (group, time, Kind::RaiseFloor(true)),
        Amendment::ClearFloors { prefix } => (prefix, Timestamp::ZERO, Kind::ClearFloors(true)),
    };
    proto::Amendment { key, time: time.micros(), kind: Some(kind) }
}

/// The reverse of [`encode_amendment`], unless one is of a kind that only a newer release knows.
pub fn decode_amendments(messages: Vec<proto::Amendment>) -> Option<Vec<Amendment>> {
    messages.into_iter().map(decode).collect()
}

fn decode(proto::Amendment { key, time, kind }: proto::Amendment) -> Option<Amendment> {
    let time = Timestamp::from_micros(time);
    Some(match kind? {
        Kind::Remove(value_bytes) => Amendment::Remove { key, time, value_bytes },
        Kind::Insert(Insertion { value, is_newest }) => {
            Amendment::Insert { revision: Revision { key, time, value }, is_newest }
        }
        Kind::RaiseFloor(_) => Amendment::RaiseFloor { group: key, time },
        Kind::ClearFloors(_) => Amendment::ClearFloors { prefix: key },
    })
}
