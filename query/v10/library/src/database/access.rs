//! Tokens and credentials, and what a query can learn of its own secret.

use dunlin_model::{Bearer, CollectionId, Object, Selection, Time, Value, WriteMode};
use dunlin_v10_runtime::{Call, Document, Effect, Example, Failure, Method, Result};

pub(super) static TOKEN_METHODS: &[Method] = &[Method {
    name: "byDocument",
    signature: "(document: { *: Any } | Null) => Set<A>",
    doc: "The tokens of `document`.",
    example: Example {
        query: "Token.create({ document: Plant.byId('1') })\nToken.byDocument(Plant.byId('1')).count()",
        result: "1",
    },
    body: tokens_of,
}];

pub(super) static CREDENTIAL_METHODS: &[Method] = &[Method {
    name: "byDocument",
    signature: "(document: { *: Any } | Null) => Ref<A>",
    doc: "The credential of `document`, which may not exist.",
    example: Example { query: "Credential.byDocument(Plant.byId('1')).exists()", result: "false" },
    body: credential_of,
}];

pub(super) static PASSWORD_METHODS: &[Method] = &[
    Method {
        name: "login",
        signature: "(secret: String) => Token",
        doc: "A new token for the credential's document. A wrong password fails with `invalid_secret`. The caller \
              needs `create` on `Token`.",
        example: Example {
            query: "Credential.create({ document: Plant.byId('1'), password: 'grey' }).login('grey').document.name",
            result: "'sage'",
        },
        body: login,
    },
    Method {
        name: "login",
        signature: "(secret: String, ttl: Time) => Token",
        doc: "The same, for a token that ends at `ttl`.",
        example: Example {
            query: "let credential = Credential.create({ document: Plant.byId('1'), password: 'grey' })\n\
                    credential.login('grey', Time('2999-01-01T00:00:00Z')).ttl?.year",
            result: "2999",
        },
        body: login,
    },
    Method {
        name: "verify",
        signature: "(secret: String) => Boolean",
        doc: "Whether `secret` is the password.",
        example: Example {
            query: "Credential.create({ document: Plant.byId('1'), password: 'grey' }).verify('green')",
            result: "false",
        },
        body: |call| Ok(verify(call)?.into()),
    },
];

pub(super) fn identity(call: &mut Call<'_>) -> Result<Value> {
    // An index entry must not depend on who wrote the document.
    call.check_effect("identity", Effect::Observation)?;
    Ok(call.transaction().identity().map_or_else(|| call.null_because("missing identity"), Value::from))
}

pub(super) fn token(call: &mut Call<'_>) -> Result<Value> {
    call.check_effect("token", Effect::Observation)?;
    Ok(match call.transaction().bearer().clone() {
        Bearer::Token(token) => token.into(),
        Bearer::Jwt(claims) => claims.into(),
        Bearer::Root | Bearer::Key(_) => call.null_because("no token"),
    })
}

fn tokens_of(call: &mut Call<'_>) -> Result<Value> {
    let owner: Document = call.argument("document")?;
    call.check_effect("byDocument", Effect::Read)?;
    let (index, terms) = (Some("byDocument".into()), vec![owner.reference().clone().into()]);
    Ok(call.documents(Selection { index, terms, ..Selection::all(CollectionId::TOKEN) }).into())
}

fn credential_of(call: &mut Call<'_>) -> Result<Value> {
    let owner: Document = call.argument("document")?;
    call.check_effect("byDocument", Effect::Read)?;
    let credential = call.transaction().credential_of(owner.reference())?;
    Ok(call.document(credential))
}

fn verify(call: &mut Call<'_>) -> Result<bool> {
    let (credential, password): (Document, &str) = (call.receiver()?, call.argument("secret")?);
    call.check_effect(call.name(), Effect::Read)?;
    Ok(call.transaction().verify_password(credential.reference(), password)?)
}

fn login(call: &mut Call<'_>) -> Result<Value> {
    let (credential, ttl): (Document, Option<Time>) = (call.receiver()?, call.optional("ttl")?);
    if !verify(call)? {
        return Err(Failure::new("invalid_secret", "Provided secret did not match."));
    }
    call.check_effect("create", Effect::Write)?;
    let token = call.write(|transaction| {
        let owner = transaction.get(credential.reference())?.map(|it| it.field("document")).transpose()?.flatten();
        let fields = Object::from_iter([("document", Value::from(owner)), ("ttl", ttl.into())]);
        transaction.create(CollectionId::TOKEN, &fields, WriteMode::Fields)
    })?;
    Ok(Document::minted(token).into())
}
