//! Passwords, tokens and JWTs.

use std::pin::Pin;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use dunlin_model::*;

use crate::isolation::race_as;
use crate::support::*;

const CLIENT: &str = "root-secret:client";

/// Item 1 has the password `word`.
fn with_user() -> World {
    let world = World::with_items(object! {});
    world.engine.set_password_cost(4);
    let add = |it: &mut Transaction| {
        it.add(object! { id: 1 }).and_then(|_| it.set_credentials(&item(1), &object! { password: "word" }))
    };
    world.run(add).unwrap();
    world
}

fn log_in(world: &World, password: &'static str) -> Option<String> {
    let secret = world.run_as(CLIENT, move |it| {
        let Some(token) = it.login(&item(1), password, &object! { document: item(2) })? else { return Ok(None) };
        it.get_written(&token)?.unwrap().field("secret")
    });
    secret.unwrap().map(|secret| secret.as_str().unwrap().to_owned())
}

fn is_alive(world: &World, secret: &str) -> bool {
    match world.run_as(secret, |it| Ok(it.identity())) {
        Err(Error::Stopped(Stop::Unauthorized)) => false,
        identity => identity == Ok(Some(item(1))),
    }
}

#[test]
fn a_password_is_the_only_right_needed_to_log_in_and_out() {
    let world = with_user();
    assert_eq!(log_in(&world, "wrong"), None);
    assert_eq!(
        world.run_as(CLIENT, |it| Ok([it.identify(&item(1), "word")?, it.identify(&item(2), "word")?])),
        Ok([true, false])
    );
    let secrets = [(); 3].map(|()| log_in(&world, "word").unwrap());
    assert_eq!(world.run_as(&secrets[0], |it| Ok([it.logout(false)?, it.logout(false)?])), Ok([true; 2]));
    assert_eq!(secrets.each_ref().map(|secret| is_alive(&world, secret)), [false, true, true]);
    assert_eq!(world.run_as(&secrets[1], |it| it.logout(true)), Ok(true));
    assert!(!is_alive(&world, &secrets[2]));
    assert_eq!(world.run(|it| it.logout(true)), Ok(false));
}

#[test]
fn only_the_writer_of_a_document_sets_its_password() {
    let world = with_user();
    let set = |it: &mut Transaction| it.set_credentials(&item(1), &object! { password: "new" });
    assert_eq!(world.run_as(CLIENT, set), Err(Error::PermissionDenied));
    world.run(move |it| it.change(1, object! {}).and_then(|()| set(it))).unwrap();
    assert_eq!([log_in(&world, "word").is_some(), log_in(&world, "new").is_some()], [false, true]);
}

#[test]
fn a_user_role_must_know_the_password_that_it_changes() {
    let world = with_user();
    let privileges = object! { resource: "Credential", actions: object! { write: true } };
    world.create(ROOT, CollectionId::ROLE, object! { name: "desk", privileges: privileges }).unwrap();
    let credential = world.run(|it| it.credential_of(&item(1))).unwrap();
    let confirm = |scope: &str, current: Option<&'static str>| {
        let credential = credential.clone();
        world.run_as(&format!("{ROOT}:{scope}"), move |it| it.confirm_password(&credential, current))
    };
    assert_eq!([confirm("server", None), confirm("@role/desk", Some("word"))], [Ok(()), Ok(())]);
    for current in [None, Some("wrong")] {
        assert_eq!(refusal(confirm("@role/desk", current)), "constraint_failure; current_password: Invalid password.");
    }
    assert_eq!(confirm("client", Some("word")), Err(Error::PermissionDenied));
}

#[test]
fn a_secret_leads_to_its_document_for_those_who_may_read_it() {
    let world = with_user();
    let secret = log_in(&world, "word").unwrap();
    let find = |asker: &str, secret: String| world.run_as(asker, move |it| it.key_from_secret(&secret)).unwrap();
    assert_eq!(find(ROOT, secret.clone()).map(|token| token.collection), Some(CollectionId::TOKEN));
    assert_eq!(find(CLIENT, secret.clone()), None);
    assert_eq!(find(ROOT, format!("{}AAAAAAAA", &secret[..secret.len() - 8])), None);
}

#[test]
fn a_write_does_not_outlast_its_token_or_its_identity() {
    for collection in [CollectionId::TOKEN, ITEM] {
        let world = with_user();
        let (membership, privileges) =
            (object! { resource: "Item" }, object! { resource: "Item", actions: object! { create: true } });
        world
            .create(ROOT, CollectionId::ROLE, object! { name: "user", membership: membership, privileges: privileges })
            .unwrap();
        let secret = log_in(&world, "word").unwrap();
        let victim = Reference::new(collection, world.ids(Selection::all(collection))[0]);
        let revoke = move |world: &World| {
            let victim = victim.clone();
            world.run(move |it| it.delete(&victim)).unwrap();
        };
        assert_eq!(race_as(&world, &secret, |it| it.add(object! {}), revoke), (Err(Stop::Unauthorized.into()), 1));
    }
}

