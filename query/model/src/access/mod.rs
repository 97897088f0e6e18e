//! Who the caller is, and what they may do.
//!
//! ```text
//! secret ─▶ session        a key, a token or a JWT, with a scope: a database, and perhaps an identity
//!        ─▶ admission      membership and providers' predicates: the roles
//!        ─▶ each action    the roles' rules: never, always, or when a predicate holds
//! ```
//!
//! All of it reads through the transaction, and nothing is remembered from one request to the next. So a change holds
//! for the first query that sees it, and a write cannot commit after a change to anything that allowed it.

mod admission;
mod audience;
mod hasher;
mod jwt;
mod login;
mod password;
mod role;
mod rules;
mod scope;
mod secret;
mod session;
mod ticket;

pub use admission::Standing;
pub use jwt::{JwtVerifier, Signature};
pub use password::{DEFAULT_PASSWORD_COST, PASSWORD_COSTS};
pub use role::Role;
pub use secret::Origin;
pub use session::Bearer;

pub(crate) use audience::{audience, global_id};
pub(crate) use password::is_bcrypt_hash;
pub(crate) use role::Action;
pub(crate) use rules::{Grant, Predicate, Resource, Rules};
pub(crate) use secret::{SecretHash, SecretKind, SecretName};
pub(crate) use session::Session;
pub(crate) use ticket::{Gate, Ticket};
