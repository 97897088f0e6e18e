//! The values, types and errors of FQL v4, and the shape of its functions.
//!
//! v4 computes with the model's [`Value`](dunlin_model::Value). What the model has no kind for, such as a page or a
//! ref to a name that does not exist, is one of this crate's runtime values.

mod cast;
mod compare;
mod copier;
mod failure;
mod function;
mod kinds;
mod model_error;
mod reference;
mod types;
mod version;

pub use cast::{Cast, Number, OneOrMore};
pub use compare::{equals, plain, same, sort_key};
pub use copier::Copier;
pub use failure::{Error, Failure, IntoStep, Result, ValidationFailure};
pub use function::{Argument, ArgumentList, Arguments, Context, Function};
pub use kinds::{Action, Document, Event, Page, commit_micros, is_commit_micros, is_set};
pub use reference::{RefPath, Scoped, Unresolved, collection_ref, native_collection, native_name, reference_of};
pub use types::Type;
pub use version::ApiVersion;

/// Runs one level of a recursion, on a new stack if this one is nearly used up.
pub fn with_stack<T>(level: impl FnOnce() -> T) -> T {
    stacker::maybe_grow(64 << 10, 1 << 20, level)
}
