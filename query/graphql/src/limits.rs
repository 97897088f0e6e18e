//! Bounds on schemas, requests and replies.

/// The most types in a schema, not counting the generated ones.
pub(crate) const MAX_TYPES: usize = 2048;

/// The most fields of one type, or arguments of one field. Finding a relation's other end looks at each.
pub(crate) const MAX_TYPE_FIELDS: usize = 1024;

/// The most fields in a schema, those of `Query` and `Mutation` included.
pub(crate) const MAX_SCHEMA_FIELDS: usize = 32_768;

/// The most lists around a type.
pub(crate) const MAX_LIST_DEPTH: usize = 8;

/// The longest text of a query. Larger data belongs in variables.
pub(crate) const MAX_QUERY_BYTES: usize = 1 << 20;

/// The deepest nesting of selections, where a fragment is a level too. It also bounds nesting in any text.
pub(crate) const MAX_DEPTH: usize = 64;

/// The most selections in a query, with a fragment's counted wherever it is spread.
pub(crate) const MAX_SELECTIONS: usize = 50_000;

/// The most variables of one operation. Validating a use looks at each.
pub(crate) const MAX_VARIABLES: usize = 4096;

/// The deepest nesting of an argument: that of JSON variables inside the deepest literal.
pub(crate) const MAX_INPUT_DEPTH: usize = 128 + MAX_DEPTH;

/// The most values in a request's arguments, and in its reply. Each 64 bytes of text count as one more.
pub(crate) const MAX_VALUES: usize = 1 << 22;

/// The size of a page, unless the request gives another.
pub(crate) const DEFAULT_PAGE_SIZE: usize = 50;

/// The most errors in one reply.
pub(crate) const MAX_ERRORS: usize = 20;

/// How many bytes of text count as one value.
pub(crate) const BYTES_PER_VALUE: usize = 64;
