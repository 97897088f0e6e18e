//! The FQL v10 type checker.
//!
//! It runs a query on types in place of values. A literal gives its own type, a call gives what the
//! signature says, and a lambda is not looked into until something applies it to the types of its
//! arguments:
//!
//! ```text
//! Boat.all()                  Set<Boat>
//!     .map(.name)             map is (A => B) => Set<B>, and A is Boat. Applying `.name` to Boat
//!                             gives String, so B is String: Set<String>
//! ```
//!
//! So a lambda needs no annotations and may be used at several types, and there are no constraints
//! to solve. One that nothing applies is checked once, on unknown arguments.
//!
//! The checker refuses only what it can show to be wrong. Wherever it cannot decide, or a type
//! grows too large, or its fuel runs out, it answers `Any`, which fits everywhere. It leaves out on
//! purpose any proof that a lambda is right for all the arguments that it might be given.
//!
//! It knows no methods and no storage: it is given a [`Library`] of signatures and a [`Schema`].

mod checker;
mod display;
mod library;
mod lower;
mod schema;
mod types;

pub use checker::{Checked, Purpose, Signature, check, check_stored};
pub use library::{Library, Owner};
pub use schema::{Collection, Definition, FieldDefinition, Index, Schema, Term};
pub use types::Type;
