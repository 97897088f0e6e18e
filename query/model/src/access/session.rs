//! Authentication.
//!
//! It reads through the transaction's own view, so the key and every ancestor database are in the read set: a write
//! cannot commit after the deletion of the key that allowed it.

use super::{KeySecret, Role, SecretHash};
use crate::catalog::{database, key};
use crate::transaction::View;
use crate::{DatabaseId, Result, Stop};

/// An authenticated caller.
#[derive(Debug)]
pub(crate) struct Session {
    pub(crate) database: DatabaseId,
    pub(crate) role: Role,
    /// The id of the caller's key, if that is a document of `database`.
    pub(crate) key: Option<i64>,
    pub(crate) settings: database::Settings,
}

impl Session {
    /// Checks `secret`, `secret:role` or `secret:child/grandchild:role`.
    pub(crate) fn authenticate(view: &mut View, root: &SecretHash, secret: &str) -> Result<Self> {
        let (secret, scope) = secret.split_once(':').unwrap_or((secret, ""));
        let hash = SecretHash::of(secret);
        let (key, (mut database, mut role)) = if hash.matches(root.as_bytes()) && !secret.is_empty() {
            (None, (DatabaseId::ROOT, Role::Admin))
        } else {
            let key = KeySecret::parse(secret).ok_or(Stop::Unauthorized)?;
            (Some(key), key::grant(view, key, &hash)?.ok_or(Stop::Unauthorized)?)
        };
        if !scope.is_empty() {
            let (path, name) = scope.split_once(':').map_or((None, scope), |(path, name)| (Some(path), name));
            role = Role::from_name(name).filter(|_| role == Role::Admin).ok_or(Stop::Unauthorized)?;
            for child in path.into_iter().flat_map(|path| path.trim_end_matches('/').split('/')) {
                database = database::child(view, database, child)?.ok_or(Stop::Unauthorized)?;
            }
        }
        let settings = database::settings(view, database)?.ok_or(Stop::Unauthorized)?;
        Ok(Self { database, role, key: key.filter(|key| key.home == database).map(|key| key.id), settings })
    }
}
