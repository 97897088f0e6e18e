//! The compact form of a signed JWT: a header, claims and a signature, each in base64 and joined by dots.

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dunlin_model::{Object, Origin, Value};
use ring::signature::{self, RsaParameters};
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value as Json;

/// Twice what fits among the headers of a request.
const MAX_JWT_BYTES: usize = 16 << 10;

/// A JWT whose signature can be checked.
pub(crate) struct Jwt<'a> {
    pub(crate) key_id: Option<String>,
    pub(crate) algorithm: &'static RsaParameters,
    /// The encoded header and claims.
    pub(crate) signed: &'a str,
    pub(crate) signature: Vec<u8>,
    claims: &'a str,
}

#[derive(Deserialize)]
struct Header {
    alg: String,
    kid: Option<String>,
    /// Extensions that a reader must understand. None is known here.
    crit: Option<IgnoredAny>,
}

/// Where the database is that `secret` is meant for, if it is a JWT. This does not show that it is valid.
pub fn origin(secret: &str) -> Option<Origin> {
    Origin::of_claims(&Jwt::parse(secret)?.claims()?)
}

impl<'a> Jwt<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let (signed, signature) = text.rsplit_once('.').filter(|_| text.len() <= MAX_JWT_BYTES)?;
        let (header, claims) = signed.split_once('.')?;
        let header: Header = serde_json::from_slice(&decode(header)?).ok().filter(|it: &Header| it.crit.is_none())?;
        let algorithm = match header.alg.as_str() {
            "RS256" => &signature::RSA_PKCS1_2048_8192_SHA256,
            "RS384" => &signature::RSA_PKCS1_2048_8192_SHA384,
            "RS512" => &signature::RSA_PKCS1_2048_8192_SHA512,
            _ => return None,
        };
        Some(Self { key_id: header.kid, algorithm, signed, signature: decode(signature)?, claims })
    }

    pub(crate) fn claims(&self) -> Option<Object> {
        serde_json::from_slice(&decode(self.claims)?).ok().map(object)
    }
}

/// URL-safe base64, which some issuers pad.
pub(crate) fn decode(text: &str) -> Option<Vec<u8>> {
    URL_SAFE_NO_PAD.decode(text.trim_end_matches('=')).ok()
}

fn object(fields: serde_json::Map<String, Json>) -> Object {
    Object::from_distinct(fields.into_iter().map(|(name, field)| (name.into(), value(field))).collect())
}

/// The parser has bounded the depth at 128.
fn value(json: Json) -> Value {
    match json {
        Json::Null => Value::Null,
        Json::Bool(boolean) => boolean.into(),
        Json::Number(number) => number.as_i64().map_or_else(|| number.as_f64().into(), Value::integer),
        Json::String(text) => text.into(),
        Json::Array(elements) => elements.into_iter().map(value).collect(),
        Json::Object(fields) => object(fields).into(),
    }
}
