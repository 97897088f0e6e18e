//! Roles and their privileges.

use std::collections::HashMap;

use crate::Text;

/// What a secret or a function may do in its database.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    /// Everything, and acting as any role in any descendant database.
    Admin,
    /// Everything but keys, child databases, roles and access providers.
    Server,
    /// Reading what [`Role::Server`] can.
    ServerReadOnly,
    /// Nothing that touches a document.
    Client,
    /// What the `Role` document with this id grants.
    User(i64),
}

/// Something that a role may be allowed to do to a collection or a function.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Action {
    Read,
    ReadHistory,
    Create,
    /// Needed as well as [`Action::Create`].
    CreateWithId,
    Write,
    Delete,
    Call,
}

/// What a user role may do outright, by the name or alias of the resource.
#[derive(Debug, Default)]
pub(crate) struct Privileges(HashMap<Text, Vec<Action>>);

impl Role {
    /// The built-in role that keys and scoped secrets call `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "admin" => Some(Self::Admin),
            "server" => Some(Self::Server),
            "server-readonly" => Some(Self::ServerReadOnly),
            "client" => Some(Self::Client),
            _ => None,
        }
    }
}

impl Action {
    pub(crate) fn from_name(name: &str) -> Option<Self> {
        match name {
            "read" => Some(Self::Read),
            "history_read" => Some(Self::ReadHistory),
            "create" => Some(Self::Create),
            "create_with_id" => Some(Self::CreateWithId),
            "write" => Some(Self::Write),
            "delete" => Some(Self::Delete),
            "call" => Some(Self::Call),
            _ => None,
        }
    }
}

impl Privileges {
    pub(crate) fn add(&mut self, action: Action, resource: Text) {
        self.0.entry(resource).or_default().push(action);
    }

    pub(crate) fn grant(&self, action: Action, resource: &str) -> bool {
        self.0.get(resource).is_some_and(|actions| actions.contains(&action))
    }
}
