//! Migrations: changing the type of a collection's documents without rewriting them.
//!
//! ```text
//! statements ──rewind──▶ edits ──evaluate backfills──▶ a stored migration ──on each read──▶ the present document
//! ```
//!
//! A definition lists *statements*, such as `move .title -> .name`. When it changes, the new statements are undone one
//! by one, starting from the new fields; they are sound if that leads to a type that the live documents fit. On the way
//! each statement becomes an *edit*, which knows the types and values that it needs. The edits of one change are kept
//! with the collection under its commit time, as a *migration*.
//!
//! A document records the last migration that it reflects. Reading it applies the later ones in memory, and its next
//! write stores the result. An index keeps its entries if no edit can have changed what it holds.

mod compare;
mod edit;
mod outline;
mod plan;
mod rewind;
mod statement;
mod stored;

use dunlin_kv::Timestamp;

pub(crate) use plan::plan;
pub(crate) use statement::Statement;

use crate::{Object, Path, SchemaProblem};
use edit::{Edit, Editor};

/// What one change of a definition does to documents.
#[derive(Debug)]
pub(crate) struct Migration {
    /// When it was committed.
    pub(crate) version: Timestamp,
    edits: Vec<Edit>,
}

impl Migration {
    pub(crate) fn apply(&self, fields: Object) -> Object {
        let mut editor = Editor::new(fields);
        self.edits.iter().for_each(|edit| editor.apply(edit));
        editor.finish()
    }

    /// Where the value at `path` was before, if it is sure to be the same value in every document.
    pub(crate) fn origin(&self, path: &Path) -> Option<Path> {
        match path.first_field()? {
            "id" | "ts" | "ttl" => Some(path.clone()),
            // `data` is every field at once, and a displaced value may land under a name that starts with `_`.
            name if name == "data" || name.starts_with('_') => None,
            _ => self.edits.iter().rev().try_fold(path.clone(), |path, edit| edit.origin(path)),
        }
    }
}

fn problem(path: Path, message: String, hint: Option<String>) -> SchemaProblem {
    SchemaProblem { item: None, path, span: None, message, hint }
}
