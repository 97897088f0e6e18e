//! Taking writes back. What was read stays in the read set, since the outcome depends on it.

use std::collections::HashMap;
use std::sync::Arc;

use super::Transaction;
use super::view::Mark;
use super::write::Side;
use crate::catalog::Unfinished;
use crate::{CollectionId, Role, Schema};

struct Savepoint {
    writes: Mark,
    schema: Arc<Schema>,
    unfinished: Unfinished,
    written: HashMap<CollectionId, Side>,
}

impl Transaction {
    /// Runs `work` as an admin and then takes back all that it wrote, so that one who may not make a change can learn
    /// what it would do. Who may learn that is for the front end to check.
    pub fn rehearse<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let savepoint = self.save();
        let result = self.acting_as(Role::Admin, work);
        self.restore(savepoint);
        result
    }

    /// Runs `work`, and takes back all that it wrote if it fails.
    pub(crate) fn atomically<T, E>(&mut self, work: impl FnOnce(&mut Self) -> Result<T, E>) -> Result<T, E> {
        let savepoint = self.save();
        let result = work(self);
        if result.is_ok() {
            self.view.keep(savepoint.writes)
        } else {
            self.restore(savepoint)
        }
        result
    }

    fn save(&mut self) -> Savepoint {
        let (schema, unfinished, written) = (self.schema.clone(), self.unfinished.clone(), self.written.clone());
        Savepoint { writes: self.view.mark(), schema, unfinished, written }
    }

    fn restore(&mut self, Savepoint { writes, schema, unfinished, written }: Savepoint) {
        self.view.undo(writes);
        (self.schema, self.unfinished, self.written) = (schema, unfinished, written);
        self.forget_documents();
    }

    /// Empties the cache, after a change to what stored documents read as.
    pub(crate) fn forget_documents(&mut self) {
        self.cache = Default::default();
    }
}
