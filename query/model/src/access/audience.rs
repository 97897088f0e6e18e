//! A database's name outside its cluster: its `global_id`, and the audience of the JWTs that open it.
//!
//! A global id is the database's id in 13 digits of z-base-32 and, in a region group, its [`Origin`] in 7 more. So any
//! node can route a JWT without a read, and one for a database of another cluster never opens its namesake here.

use super::Origin;
use crate::{DatabaseId, Object, Value};

/// An audience is only a name. This is the form that identity providers have been told to expect.
const AUDIENCE_PREFIX: &str = "https://db.fauna.com/db/";

const ALPHABET: &[u8; 32] = b"ybndrfg8ejkmcpqxot1uwisza345h769";
const ID_DIGITS: usize = 13;
const ORIGIN_DIGITS: usize = 7;

pub(crate) fn global_id(origin: Origin, database: DatabaseId) -> String {
    let place = u128::from(origin.group) << 16 | u128::from(origin.cluster);
    let place = encode(place, if origin == Origin::default() { 0 } else { ORIGIN_DIGITS });
    encode(u128::from(database.0) << 1, ID_DIGITS).chain(place).collect()
}

pub(crate) fn audience(origin: Origin, database: DatabaseId) -> String {
    format!("{AUDIENCE_PREFIX}{}", global_id(origin, database))
}

/// The audience among a JWT's `claims` that names a database, if exactly one does.
pub(super) fn claimed(claims: &Object) -> Option<&str> {
    let claim = claims.get("aud")?;
    let audiences = claim.as_array().unwrap_or(std::slice::from_ref(claim)).iter().filter_map(Value::as_str);
    let mut ours = audiences.filter(|audience| audience.starts_with(AUDIENCE_PREFIX));
    ours.next().filter(|_| ours.next().is_none())
}

pub(super) fn parse(audience: &str) -> Option<(Origin, DatabaseId)> {
    let (id, place) = audience.strip_prefix(AUDIENCE_PREFIX)?.split_at_checked(ID_DIGITS)?;
    let place = u32::try_from(decode(Some(place).filter(|place| matches!(place.len(), 0 | ORIGIN_DIGITS))?)?).ok()?;
    Some((Origin { group: (place >> 16) as u16, cluster: place as u16 }, DatabaseId((decode(id)? >> 1) as u64)))
}

impl Origin {
    /// Where the database is that a JWT with these `claims` is meant for. This does not show that it is valid.
    pub fn of_claims(claims: &Object) -> Option<Self> {
        parse(claimed(claims)?).map(|(origin, _)| origin).filter(|origin| *origin != Self::default())
    }
}

fn encode(bits: u128, digits: usize) -> impl Iterator<Item = char> {
    (0..digits).rev().map(move |digit| char::from(ALPHABET[(bits >> (5 * digit)) as usize % ALPHABET.len()]))
}

fn decode(digits: &str) -> Option<u128> {
    digits.bytes().try_fold(0, |bits, digit| Some(bits << 5 | ALPHABET.iter().position(|it| *it == digit)? as u128))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Identity providers are configured with audiences, so these must never change.
    #[test]
    fn an_audience_names_its_database_and_cluster() {
        for (origin, database, id) in [
            (Origin::default(), DatabaseId::ROOT, "yyyyyyyyyyyyy"),
            (Origin::default(), DatabaseId(u64::MAX), "9999999999996"),
            (Origin { group: 1, cluster: 2 }, DatabaseId(16), "yyyyyyyyyyybyyyynyyn"),
        ] {
            assert_eq!(audience(origin, database), format!("https://db.fauna.com/db/{id}"));
            assert_eq!(parse(&audience(origin, database)), Some((origin, database)));
        }
        for id in ["", "yyyyyyyyyyyy", "yyyyyyyyyyyyyy", "yyyyyyyyyyyyé", "yyyyyyyyyyyyy9999999", "lyyyyyyyyyyyy"] {
            assert_eq!(parse(&format!("{AUDIENCE_PREFIX}{id}")), None, "{id}");
        }
    }
}
