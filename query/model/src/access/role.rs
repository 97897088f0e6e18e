//! The built-in roles.

use crate::CollectionId;

/// What a secret may do in its database.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Role {
    /// Everything, and acting as any role in any descendant database.
    Admin,
    /// Everything but keys and child databases.
    Server,
    /// Reading what [`Role::Server`] can.
    ServerReadOnly,
    /// Nothing that touches a document.
    Client,
}

impl Role {
    /// The role that keys and scoped secrets call `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        match name {
            "admin" => Some(Self::Admin),
            "server" => Some(Self::Server),
            "server-readonly" => Some(Self::ServerReadOnly),
            "client" => Some(Self::Client),
            _ => None,
        }
    }

    pub(crate) fn can_read(self, collection: CollectionId) -> bool {
        match self {
            Self::Admin => true,
            Self::Server | Self::ServerReadOnly => !collection.is_native() || collection == CollectionId::COLLECTION,
            Self::Client => false,
        }
    }

    pub(crate) fn can_write(self, collection: CollectionId) -> bool {
        self != Self::ServerReadOnly && self.can_read(collection)
    }
}
