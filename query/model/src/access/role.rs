//! Roles and actions.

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
    /// What any of the secret's user roles grants: those of its identity, its access provider or its key.
    Granted,
    /// What a predicate has: reading the present as [`Role::Server`] does, and calling functions.
    Predicate,
}

/// Something that a role may be allowed to do to a collection, an index or a function.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Action {
    Read,
    ReadHistory,
    /// Seeing the entries of a v4 set, whether or not their documents may be read.
    ReadUnrestricted,
    Create,
    /// In v10, needed as well as [`Action::Create`].
    CreateWithId,
    Write,
    WriteHistory,
    Delete,
    Call,
}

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
            "unrestricted_read" => Some(Self::ReadUnrestricted),
            "create" => Some(Self::Create),
            "create_with_id" => Some(Self::CreateWithId),
            "write" => Some(Self::Write),
            "history_write" => Some(Self::WriteHistory),
            "delete" => Some(Self::Delete),
            "call" => Some(Self::Call),
            _ => None,
        }
    }
}
