//! A JSON Web Key Set, reduced to its RSA signing keys.

use dunlin_model::Signature;
use ring::signature::RsaPublicKeyComponents;
use serde::Deserialize;
use serde_json::Value as Json;

use crate::token::{Jwt, decode};

/// The keys after these in a set are ignored. A provider has two or three.
const MAX_KEYS: usize = 64;

/// No longer modulus can be checked, and no id or exponent needs more.
const MAX_FIELD_BYTES: usize = 1024;

pub(crate) struct KeySet(Vec<Key>);

struct Key {
    id: Option<String>,
    public: RsaPublicKeyComponents<Vec<u8>>,
}

impl KeySet {
    pub(crate) fn parse(document: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Published {
            keys: Vec<Json>,
        }
        let Published { keys } = serde_json::from_slice(document).map_err(|_| "the reply is no key set")?;
        Ok(Self(keys.iter().filter_map(Key::parse).take(MAX_KEYS).collect()))
    }

    /// A JWT that names no key is checked against the only one.
    pub(crate) fn check(&self, jwt: &Jwt<'_>) -> Signature {
        let is_only = self.0.len() == 1 && jwt.key_id.is_none();
        let Some(key) = self.0.iter().find(|key| is_only || key.id == jwt.key_id) else { return Signature::UnknownKey };
        match key.public.verify(jwt.algorithm, jwt.signed.as_bytes(), &jwt.signature) {
            Ok(()) => Signature::Valid,
            Err(_) => Signature::Invalid,
        }
    }
}

impl Key {
    fn parse(key: &Json) -> Option<Self> {
        // Some providers write a sign byte before a number.
        let number = |name| Some(decode(key[name].as_str()?)?.into_iter().skip_while(|byte| *byte == 0).collect());
        let public = RsaPublicKeyComponents::<Vec<u8>> { n: number("n")?, e: number("e")? };
        let id = key["kid"].as_str();
        let fits = [public.n.len(), public.e.len(), id.map_or(0, str::len)].iter().all(|it| *it <= MAX_FIELD_BYTES);
        (fits && key["kty"] == "RSA" && key["use"] != "enc").then(|| Self { id: id.map(str::to_owned), public })
    }
}
