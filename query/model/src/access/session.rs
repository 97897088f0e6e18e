//! Authentication.
//!
//! It reads through the transaction's own view, so the key and every ancestor database are in the read set: a write
//! cannot commit after the deletion of the key that allowed it.

use std::sync::Arc;

use super::scope::{Persona, Scope};
use super::{Role, SecretHash, SecretKind, SecretName, Ticket, jwt};
use crate::catalog::{bearer, database, key, token};
use crate::engine::Shared;
use crate::transaction::View;
use crate::{CollectionId, DatabaseId, Document, Object, Reference, Result, Schema, Stop, Time, Value};

/// An authenticated caller.
#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) database: DatabaseId,
    /// The role in force, which a function may change for the length of its call.
    pub(crate) role: Role,
    pub(crate) settings: database::Settings,
    /// The ids of the roles that [`Role::Granted`] stands for.
    pub(crate) roles: Vec<i64>,
    pub(crate) identity: Option<Reference>,
    pub(crate) bearer: Bearer,
    /// The id of the access provider that vouches for a JWT.
    pub(super) provider: Option<i64>,
    pub(super) expiry: Option<Time>,
}

/// What a caller has presented.
#[derive(Debug, Clone, PartialEq)]
pub enum Bearer {
    /// The root secret.
    Root,
    /// A key's secret, with its document unless that is in an ancestor database.
    Key(Option<Reference>),
    /// The secret of this token.
    Token(Reference),
    /// A JWT with these claims.
    Jwt(Object),
}

type Opened = (Session, Arc<Schema>);

impl Session {
    /// The server itself, as an admin of `database`.
    pub(crate) fn internal(view: &mut View, shared: &Shared, database: DatabaseId) -> Result<Opened> {
        Self::with_role(view, shared, database, &"admin".into(), "")
    }

    /// Checks the secret of `ticket`, and loads the schema of its database. The roles that come from an identity or
    /// a provider are left to admission, which needs a transaction.
    pub(crate) fn authenticate(view: &mut View, shared: &Shared, ticket: &Ticket) -> Result<Opened> {
        let (secret, scope) = ticket.secret.split_once(':').unwrap_or((&ticket.secret, ""));
        let hash = SecretHash::of(secret);
        if hash.matches(shared.root_hash.as_bytes()) && !secret.is_empty() {
            return Self::with_role(view, shared, DatabaseId::ROOT, &"admin".into(), scope);
        }
        match SecretName::parse(secret) {
            Some(name) => {
                let (name, document) = bearer::follow(view, name, &hash)?.ok_or(Stop::Unauthorized)?;
                match name.kind {
                    SecretKind::Key => Self::of_key(view, shared, name.home, &document, scope),
                    // As in Fauna, a scope means nothing to a token.
                    SecretKind::Token => Self::of_token(view, shared, name.home, &document),
                }
            }
            None if scope.is_empty() => jwt::authenticate(view, shared, ticket, secret),
            None => Err(Stop::Unauthorized.into()),
        }
    }

    /// A session in `database` that may do nothing yet.
    pub(super) fn open(view: &mut View, shared: &Shared, database: DatabaseId) -> Result<Opened> {
        let settings = database::settings(view, database)?.ok_or(Stop::Unauthorized)?;
        let schema = shared.schemas.get(view, shared.language(), database)?;
        let (roles, identity, provider, expiry) = Default::default();
        let (role, bearer) = (Role::Granted, Bearer::Root);
        Ok((Self { database, role, settings, roles, identity, bearer, provider, expiry }, schema))
    }

    fn of_key(view: &mut View, shared: &Shared, home: DatabaseId, document: &Document, scope: &str) -> Result<Opened> {
        let (child, role) = key::grant(document)?;
        let (session, schema) = Self::with_role(view, shared, child.unwrap_or(home), &role, scope)?;
        let bearer = Bearer::Key((session.database == home).then(|| document.reference()));
        Ok((Self { bearer, expiry: document.ttl(), ..session }, schema))
    }

    fn of_token(view: &mut View, shared: &Shared, home: DatabaseId, document: &Document) -> Result<Opened> {
        let (session, schema) = Self::open(view, shared, home)?;
        let (identity, bearer) = (token::owner(document)?, Bearer::Token(document.reference()));
        Ok((Self { identity: Some(identity), bearer, expiry: document.ttl(), ..session }, schema))
    }

    /// The session of a secret that has `role`, as a key's field gives it, in `database`.
    fn with_role(
        view: &mut View,
        shared: &Shared,
        mut database: DatabaseId,
        role: &Value,
        scope: &str,
    ) -> Result<Opened> {
        let built_in = role.as_str().and_then(Role::from_name);
        if scope.is_empty() {
            let (mut session, schema) = Self::open(view, shared, database)?;
            match built_in {
                Some(built_in) => session.role = built_in,
                None => session.take_roles(&schema, role),
            }
            return Ok((session, schema));
        }
        let scope = Scope::parse(scope).filter(|scope| scope.is_open_to(built_in)).ok_or(Stop::Unauthorized)?;
        for child in scope.descent() {
            database = database::child(view, database, child)?.ok_or(Stop::Unauthorized)?;
        }
        let (mut session, schema) = Self::open(view, shared, database)?;
        match scope.persona {
            Persona::BuiltIn(role) => session.role = role,
            Persona::Role(name) => {
                session.role = Role::User(user_role(&schema, &name.into()).ok_or(Stop::Unauthorized)?)
            }
            Persona::Document(collection, id) => {
                session.identity = Some(Reference::new(schema.lookup(collection).ok_or(Stop::Unauthorized)?.id, id));
            }
        }
        Ok((session, schema))
    }

    /// A key for a child database may name roles that the child lacks. They grant nothing.
    fn take_roles(&mut self, schema: &Schema, roles: &Value) {
        match roles.as_array() {
            Some(roles) => self.roles = roles.iter().filter_map(|role| user_role(schema, role)).collect(),
            None => self.role = user_role(schema, roles).map_or(Role::Client, Role::User),
        }
    }
}

/// The id of the user role that a name or a reference means.
pub(super) fn user_role(schema: &Schema, role: &Value) -> Option<i64> {
    let item = match role {
        Value::Reference(role) if role.collection == CollectionId::ROLE => schema.item_by_id(role.collection, role.id),
        _ => schema.item(CollectionId::ROLE, role.as_str()?),
    };
    item.map(|item| item.reference.id)
}
