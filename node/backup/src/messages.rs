//! Requests and replies, as both ends see them.

use dunlin_kv::{KeyRange, Revision, RevisionRange, Timestamp};
use dunlin_proto::backup::request::Kind;
use dunlin_proto::backup::{Item, Location, Request};
use dunlin_proto::cluster as proto;
use prost::Message;

use crate::{Error, Result, Route, Server};

/// One cluster of a server.
pub(crate) struct Cluster<'a> {
    pub server: &'a dyn Server,
    pub name: String,
}

impl Cluster<'_> {
    pub async fn ask<T: Message + Default>(&self, request: Kind) -> Result<T> {
        let reply = ask(self.server, Route::Cluster(&self.name), request).await?;
        reply.ok_or_else(|| Error(format!("The cluster {} is gone.", self.name)))
    }
}

pub(crate) async fn locate(server: &dyn Server, route: Route<'_>) -> Result<Option<Location>> {
    ask(server, route, Kind::Locate(true)).await
}

/// Like [`locate`], for a place that the operator has named.
pub(crate) async fn find(server: &dyn Server, route: Route<'_>) -> Result<Location> {
    locate(server, route).await?.ok_or_else(|| {
        Error(match route {
            Route::Database(path) => format!("There is no database {path:?}."),
            Route::Cluster(name) => format!("There is no cluster {name:?}."),
        })
    })
}

async fn ask<T: Message + Default>(server: &dyn Server, route: Route<'_>, request: Kind) -> Result<Option<T>> {
    let reply = server.call(route, Request { kind: Some(request) }.encode_to_vec().into()).await?;
    let unreadable = |error| Error(format!("The server's reply cannot be read ({error}); is it a Dunlin server?"));
    reply.map(|reply| T::decode(reply).map_err(unreadable)).transpose()
}

pub(crate) fn item(Revision { key, time, value }: Revision) -> Item {
    Item { key, time: time.micros(), value, ..Item::default() }
}

pub(crate) fn revision(Item { key, time, value, .. }: Item) -> Revision {
    Revision { key, time: Timestamp::from_micros(time), value }
}

/// What tells a revision from those near it. A version never changes, so its value need not count.
pub(crate) fn fingerprint(item: &Item) -> u64 {
    let hash = blake3::Hasher::new().update(&item.time.to_be_bytes()).update(&item.key).finalize();
    u64::from_be_bytes(hash.as_bytes().as_chunks().0[0])
}

pub(crate) fn range(RevisionRange { keys, below }: RevisionRange) -> proto::RevisionRange {
    let keys = proto::KeyRange { start: keys.start, end: keys.end };
    proto::RevisionRange { keys: Some(keys), below: below.map(Timestamp::micros) }
}

pub(crate) fn range_from(proto::RevisionRange { keys, below }: proto::RevisionRange) -> RevisionRange {
    let keys = keys.unwrap_or_default();
    RevisionRange { keys: KeyRange::new(keys.start, keys.end), below: below.map(Timestamp::from_micros) }
}
