//! Each action, with each kind of secret, through each way of reaching a document.

use std::pin::Pin;
use std::sync::Arc;

use dunlin_kv::ReferenceStorage;
use dunlin_model::{JwtVerifier, Object, Signature};
use dunlin_v10::{Request, Service};
use serde_json::{Value, json};

use crate::session::{START, service_over};

const SCHEMA: &str = "
Collection.create({ name: 'User' })
Collection.create({ name: 'Note', indexes: { byText: { terms: [{ field: '.slot' }], values: [{ field: '.text' }] } } })
Collection.create({ name: 'Link', computed_fields: { target: { body: 'link => Note.byId(link.id)' } } })
Function.create({ name: 'fetch', body: 'id => Note.byId(id)' })
Function.create({ name: 'fetchAsServer', role: 'server', body: 'id => Note.byId(id)' })
Function.create({ name: 'echo', body: 'owner => owner' })
let common = [
  { resource: 'Link', actions: { read: true } },
  { resource: 'fetch', actions: { call: true } },
  { resource: 'fetchAsServer', actions: { call: true } }
]
let own = 'note => note.owner == \"ann\"'
Role.create({ name: 'idle', privileges: common })
Role.create({ name: 'reader', privileges: common.append({ resource: 'Note', actions: { read: true } }) })
Role.create({ name: 'owner', membership: { resource: 'User', predicate: '(.name == \"ann\")' }, privileges: common.concat([
  { resource: 'Note', actions: {
    read: own, history_read: own, create: own, create_with_id: own, delete: own, write: '(note, _) => note.owner == \"ann\"'
  } },
  { resource: 'echo', actions: { call: 'owner => owner == \"ann\"' } }
]) })
AccessProvider.create({ name: 'door', issuer: 'door', jwks_uri: 'https://door.invalid/keys', roles: [
  'idle', { role: 'owner', predicate: '(.sub == \"ann\")' }
] }).audience";

const DATA: &str = "
User.create({ id: '1', name: 'ann' })
User.create({ id: '2', name: 'bob' })
[[1, 'ann'], [2, 'bob']].forEach(pair => {
  let note = Note.create({ id: pair[0], slot: pair[0], owner: pair[1], text: 'private' })
  Link.create({ id: pair[0], note: note })
})";

/// Expressions for the note `@`, which give null if it is out of sight. `CURSOR` is the root's, to that note.
const WAYS: &[&str] = &[
    "Note.byId(@)",
    "Note.all().firstWhere(.id == ID(@))",
    "Note.all({ from: @, to: @ }).reverse().first()",
    "Note.byText(@).first()",
    "Link.byId(@)?.note",
    "Link.byId(@)?.target",
    "fetch(@)",
    "fetchAsServer(@)",
    "Set.paginate('CURSOR').data.first()",
];

/// What a caller may do to a note of Ann's, and to one of Bob's.
#[derive(Clone, Copy)]
struct Rights {
    read: [bool; 2],
    history: [bool; 2],
    change: [bool; 2],
    call: [bool; 2],
    /// Whether the ways through functions are open.
    calls_functions: bool,
}

const ALL: Rights =
    Rights { read: [true; 2], history: [true; 2], change: [true; 2], call: [true; 2], calls_functions: true };
const NONE: Rights = Rights { read: [false; 2], history: [false; 2], change: [false; 2], call: [false; 2], ..ALL };
const OWN: Rights =
    Rights { read: [true, false], history: [true, false], change: [true, false], call: [true, false], ..ALL };
const READER: Rights = Rights { read: [true; 2], ..NONE };
const READ_ONLY: Rights = Rights { history: [true; 2], calls_functions: false, ..READER };

/// Queries that give a secret.
const SECRETS: &[(&str, Rights)] = &[
    ("'root'", ALL),
    ("Key.create({ role: 'admin' }).secret", ALL),
    ("Key.create({ role: 'server' }).secret", ALL),
    ("Key.create({ role: 'server-readonly' }).secret", READ_ONLY),
    ("Key.create({ role: 'client' }).secret", NONE),
    ("Key.create({ role: 'reader' }).secret", READER),
    ("Key.create({ role: 'owner' }).secret", OWN),
    ("Key.create({ role: ['idle', 'owner'] }).secret", OWN),
    ("Token.create({ document: User(1) }).secret", OWN),
    ("Token.create({ document: User(2) }).secret", NONE),
    ("Credential.create({ document: User(1), password: 'word' }).login('word').secret", OWN),
    ("'root:server-readonly'", READ_ONLY),
    ("'root:@role/idle'", NONE),
    ("Key.create({ role: 'admin' }).secret + ':@role/owner'", OWN),
    ("Key.create({ role: 'server' }).secret + ':@doc/User/1'", OWN),
    ("'root:@doc/User/2'", NONE),
    ("'jwt.ann'", OWN),
    ("'jwt.bob'", NONE),
];

