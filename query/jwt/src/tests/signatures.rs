use std::time::Duration;

use base64::Engine as _;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dunlin_model::Signature::{Invalid, UnknownKey, Valid};
use dunlin_model::{JwtVerifier, Origin, Value};

use super::{Server, jwt, key_set, ok};
use crate::fetch::{Fetcher, Guard};
use crate::keys::KeySet;
use crate::token::Jwt;
use crate::verifier::Timing;
use crate::{Verifier, origin};

const LONG: Duration = Duration::from_hours(1);

fn verifier(fresh: Duration, usable: Duration) -> Verifier {
    Verifier::with(Fetcher::new(Guard::OPEN), Timing { fresh, usable, spacing: Duration::ZERO })
}

#[test]
fn a_signature_must_be_by_the_named_key_with_the_named_hash() {
    let check = |keys: &[&str], jwt| {
        KeySet::parse(key_set(keys).as_bytes()).ok().zip(Jwt::parse(jwt)).map(|(keys, jwt)| keys.check(&jwt))
    };
    for (name, expected) in [
        ("RS256", Valid),
        ("RS384", Valid),
        ("RS512", Valid),
        ("no key id", Valid),
        ("new key", UnknownKey),
        ("other key", Invalid),
        ("other hash", Invalid),
    ] {
        assert_eq!(check(&["old"], jwt(name)), Some(expected), "{name}");
    }
    assert_eq!(check(&["old", "new"], jwt("no key id")), Some(UnknownKey));
    let parts: Vec<_> = jwt("RS256").split('.').collect();
    let altered = [parts[0], &URL_SAFE_NO_PAD.encode(r#"{"sub":"eve"}"#), parts[2]].join(".");
    assert_eq!(check(&["old"], &altered), Some(Invalid));
}

#[test]
fn only_a_well_formed_rsa_jwt_has_claims() {
    let verifier = Verifier::new(false);
    let claims = verifier.claims(jwt("RS256")).expect("claims");
    assert_eq!(claims.get("n"), Some(&vec![1.into(), 2.5.into(), Value::Null].into()));
    assert_eq!(origin(jwt("RS256")), Some(Origin { group: 1, cluster: 2 }));

    let made =
        |header: &str, claims: &str| format!("{}.{}.", URL_SAFE_NO_PAD.encode(header), URL_SAFE_NO_PAD.encode(claims));
    let rsa = r#"{"alg":"RS256"}"#;
    assert!(verifier.claims(&made(rsa, "{}")).is_some());
    let deep = format!(r#"{{"a":{}{}}}"#, "[".repeat(5000), "]".repeat(5000));
    let malformed =
        [made(r#"{"alg":"none"}"#, "{}"), made(r#"{"alg":"HS256"}"#, "{}"), made(rsa, "[]"), made(rsa, &deep)];
    for text in malformed.iter().map(String::as_str).chain(["", "..", "é.é.é", jwt("critical")]) {
        assert_eq!(verifier.claims(text), None, "{text}");
    }
}

#[tokio::test]
async fn requests_share_a_fetch_and_follow_a_rotation() {
    let (verifier, server) = (verifier(LONG, LONG), Server::start("127.0.0.1", ok(&key_set(&["old"]))).await);
    let signatures = || ["RS256", "new key"].map(|name| verifier.signature(jwt(name), &server.url));
    assert_eq!(signatures(), [UnknownKey, UnknownKey]);
    tokio::join!(verifier.fetch_keys(&server.url), verifier.fetch_keys(&server.url));
    assert_eq!((signatures(), server.connections()), ([Valid, UnknownKey], 1));

    server.reply(ok("down for repairs"));
    verifier.fetch_keys(&server.url).await;
    assert_eq!(signatures(), [Valid, UnknownKey]);

    server.reply(ok(&key_set(&["new"])));
    verifier.fetch_keys(&server.url).await;
    assert_eq!(signatures(), [UnknownKey, Valid]);
}

#[tokio::test]
async fn a_withdrawn_key_stops_working_as_its_set_ages() {
    let server = Server::start("127.0.0.1", ok(&key_set(&["old"]))).await;
    let (stale, expired) = (verifier(Duration::ZERO, LONG), verifier(LONG, Duration::ZERO));
    tokio::join!(stale.fetch_keys(&server.url), expired.fetch_keys(&server.url));
    server.reply(ok(&key_set(&["new"])));
    assert_eq!([&stale, &expired].map(|it| it.signature(jwt("RS256"), &server.url)), [Valid, UnknownKey]);
    let withdrawn = async {
        while stale.signature(jwt("RS256"), &server.url) == Valid {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
    };
    assert!(tokio::time::timeout(Duration::from_mins(1), withdrawn).await.is_ok());
}
