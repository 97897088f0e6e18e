//! Values, documents, the catalog, indexes and access control, shared by every query language.
#![allow(dead_code, unused_imports)]

mod id;
mod value;

pub use dunlin_kv::Timestamp;
pub use id::{CollectionId, DatabaseId, MAX_WORKERS};
pub use value::{
    Array, Date, MAX_VALUE_DEPTH, MAX_VALUE_PARTS, Object, Rank, Reference, RuntimeValue, Text, Time, Value,
};
