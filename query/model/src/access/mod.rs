//! Who the caller is, and what they may do.

mod role;
mod secret;
mod session;

pub use role::Role;
pub use secret::Origin;

pub(crate) use role::{Action, Privileges};
pub(crate) use secret::{KeySecret, SecretHash};
pub(crate) use session::Session;
