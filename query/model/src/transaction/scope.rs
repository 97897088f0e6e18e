//! Reading in other databases, as FQL v4's scoped references do.

use super::Transaction;
use crate::catalog::database;
use crate::{DatabaseId, Error, MAX_DATABASE_DEPTH, Result, Role};

impl Transaction {
    /// Runs `work` in `database`, which is the present one or a descendant. A descendant can only be read.
    ///
    /// Only a built-in role that reads documents may do so, and it can do no more there than here. References and scans
    /// mean nothing outside the database that they came from.
    pub fn within<T>(&mut self, database: DatabaseId, work: impl FnOnce(&mut Self) -> T) -> Result<T> {
        if database == self.database() {
            return Ok(work(self));
        }
        if !matches!(self.role(), Role::Admin | Role::Server | Role::ServerReadOnly) {
            return Err(Error::PermissionDenied);
        }
        self.visit(database, work)
    }

    /// [`Transaction::within`] for any caller, who is then held to its own role. It serves to look up names.
    pub fn visit<T>(&mut self, database: DatabaseId, work: impl FnOnce(&mut Self) -> T) -> Result<T> {
        if database == self.database() {
            return Ok(work(self));
        }
        let (settings, schema) = self.guarded(|this| {
            let home = this.catalog.home.as_ref().map_or(this.database(), |home| home.database());
            if let Some(schema) = this.catalog.home.clone().filter(|_| database == home) {
                return Ok((database::settings(&mut this.view, home)?.unwrap_or_default(), schema));
            }
            let is_descendant = this.ancestors(database)?.contains(&home);
            let settings = database::settings(&mut this.view, database)?.filter(|_| is_descendant);
            let settings = settings.ok_or(Error::PermissionDenied)?;
            Ok((settings, this.shared.schemas.get(&mut this.view, this.shared.language(), database)?))
        })?;
        let (outer_database, outer_home) = (self.database(), self.catalog.home.clone());
        self.catalog.home.get_or_insert_with(|| self.schema.clone());
        self.session.database = database;
        let settings = std::mem::replace(&mut self.session.settings, settings);
        let (schema, cache) = (std::mem::replace(&mut self.schema, schema), std::mem::take(&mut self.cache));
        let result = work(self);
        (self.session.database, self.session.settings) = (outer_database, settings);
        (self.schema, self.cache, self.catalog.home) = (schema, cache, outer_home);
        Ok(result)
    }

    /// The parent of `database`, unless that is the root or has been deleted.
    pub fn parent_of(&mut self, database: DatabaseId) -> Result<Option<DatabaseId>> {
        self.guarded(|this| database::parent(&mut this.view, database))
    }

    /// The databases that hold `database`, the nearest first.
    pub(crate) fn ancestors(&mut self, mut database: DatabaseId) -> Result<Vec<DatabaseId>> {
        let mut ancestors = Vec::new();
        while let Some(parent) = self.parent_of(database)?.filter(|_| ancestors.len() < MAX_DATABASE_DEPTH) {
            ancestors.push(parent);
            database = parent;
        }
        Ok(ancestors)
    }
}
