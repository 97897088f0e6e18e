//! Authentication.
//!
//! It reads through the transaction's own view, so the key and every ancestor database are in the read set: a write
//! cannot commit after the deletion of the key that allowed it.

use std::sync::Arc;

use super::{KeySecret, Role, SecretHash};
use crate::catalog::{database, key};
use crate::engine::Shared;
use crate::transaction::View;
use crate::{DatabaseId, Result, Schema, Stop};

/// An authenticated caller.
#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) database: DatabaseId,
    /// The role in force, which a function may change for the length of its call.
    pub(crate) role: Role,
    /// The id of the caller's key, if that is a document of `database`.
    pub(crate) key: Option<i64>,
    pub(crate) settings: database::Settings,
}

impl Session {
    /// The server itself, as an admin of `database`.
    pub(crate) fn internal(view: &mut View, shared: &Shared, database: DatabaseId) -> Result<(Self, Arc<Schema>)> {
        let settings = database::settings(view, database)?.ok_or(Stop::Unauthorized)?;
        let schema = shared.schemas.get(view, shared.language(), database)?;
        Ok((Self { database, role: Role::Admin, key: None, settings }, schema))
    }

    /// Checks `secret`, `secret:role` or `secret:child/grandchild:role`, and loads the schema of its database. The
    /// role is a built-in one, or `@role/name`.
    pub(crate) fn authenticate(view: &mut View, shared: &Shared, secret: &str) -> Result<(Self, Arc<Schema>)> {
        let (secret, scope) = secret.split_once(':').unwrap_or((secret, ""));
        let hash = SecretHash::of(secret);
        let (key, (mut database, own_role)) = if hash.matches(shared.root_hash.as_bytes()) && !secret.is_empty() {
            (None, (DatabaseId::ROOT, "admin".into()))
        } else {
            let key = KeySecret::parse(secret).ok_or(Stop::Unauthorized)?;
            (Some(key), key::grant(view, key, &hash)?.ok_or(Stop::Unauthorized)?)
        };
        if !scope.is_empty() && Role::from_name(&own_role) != Some(Role::Admin) {
            return Err(Stop::Unauthorized.into());
        }
        let (path, scoped_role) = scope.split_once(':').map_or((None, scope), |(path, name)| (Some(path), name));
        for child in path.into_iter().flat_map(|path| path.trim_end_matches('/').split('/')) {
            database = database::child(view, database, child)?.ok_or(Stop::Unauthorized)?;
        }
        let settings = database::settings(view, database)?.ok_or(Stop::Unauthorized)?;
        let schema = shared.schemas.get(view, shared.language(), database)?;
        let role = match scoped_role.strip_prefix("@role/") {
            // A key for a child database may name a role that the child lacks.
            _ if scope.is_empty() => schema.role(&own_role).or(Some(Role::Client)),
            Some(name) => schema.role(name).filter(|role| matches!(role, Role::User(_))),
            None => Role::from_name(scoped_role),
        };
        let key = key.filter(|key| key.home == database).map(|key| key.id);
        Ok((Self { database, role: role.ok_or(Stop::Unauthorized)?, key, settings }, schema))
    }
}
