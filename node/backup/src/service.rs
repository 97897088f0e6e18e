//! The server's half.

use bytes::Bytes;
use dunlin_kv::Timestamp;
use dunlin_model::{Backup, DatabaseId, Engine, Error, Link, Restore, RunOptions, Stop};
use dunlin_proto::backup::request::Kind;
use dunlin_proto::backup::{self as proto, Item, Location, Page, Request};
use prost::Message;

use crate::messages::{fingerprint, item, range, range_from, revision};

/// Why a request was not carried out.
#[derive(Debug)]
pub enum Refusal {
    /// Its secret's scope names no database of this cluster.
    NoDatabase,
    /// It would fail again.
    Invalid(String),
    /// It may succeed if it is sent again.
    Unavailable(String),
}

/// Carries out `request`. The caller has checked that `secret` is the root secret, with or without a scope.
pub async fn answer(engine: &Engine, cluster: &str, secret: &str, request: Bytes) -> Result<Bytes, Refusal> {
    let unknown = || Refusal::Invalid("The request is not one that this release of Dunlin knows.".to_owned());
    let reply = match Request::decode(request).ok().and_then(|request| request.kind).ok_or_else(unknown)? {
        Kind::Locate(_) => {
            Location { cluster: cluster.to_owned(), database: locate(engine, secret).await?.0 }.encode_to_vec()
        }
        Kind::Begin(_) => {
            let (Backup { hold, time }, lineage) = Backup::begin(engine).await?;
            proto::Backup { hold, time: time.micros(), lineage }.encode_to_vec()
        }
        Kind::Place(request) => {
            let place = backup(request.backup).place(engine, DatabaseId(request.database)).await?;
            let documents = place.documents.into_iter().map(|document| Item { is_outer: true, ..item(document) });
            proto::Place { documents: documents.collect(), dropped: place.dropped }.encode_to_vec()
        }
        Kind::Outline(request) => {
            let outline = backup(request.backup).outline(engine, DatabaseId(request.database)).await?;
            let children = outline.children.iter().map(|child| child.0).collect();
            proto::Outline { children, restored_at: outline.restored_at.micros() }.encode_to_vec()
        }
        Kind::Page(request) => page(engine, request).await?.encode_to_vec(),
        Kind::End(request) => backup(Some(request)).end(engine).await.map(|()| Vec::new())?,
        Kind::Survey(request) => survey(engine, request).await?.encode_to_vec(),
        Kind::Clear(proto::ClearRequest { restore, database, rest }) => {
            let rest = Restore(restore).clear(engine, DatabaseId(database), rest.map(range_from)).await?;
            Page { items: Vec::new(), rest: rest.map(range) }.encode_to_vec()
        }
        Kind::Insert(proto::InsertRequest { restore, items }) => {
            let revisions =
                items.into_iter().map(|item| (item.is_newest, revision(item))).map(|(is_newest, it)| (it, is_newest));
            Restore(restore).insert(engine, revisions.collect()).await.map(|()| Vec::new())?
        }
        Kind::Link(request) => link(engine, request).await.map(|()| Vec::new())?,
    };
    Ok(reply.into())
}

async fn locate(engine: &Engine, secret: &str) -> Result<DatabaseId, Error> {
    let mut options = RunOptions::new(secret);
    options.freshness.linearized = true;
    engine.run(options, |transaction| Ok(transaction.database())).await.result?
}

fn backup(message: Option<proto::Backup>) -> Backup {
    let proto::Backup { hold, time, .. } = message.unwrap_or_default();
    Backup { hold, time: Timestamp::from_micros(time) }
}

async fn page(engine: &Engine, request: proto::PageRequest) -> Result<Page, Error> {
    let page = backup(request.backup).page(engine, range_from(request.range.unwrap_or_default())).await?;
    let shorten = |item: Item| match request.since.is_some_and(|since| item.time <= since) {
        true => Item { fingerprint: fingerprint(&item), ..Item::default() },
        false => item,
    };
    Ok(Page { items: page.revisions.into_iter().map(item).map(shorten).collect(), rest: page.rest.map(range) })
}

async fn survey(engine: &Engine, request: proto::SurveyRequest) -> Result<proto::Survey, Error> {
    let survey = Restore::survey(engine, request.databases.into_iter().map(DatabaseId).collect()).await?;
    Ok(proto::Survey {
        time: survey.time.micros(),
        has_originals: survey.has_originals,
        is_root_used: survey.is_root_used,
        new_ids: survey.new_ids.iter().map(|id| id.0).collect(),
    })
}

async fn link(engine: &Engine, request: proto::LinkRequest) -> Result<(), Error> {
    let link = Link {
        documents: request.documents.into_iter().map(revision).collect(),
        top: (request.top != 0).then(|| (DatabaseId(request.top), request.name.into())),
        fills_root: request.fills_root,
        building: request.building.into_iter().map(DatabaseId).collect(),
    };
    Restore(request.restore).link(engine, DatabaseId(request.parent), link).await
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        let message = error.failures().iter().fold(error.to_string(), |all, failure| format!("{all} {failure}"));
        match error {
            Error::Stopped(Stop::Unauthorized) => Self::NoDatabase,
            Error::Stopped(
                Stop::Contended | Stop::Overloaded | Stop::TimedOut | Stop::Unavailable(_) | Stop::OutcomeUnknown,
            ) => Self::Unavailable(message),
            _ => Self::Invalid(message),
        }
    }
}
