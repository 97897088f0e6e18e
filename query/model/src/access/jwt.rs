//! Sessions from the JWTs of access providers. The model judges the claims; signatures are a [`JwtVerifier`]'s work.

use std::pin::Pin;
use std::sync::Arc;

use dunlin_kv::Timestamp;

use super::ticket::Errand;
use super::{Bearer, Session, Ticket, audience};
use crate::catalog::provider;
use crate::engine::Shared;
use crate::transaction::View;
use crate::{DatabaseId, Object, Result, Schema, Stop, Text, Time, Value};

/// How far a provider's clock may be ahead of the log's, so that a JWT works as soon as it is issued.
const LEEWAY_MICROS: i64 = 5_000_000;

/// Reads JWTs and checks their signatures against the key sets that providers publish.
pub trait JwtVerifier: Send + Sync {
    /// What `jwt` claims, if it is well formed. Nothing shows yet that it is genuine.
    fn claims(&self, jwt: &str) -> Option<Object>;

    /// Checks `jwt` against what is known of the keys at `jwks_uri`, without waiting.
    fn signature(&self, jwt: &str, jwks_uri: &str) -> Signature;

    /// Brings what is known of the keys at `jwks_uri` up to date, if it can.
    fn fetch_keys<'a>(&'a self, jwks_uri: &'a str) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>>;

    /// Whether a `jwks_uri` may be `http`.
    fn allows_plain_http(&self) -> bool;
}

/// What a [`JwtVerifier`] makes of a signature.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Signature {
    /// One of the provider's keys made it.
    Valid,
    /// The key that it names did not.
    Invalid,
    /// That key is not at hand.
    UnknownKey,
}

/// A JWT that is in force and names a database. It may still be forged.
pub(super) struct Claimed<'a> {
    jwt: &'a str,
    claims: Object,
    pub(super) database: DatabaseId,
    expiry: Option<Time>,
}

pub(super) fn authenticate(
    view: &mut View,
    shared: &Shared,
    ticket: &Ticket,
    jwt: &str,
) -> Result<(Session, Arc<Schema>)> {
    let claimed = Claimed::read(shared, jwt, view.time()).ok_or(Stop::Unauthorized)?;
    let (session, schema) = Session::open(view, shared, claimed.database)?;
    let provider = claimed.provider(shared, ticket, &schema)?.ok_or(Stop::Unauthorized)?;
    let (bearer, expiry) = (Bearer::Jwt(claimed.claims), claimed.expiry);
    Ok((Session { bearer, provider: Some(provider), expiry, ..session }, schema))
}

impl<'a> Claimed<'a> {
    pub(super) fn read(shared: &Shared, jwt: &'a str, now: Timestamp) -> Option<Self> {
        let claims = shared.gate.verifier()?.claims(jwt)?;
        let (_, database) = audience::parse(audience::claimed(&claims)?)?;
        let (start, end) = (micros(&claims, "nbf")?, micros(&claims, "exp")?);
        let has_begun = start.is_none_or(|start| start.saturating_sub(LEEWAY_MICROS) <= now.micros());
        let is_in_force = has_begun && end.is_none_or(|end| now.micros() < end);
        let expiry = end.filter(|_| is_in_force).map(|end| Timestamp::from_micros(end).into());
        is_in_force.then_some(Self { jwt, claims, database, expiry })
    }

    /// The id of the provider in `schema` that signed it.
    pub(super) fn provider(&self, shared: &Shared, ticket: &Ticket, schema: &Schema) -> Result<Option<i64>> {
        let issuer = self.claims.get("iss").and_then(Value::as_str);
        let Some((provider, verifier)) = issuer.and_then(|it| provider::of(schema, it)).zip(shared.gate.verifier())
        else {
            return Ok(None);
        };
        let text = |name| provider.fields.get(name).and_then(Value::as_text);
        let is_for_it = text("audience").map(Text::as_str) == audience::claimed(&self.claims);
        let Some(jwks_uri) = text("jwks_uri").filter(|_| is_for_it) else { return Ok(None) };
        match verifier.signature(self.jwt, jwks_uri) {
            Signature::Valid => Ok(Some(provider.reference.id)),
            Signature::UnknownKey if !ticket.has_fetched(jwks_uri) => Err(ticket.send(Errand::Keys(jwks_uri.clone()))),
            _ => Ok(None),
        }
    }
}

/// The time in the claim `name`, if there is one. The outer `None` is for a claim that is no time.
fn micros(claims: &Object, name: &str) -> Option<Option<i64>> {
    /// The end of the year 9999.
    const LAST_SECOND: f64 = 253_402_300_799.0;
    let seconds = match claims.get(name) {
        None | Some(Value::Null) => return Some(None),
        Some(Value::Double(seconds)) => *seconds,
        Some(other) => other.as_integer()? as f64,
    };
    Some(Some((seconds.clamp(0.0, LAST_SECOND) * 1e6) as i64))
}
