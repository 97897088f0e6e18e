//! From an uploaded schema to the one that is served.
//!
//! ```text
//! SDL ─ upload ─▶ Declarations ─┬─ import::design ─▶ collections, indexes and functions, with metadata
//!                      ▲        └─ served ─▶ the expanded schema, and how each of its fields is resolved
//!                      └───────── stored ◀── that metadata
//! ```
//!
//! As in Fauna, the metadata is the only record of an import. So deleting a function, or clearing its `data.gql`,
//! takes its field out of the API.

mod declarations;
mod directives;
pub(crate) mod metadata;
pub(crate) mod names;
pub(crate) mod operations;
mod relations;
mod served;
pub(crate) mod stored;
pub(crate) mod upload;

pub(crate) use declarations::{Declarations, Root};
pub(crate) use directives::Directives;
pub(crate) use relations::{Link, Relation, Relations};
pub(crate) use served::{Field, Lookup, ObjectType, Served, Shape, Source};
