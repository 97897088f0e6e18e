//! Documents and the catalog as FQL v4 sees and writes them.
//!
//! There is one stored form for both languages. A write from v4 is validated by v4's rules, put into that form, and then
//! takes the same way as any other, so privileges, constraints and indexes apply alike.
//!
//! | In v4 | Stored |
//! |---|---|
//! | `data.x` of a user's document | the field `x` |
//! | `instance` of a token or a credential | `document` |
//! | `database` of a key, `role` of a function | a name |
//! | a resource, a key's role, a lambda | as written |

mod error;
mod index;
mod index_rules;
mod rules;
mod validator;
mod view;
mod write;

pub use error::{V4Error, ValidationFailure};
pub use index::V4Index;

pub(super) use index::{V4Indexes, drop_indexes_of, write_index};
pub(crate) use view::stored_fields;
pub(crate) use write::separate;

use crate::{Object, Value};

/// The values of a field that may hold none, one, or an array of them.
fn each<'a>(fields: &'a Object, name: &str) -> &'a [Value] {
    fields.get(name).map_or(&[], |value| value.as_array().unwrap_or(std::slice::from_ref(value)))
}
