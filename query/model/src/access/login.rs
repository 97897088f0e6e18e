//! From passwords to tokens, and from secrets back to their documents.
//!
//! v10 logs in through a `Credential` that the caller may read, with the caller's right to create tokens. In v4 the
//! password is the only right that is needed.

use super::jwt::Claimed;
use super::{Action, Bearer, Role, SecretHash, SecretName};
use crate::catalog::{bearer, credential, token};
use crate::{
    CollectionId, ConstraintFailure, Document, Error, Object, Reference, Result, Text, Transaction, Value, WriteMode,
};

impl Transaction {
    /// The credential of `document`. Its id is [`Reference::NO_ID`] if the caller can see none.
    pub fn credential_of(&mut self, document: &Reference) -> Result<Reference> {
        let found = token::owned_by(self, CollectionId::CREDENTIAL, document)?.pop();
        Ok(found.unwrap_or(Reference::new(CollectionId::CREDENTIAL, Reference::NO_ID)))
    }

    /// Whether `password` is that of `credential`, which the caller must be able to read.
    pub fn verify_password(&mut self, credential: &Reference, password: &str) -> Result<bool> {
        self.hashed_password(credential)?.map_or(Ok(false), |hash| self.password_matches(password, hash))
    }

    /// The bcrypt hash in `credential`, which the caller must be able to read.
    pub fn hashed_password(&mut self, credential: &Reference) -> Result<Option<Text>> {
        let is_credential = credential.collection == CollectionId::CREDENTIAL;
        if !is_credential || self.get_written(credential)?.is_none() && self.get(credential)?.is_none() {
            return Ok(None);
        }
        self.stored_hash(credential)
    }

    /// Whether `password` is the present one of `document`. It needs no privilege.
    pub fn identify(&mut self, document: &Reference, password: &str) -> Result<bool> {
        let (read_time, is_history) = (self.set_read_time(None), self.set_history(false));
        let result = self.acting_as(Role::Server, |this| {
            let credential = this.credential_of(document)?;
            this.verify_password(&credential, password)
        });
        self.set_read_time(read_time);
        self.set_history(is_history);
        result
    }

    /// A new token for `document` with these further `fields`, if `password` is right. It needs no privilege.
    pub fn login(&mut self, document: &Reference, password: &str, fields: &Object) -> Result<Option<Reference>> {
        if !self.identify(document, password)? {
            return Ok(None);
        }
        let chosen = ["ttl", "data"].into_iter().filter_map(|name| Some((name, fields.get(name)?.clone())));
        let fields = chosen.chain([("document", document.clone().into())]).collect();
        self.acting_as(Role::Server, |this| this.create(CollectionId::TOKEN, &fields, WriteMode::Fields)).map(Some)
    }

    /// Deletes the caller's token, or every token of their identity. False if they have no such thing.
    pub fn logout(&mut self, everywhere: bool) -> Result<bool> {
        self.acting_as(Role::Server, |this| {
            let tokens = match (this.identity(), this.bearer()) {
                (Some(identity), _) if everywhere => token::owned_by(this, CollectionId::TOKEN, &identity)?,
                (_, Bearer::Token(token)) => vec![token.clone()],
                _ => return Ok(false),
            };
            for token in tokens {
                if this.get(&token)?.is_some() {
                    this.delete(&token)?;
                }
            }
            Ok(true)
        })
    }

    /// Applies v4's `credentials` to `document`. That the transaction has written the document is the right to do so.
    pub fn set_credentials(&mut self, document: &Reference, credentials: &Object) -> Result<()> {
        if self.get_written(document)?.is_none() {
            return Err(Error::PermissionDenied);
        }
        let names = ["password"].into_iter().chain(credential::may_import(self.role()).then_some("hashed_password"));
        let given = names.filter_map(|name| Some((name, credentials.get(name)?.clone())));
        let fields: Object = given.chain([("document", document.clone().into())]).collect();
        let is_removal = credentials.get("password").is_some_and(Value::is_null);
        self.acting_as(Role::Server, |this| match this.credential_of(document)? {
            credential if credential.id == Reference::NO_ID && is_removal => Ok(()),
            credential if credential.id == Reference::NO_ID => {
                this.create(credential.collection, &fields, WriteMode::Fields).map(drop)
            }
            credential if is_removal => this.delete(&credential),
            credential => this.update(&credential, &fields, WriteMode::Fields),
        })
    }

    /// v4's rule for changing the password in `credential`: a user role must know the `current` one.
    pub fn confirm_password(&mut self, credential: &Reference, current: Option<&str>) -> Result<()> {
        if !self.allows(Action::Write, CollectionId::CREDENTIAL) {
            return Err(Error::PermissionDenied);
        }
        let Some(hash) = self.stored_hash(credential)?.filter(|_| !credential::may_import(self.role())) else {
            return Ok(());
        };
        if current.map_or(Ok(false), |current| self.password_matches(current, hash))? {
            return Ok(());
        }
        let failures = vec![ConstraintFailure::at("current_password", "Invalid password.")];
        Err(Error::Constraint { message: format!("Failed to update Credential with id {}.", credential.id), failures })
    }

    /// The key or token of this database that has `secret`, if the caller may read it; or, for a JWT, the child
    /// database whose provider signed it.
    pub fn key_from_secret(&mut self, secret: &str) -> Result<Option<Reference>> {
        self.guarded(|this| {
            let Some(name) = SecretName::parse(secret) else { return this.database_of_jwt(secret) };
            let is_found = name.home == this.database()
                && bearer::find(&mut this.view, name, &SecretHash::of(secret))?.is_some()
                && this.may_read(&name.reference())?;
            Ok(is_found.then(|| name.reference()))
        })
    }

    fn database_of_jwt(&mut self, jwt: &str) -> Result<Option<Reference>> {
        let (shared, ticket) = (self.shared.clone(), self.access.ticket.clone());
        let Some(claimed) = Claimed::read(&shared, jwt, self.snapshot_time()) else { return Ok(None) };
        let child = Reference::new(CollectionId::DATABASE, claimed.database.0.cast_signed());
        let Some(child) = self.get(&child)?.as_ref().map(Document::reference) else { return Ok(None) };
        let schema = shared.schemas.get(&mut self.view, shared.language(), claimed.database)?;
        Ok(claimed.provider(&shared, &ticket, &schema)?.map(|_| child))
    }

    fn stored_hash(&mut self, credential: &Reference) -> Result<Option<Text>> {
        self.guarded(|this| this.live(credential)?.map_or(Ok(None), |stored| credential::hash(&stored)))
    }
}