#[test]
fn a_retry_reuses_its_hashes_and_equal_passwords_do_not() {
    let (world, attempts) = (with_user(), Arc::new(Mutex::new(Vec::new())));
    let seen = attempts.clone();
    let enrol = move |it: &mut Transaction| {
        it.change(1, object! {})?;
        let hashes = [2, 3].map(|id| {
            let fields = object! { document: item(id), password: "same" };
            let credential = it.create(CollectionId::CREDENTIAL, &fields, WriteMode::Fields).unwrap();
            it.hashed_password(&credential).unwrap().unwrap()
        });
        seen.lock().unwrap().push(hashes);
        Ok(())
    };
    assert_eq!(race_as(&world, ROOT, enrol, |world| world.change(1, object! {}).unwrap()), (Ok(()), 1));
    let attempts = attempts.lock().unwrap();
    assert!(attempts[0] == attempts[1] && attempts[0][0] != attempts[0][1] && attempts[0][0].starts_with("$2a$04$"));
}

#[test]
fn a_crowd_of_logins_waits_its_turn() {
    let world = with_user();
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let results = runtime.block_on(async {
        let mut logins = tokio::task::JoinSet::new();
        for engine in vec![world.engine.clone(); 100] {
            logins.spawn(async move {
                engine.run(RunOptions::new(CLIENT), |it| it.identify(&item(1), "word")).await.result
            });
        }
        logins.join_all().await
    });
    assert_eq!(results, vec![Ok(Ok(true)); 100]);
}

#[test]
fn a_query_that_has_checked_its_password_keeps_no_login_waiting() {
    /// Each query stays open until those after it have ended.
    fn nest(world: &World, depth: usize) -> Result<bool> {
        let inner = world.clone();
        world.run_as(CLIENT, move |it| {
            let rest = || std::thread::scope(|scope| scope.spawn(|| nest(&inner, depth - 1)).join().unwrap());
            Ok(it.identify(&item(1), "word")? && (depth == 0 || rest()?))
        })
    }
    assert_eq!(nest(&with_user(), 33), Ok(true));
}

/// Takes `jwt` to have these claims, and to be signed by a key that the second fetch brings.
#[derive(Default)]
struct Provider {
    claims: Mutex<Object>,
    fetches: AtomicUsize,
}

impl JwtVerifier for Provider {
    fn claims(&self, jwt: &str) -> Option<Object> {
        (jwt == "jwt").then(|| self.claims.lock().unwrap().clone())
    }

    fn signature(&self, _: &str, _: &str) -> Signature {
        if self.fetches.load(Ordering::Relaxed) < 2 { Signature::UnknownKey } else { Signature::Valid }
    }

    fn fetch_keys<'a>(&'a self, _: &'a str) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>> {
        Box::pin(async { _ = self.fetches.fetch_add(1, Ordering::Relaxed) })
    }

    fn allows_plain_http(&self) -> bool {
        false
    }
}

#[test]
fn a_jwt_needs_its_key_its_issuer_its_audience_and_its_time() {
    let (world, provider, admin) = (World::new(), Arc::new(Provider::default()), format!("{ROOT}:a:admin"));
    world.engine.set_jwt_verifier(provider.clone());
    let database = world.create(ROOT, CollectionId::DATABASE, object! { name: "a" }).unwrap().reference();
    world.create(&admin, CollectionId::ROLE, object! { name: "guest" }).unwrap();
    let definition = object! { name: "door", issuer: "door", jwks_uri: "https://door.invalid/", roles: "guest" };
    let audience =
        world.create(&admin, CollectionId::ACCESS_PROVIDER, definition).unwrap().field("audience").unwrap().unwrap();
    let opens = |changes: Object| {
        let claims = object! { iss: "door", aud: audience.clone() }.into_iter().chain(changes).collect();
        *provider.claims.lock().unwrap() = claims;
        world.run_as("jwt", |it| Ok(it.database())).is_ok()
    };
    // Each request fetches at most once.
    assert_eq!([opens(object! {}), opens(object! {})], [false, true]);
    assert_eq!(world.run(|it| it.key_from_secret("jwt")), Ok(Some(database)));

    let (now, ours) = (world.now().micros() / 1_000_000, audience.as_str().unwrap());
    for (changes, expected) in [
        (object! { exp: now + 60, nbf: now + 1, aud: array!["other", ours] }, true),
        (object! { exp: 1e300 }, true),
        (object! { exp: now }, false),
        (object! { exp: "never" }, false),
        (object! { nbf: now + 60 }, false),
        (object! { iss: "window" }, false),
        (object! { iss: Value::Null }, false),
        (object! { aud: array![ours, ours] }, false),
        (object! { aud: format!("{ours}yyynyyn") }, false),
        (object! { aud: "https://db.fauna.com/db/yyyyyyyyyyyyy" }, false),
    ] {
        assert_eq!(opens(changes.clone()), expected, "{changes:?}");
    }
    assert_eq!(provider.fetches.load(Ordering::Relaxed), 2);
}
