//! What the role in force may do.

use super::Transaction;
use crate::access::Action;
use crate::{CollectionId, Error, Function, Result, Role, Text};

/// The role to go back to when a function returns.
#[derive(Debug)]
#[must_use = "the function's role stays in force until this is given to `leave_function`"]
pub struct Caller(Role);

impl Transaction {
    /// Whether the caller may read the documents of `collection`.
    pub fn can_read(&self, collection: CollectionId) -> bool {
        // Code that may not read at all must fail in the same way for every caller.
        !self.sandbox.allows_reads()
            || self.allows(if self.is_history { Action::ReadHistory } else { Action::Read }, collection)
    }

    /// Says whether the query has itself chosen the read time, as opposed to resuming a page there, and returns the
    /// former setting. A user role needs `history_read` for such reads, in place of `read`.
    pub fn set_history(&mut self, is_history: bool) -> bool {
        std::mem::replace(&mut self.is_history, is_history)
    }

    /// Whether the caller may call `function`.
    pub fn can_call(&self, function: &Function) -> bool {
        self.sandbox.allows_reads()
            && match self.role() {
                Role::Admin | Role::Server => true,
                Role::ServerReadOnly | Role::Client => false,
                Role::User(role) => self.grants(role, Action::Call, &function.name, function.alias.as_ref()),
            }
    }

    /// Checks that the caller may call `function`, and takes on its role if it has one.
    pub fn enter_function(&mut self, function: &Function) -> Result<Caller> {
        if !self.can_call(function) {
            return Err(Error::PermissionDenied);
        }
        let caller = Caller(self.role());
        if let Some(name) = &function.role {
            self.session.role = self.schema.role(name).unwrap_or(Role::Client);
        }
        Ok(caller)
    }

    /// Goes back to the role that was in force before [`Transaction::enter_function`].
    pub fn leave_function(&mut self, caller: Caller) {
        self.session.role = caller.0;
    }

    pub(crate) fn acting_as<T>(&mut self, role: Role, work: impl FnOnce(&mut Self) -> T) -> T {
        let caller = std::mem::replace(&mut self.session.role, role);
        let result = work(self);
        self.session.role = caller;
        result
    }

    pub(super) fn allows(&self, action: Action, collection: CollectionId) -> bool {
        let is_for_servers =
            !collection.is_native() || matches!(collection, CollectionId::COLLECTION | CollectionId::FUNCTION);
        match self.role() {
            Role::Admin => true,
            Role::Server => is_for_servers,
            Role::ServerReadOnly => is_for_servers && matches!(action, Action::Read | Action::ReadHistory),
            Role::Client => false,
            Role::User(role) => self
                .schema
                .collection(collection)
                .is_some_and(|it| self.grants(role, action, &it.name, it.alias.as_ref())),
        }
    }

    fn grants(&self, role: i64, action: Action, name: &Text, alias: Option<&Text>) -> bool {
        let privileges = self.schema.privileges(role);
        privileges.is_some_and(|privileges| alias.into_iter().chain([name]).any(|name| privileges.grant(action, name)))
    }
}
