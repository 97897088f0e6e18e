//! Values, documents, the catalog, indexes and access control, shared by every query language.
//!
//! A front end hands [`Engine::run`] a function that evaluates a query against a [`Transaction`]. Everything that must
//! hold whatever the language is enforced behind that type: privileges, constraints, index upkeep, limits, isolation.
//! This crate knows no query language and no HTTP, and sees storage only through `dunlin_kv`.

mod access;
mod backup;
mod catalog;
mod collect;
pub mod detour;
mod document;
mod encoding;
mod engine;
mod error;
mod history;
mod id;
mod index;
mod language;
mod limits;
mod memory;
mod migration;
mod path;
mod stats;
mod transaction;
mod types;
mod value;

pub use access::{Bearer, DEFAULT_PASSWORD_COST, JwtVerifier, Origin, PASSWORD_COSTS, Role, Signature, Standing};
pub use backup::{Backup, Link, Outline, Place, Placed, Relocation, Restore, Survey};
pub use catalog::{
    Check, Collection, ComputedField, Function, IndexBuilder, Item, Schema, SchemaChange, SchemaHook, V4Error, V4Index,
    ValidationFailure, is_global_name,
};
pub use document::{Document, is_reserved_field};
pub use dunlin_kv::{Freshness, Timestamp};
pub use encoding::key::sort_key;
pub use encoding::parts::{Part, Parts};
pub use engine::{Engine, EngineConfig, MAX_REQUESTS, Outcome, RunOptions};
pub use error::{ConstraintFailure, Error, LanguageError, Result, SchemaProblem, Stop};
pub use history::{
    Audience, ChangePage, Channel, DocumentChange, Event, EventAction, History, HistoryOptions, LogPosition, Rewrite,
    Side, Subject, Watch,
};
pub use id::{CollectionId, DatabaseId, MAX_WORKERS};
pub use index::{Index, IndexField, IndexStatus};
pub use language::{Arguments, Call, Code, CodeKind, Dialect, Effect, Language, Limit};
pub use limits::{
    Limits, MAX_DATABASE_DEPTH, MAX_DOCUMENT_BYTES, MAX_INDEX_ENTRY_BYTES, MAX_TRANSACTION_BYTES, limits,
};
pub use memory::CountingAllocator;
pub use path::{Path, Step};
pub use stats::Stats;
pub use transaction::{
    Bound, Caller, Listing, Match, MatchScan, Proposal, Row, Scan, ScanOptions, Selection, Transaction, WriteMode,
};
pub use types::{FieldDefinition, FieldType, MAX_TYPE_DEPTH, ObjectType};
pub use value::{
    Array, CommitMicros, Date, MAX_VALUE_DEPTH, MAX_VALUE_PARTS, Object, Rank, Reference, RuntimeValue, Text, Time,
    V4Lambda, Value,
};
