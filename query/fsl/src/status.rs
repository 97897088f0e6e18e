//! Whether a staged schema can be committed.

use std::fmt::Write;

use dunlin_model::{IndexStatus, Schema};

/// How a database's staged schema stands.
#[derive(Debug)]
pub struct Status {
    /// `none`, `pending`, `ready` or `failed`.
    pub state: &'static str,
    /// The indexes that it waits for, by collection.
    pub pending: String,
}

impl Status {
    pub(crate) fn of(schema: &Schema) -> Self {
        let unfinished = || schema.staged_indexes().filter(|(_, index)| index.status != IndexStatus::Complete);
        let state = match unfinished().map(|(_, index)| index.status).max() {
            _ if !schema.is_staged() => "none",
            None => "ready",
            Some(IndexStatus::Failed) => "failed",
            Some(_) => "pending",
        };
        let (mut pending, mut heading) = (String::new(), None);
        for (collection, index) in unfinished() {
            if heading.replace(collection.id) != Some(collection.id) {
                let _ = writeln!(pending, "* Collection {}:", collection.name);
            }
            let subject = if index.is_constraint() {
                let paths: Vec<_> = index.terms.iter().map(|term| format!(".{}", term.path)).collect();
                format!("unique constraint on [{}]", paths.join(", "))
            } else {
                format!("index {}", index.name)
            };
            let mark = if index.status == IndexStatus::Failed { '!' } else { '~' };
            let _ = writeln!(pending, "  {mark} {subject}: {}", index.status.name());
        }
        Self { state, pending }
    }

    /// Why the schema cannot be committed yet, if it cannot.
    pub(crate) fn obstacle(&self) -> Option<&'static str> {
        match self.state {
            "pending" => {
                Some("Cannot commit schema before it is in the `ready` state. Check schema status for details.")
            }
            "failed" => Some("Cannot commit schema in the `failed` state. Check schema status for details."),
            _ => None,
        }
    }
}
