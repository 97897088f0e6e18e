//! Passwords, tokens and the caller's identity.

use dunlin_model::{Bearer, CollectionId, Object, Reference, ScanOptions, Selection, Value};
use dunlin_v4_values::{ApiVersion, Arguments, Failure, RefPath, Result, ValidationFailure};

use super::reads::Identifier;
use super::{Form, Ref};
use crate::Evaluator;

pub(super) static FORMS: &[Form] = &[
    Form::write(&["login", "params"], login),
    Form::write(&["logout"], |evaluator, arguments| {
        let everywhere = arguments.only()?;
        Ok(evaluator.in_the_present(|it| it.transaction.logout(everywhere))?.into())
    }),
    Form::read(&["identify", "password"], identify),
    Form::read(&["key_from_secret"], key_from_secret),
    Form::read(&["identity"], identity),
    Form::read(&["has_identity"], has_identity),
    Form::read(&["current_identity"], identity).since(ApiVersion::V4),
    Form::read(&["has_current_identity"], has_identity).since(ApiVersion::V4),
    Form::read(&["current_token"], |evaluator, arguments| {
        arguments.only::<()>()?;
        evaluator.token().ok_or_else(|| Failure::new("invalid token", "Token metadata is not accessible."))
    })
    .since(ApiVersion::V4),
    Form::pure(&["has_current_token"], |evaluator, arguments| {
        evaluator.check_observation()?;
        arguments.only::<()>().map(|()| evaluator.token().is_some().into())
    })
    .since(ApiVersion::V4),
];

fn identity(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    arguments.only::<()>()?;
    evaluator.identity().ok_or_else(|| Failure::new("missing identity", "Authentication does not contain an identity"))
}

fn has_identity(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    arguments.only::<()>().map(|()| evaluator.identity().is_some().into())
}

/// Whose password is meant. An old password must not work under `At`, so this looks at the present.
fn holder(evaluator: &mut Evaluator, identifier: Identifier, key: &str) -> Result<Option<Reference>> {
    let found = evaluator.in_the_present(|evaluator| evaluator.identified(identifier, key))?;
    Ok(found.filter(|it| it.database.is_none()).map(|it| it.reference))
}

fn identify(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (identifier, password): (Identifier, &str) = arguments.cast()?;
    let Some(holder) = holder(evaluator, identifier, "identify")? else { return Ok(false.into()) };
    Ok(evaluator.in_the_present(|it| it.transaction.identify(&holder, password))?.into())
}

fn login(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (identifier, params): (Identifier, &Object) = arguments.cast()?;
    let failed = || {
        Failure::worded("authentication failed", |version| {
            format!("The {} was not found or provided password was incorrect.", version.document_word())
        })
    };
    let holder = holder(evaluator, identifier, "login")?.ok_or_else(failed)?;
    let password = match params.get("password") {
        Some(Value::String(password)) => password,
        None | Some(Value::Null) => return Err(failed()),
        Some(other) => {
            let description = format!("Invalid type {}, expected type String.", dunlin_v4_values::Type::of(other));
            let field = vec!["password".to_owned()];
            return Err(Failure::validation(&[ValidationFailure { field, code: "invalid type", description }]));
        }
    };
    let fields = ["data", "ttl"].into_iter().filter_map(|name| Some((name, params.get(name)?.clone())));
    let fields = evaluator.storable(&fields.collect())?;
    let token = evaluator.writer()?.login(&holder, password, &fields)?;
    evaluator.written(&token.ok_or_else(failed)?, true)
}

fn key_from_secret(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let secret: &str = arguments.only()?;
    match evaluator.transaction.key_from_secret(secret)? {
        Some(database) if database.collection == CollectionId::DATABASE => {
            Ok(Object::from_iter([("database", database.into())]).into())
        }
        Some(key) => evaluator.get(&Ref::new(None, key)),
        None => Err(Failure::new("instance not found", format!("No key found for secret {secret}."))),
    }
}

impl Evaluator<'_> {
    fn identity(&self) -> Option<Value> {
        match self.transaction.bearer() {
            Bearer::Jwt(claims) => claims.get("sub").cloned(),
            _ => self.transaction.identity().map(Value::from),
        }
    }

    fn token(&self) -> Option<Value> {
        match self.transaction.bearer() {
            Bearer::Root | Bearer::Key(None) => None,
            Bearer::Key(Some(reference)) | Bearer::Token(reference) => Some(reference.clone().into()),
            Bearer::Jwt(claims) => Some(claims.clone().into()),
        }
    }

    /// The document of the collection at `path` that is the caller's own.
    pub(crate) fn own_ref(&mut self, path: &RefPath) -> Result<Value> {
        self.check_observation()?;
        let collection =
            Ref::of(&self.resolve(path)?).filter(|it| it.database.is_none()).and_then(|it| it.as_collection());
        let own = match (collection, self.transaction.identity(), self.transaction.bearer()) {
            (Some(CollectionId::TOKEN), _, Bearer::Token(token)) => Some(token.clone()),
            (Some(CollectionId::CREDENTIAL), Some(identity), _) => self.credential_of(identity)?,
            (collection, identity, _) => identity.filter(|identity| Some(identity.collection) == collection),
        };
        own.map(Value::from).ok_or_else(|| crate::wire::invalid("Invalid ref."))
    }

    fn credential_of(&mut self, identity: Reference) -> Result<Option<Reference>> {
        let all = Selection::all(CollectionId::CREDENTIAL);
        let selection = Selection { index: Some("byDocument".into()), terms: vec![identity.into()], ..all };
        let mut scan = self.transaction.scan(&selection, ScanOptions::default())?;
        Ok(scan.next(self.transaction)?.map(|row| row.reference()))
    }
}