/// Takes `jwt.NAME` for a signed JWT about `NAME`.
struct Trusting {
    audience: String,
}

impl JwtVerifier for Trusting {
    fn claims(&self, jwt: &str) -> Option<Object> {
        let claims = [("iss", "door"), ("aud", &self.audience), ("sub", jwt.strip_prefix("jwt.")?)];
        Some(claims.into_iter().map(|(name, value)| (name, dunlin_model::Value::from(value))).collect())
    }

    fn signature(&self, _: &str, _: &str) -> Signature {
        Signature::Valid
    }

    fn fetch_keys<'a>(&'a self, _: &'a str) -> Pin<Box<dyn Future<Output = ()> + Send + 'a>> {
        Box::pin(async {})
    }

    fn allows_plain_http(&self) -> bool {
        false
    }
}

async fn reply(service: &Service, secret: &str, query: &str) -> Value {
    let body = json!({ "query": query }).to_string().into();
    let request = Request { secret: secret.into(), body, typecheck: Some(false), ..Request::default() };
    serde_json::from_slice(&service.query(request).await.body).expect("a reply is JSON")
}

async fn text(service: &Service, query: &str) -> String {
    let reply = reply(service, "root", query).await;
    reply["data"].as_str().unwrap_or_else(|| panic!("{query}: {reply}")).to_owned()
}

/// Whether `test` is true for `secret`. Nothing is committed, and a refusal must not show the note.
async fn succeeds(service: &Service, secret: &str, test: &str) -> bool {
    let reply = reply(service, secret, &format!("abort({{ {test} }})")).await;
    let error = &reply["error"];
    assert!(matches!(error["code"].as_str(), Some("abort" | "permission_denied" | "null_value")), "{test}: {reply}");
    assert!(!error["message"].to_string().contains("private"), "{test}: {reply}");
    error["abort"] == true
}

#[tokio::test]
async fn each_secret_has_its_rights_and_no_more() {
    let service = service_over(Arc::new(ReferenceStorage::new(START)));
    let audience = text(&service, SCHEMA).await;
    service.engine().set_jwt_verifier(Arc::new(Trusting { audience }));
    text(&service, &format!("{DATA}\n''")).await;
    // The notes have a past only after a later commit.
    text(&service, "User.create({}).id").await;

    for (source, rights) in SECRETS {
        let secret = text(&service, source).await;
        for (note, owner) in ["ann", "bob"].into_iter().enumerate() {
            let id = (note + 1).to_string();
            let cursor = text(&service, &format!("[0].toSet().concat(Note.byText({id})).paginate(1).after")).await;
            let (read, change) = (rights.read[note], rights.change[note]);
            let mut tests = vec![
                ("Note.all().count() > @ - 1".to_owned(), read),
                ("Note.byText(@).map(.text).toArray() == ['private']".to_owned(), read),
                ("Note.where(.slot == @).nonEmpty()".to_owned(), read),
                (
                    "at (Time.now().subtract(1, 'microsecond')) { Note.byId(@).exists() }".to_owned(),
                    rights.history[note],
                ),
                (
                    "at (Time.now().subtract(1, 'microsecond')) { Note.all().any(.slot == @) }".to_owned(),
                    rights.history[note],
                ),
                (format!("Note.create({{ owner: '{owner}' }}); true"), change),
                (format!("Note.create({{ id: 9, owner: '{owner}' }}); true"), change),
                (format!("echo('{owner}'); true"), rights.call[note]),
            ];
            for way in WAYS {
                let is_open = rights.calls_functions || !way.starts_with("fetch");
                tests.push((format!("{way}?.text == 'private'"), is_open && read));
                tests.push((format!("Object.values({way}!).includes('private')"), is_open && read));
                for action in ["update({ seen: true })", "replace({})", "delete()"] {
                    tests.push((format!("{way}!.{action}; true"), is_open && change));
                }
            }
            for (test, expected) in tests {
                let test = test.replace('@', &id).replace("CURSOR", &cursor);
                assert_eq!(succeeds(&service, &secret, &test).await, expected, "{source}: {test}");
            }
        }
    }
}
