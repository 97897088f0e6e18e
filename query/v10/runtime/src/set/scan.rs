//! Reading a collection or an index, where the elements of most sets come from.

use std::sync::Arc;

use dunlin_model::{Bound, CollectionId, ScanOptions, Timestamp, Value};

use super::reader::Demand;
use super::{Scan, Set, Step};
use crate::covered::IndexUse;
use crate::limits::BATCH_ELEMENTS;
use crate::{Document, Failure, Interpreter, Result};

pub(super) struct OpenScan {
    /// What has not been read.
    rest: Scan,
    rows: dunlin_model::Scan,
    index: Option<Arc<IndexUse>>,
}

impl OpenScan {
    pub(super) fn new(interpreter: &mut Interpreter<'_>, scan: &Scan, demand: Demand) -> Result<Self> {
        let rest = Scan { is_reversed: scan.is_reversed ^ demand.is_reversed, ..scan.clone() };
        let options = ScanOptions {
            reverse: rest.is_reversed,
            start: rest.after.clone().map(Bound::After),
            expected: demand.count.min(BATCH_ELEMENTS),
        };
        let time = scan.time.or(interpreter.state.context.read_time());
        let rows = interpreter.transaction_at(time).scan(&scan.selection, options)?;
        Ok(Self { rest, rows, index: index_use(interpreter, scan, time) })
    }

    pub(super) fn next(&mut self, interpreter: &mut Interpreter<'_>) -> Result<Option<Value>> {
        let Some(row) = self.rows.next(interpreter.transaction)? else { return Ok(None) };
        let document = Document::at(row.reference(), self.rest.time);
        self.rest.after = Some(row.position());
        if let Some(index) = &self.index {
            interpreter.state.index_entries.add(index, row);
        }
        Ok(Some(document.into()))
    }

    /// Passes a row without preparing to read its document, and tells whether there was one.
    pub(super) fn skip(&mut self, interpreter: &mut Interpreter<'_>) -> Result<bool> {
        Ok(self.rows.next(interpreter.transaction)?.is_some())
    }

    pub(super) fn rest(&self) -> Set {
        Set::new(Step::Scan(self.rest.clone()))
    }
}

impl Interpreter<'_> {
    /// Fails unless the caller may name the indexes of a user collection. That takes `read` even under `at`.
    pub fn check_index_read(&mut self, id: CollectionId) -> Result<()> {
        let transaction = self.transaction_at(None);
        match transaction.schema().collection(id).filter(|_| !id.is_native() && !transaction.can_read(id)) {
            None => Ok(()),
            Some(collection) => {
                let message = format!("Insufficient privileges to read from collection {}.", collection.name);
                Err(Failure::new("permission_denied", message))
            }
        }
    }
}

fn index_use(interpreter: &Interpreter<'_>, scan: &Scan, time: Option<Timestamp>) -> Option<Arc<IndexUse>> {
    let name = scan.selection.index.as_ref()?;
    let collection = interpreter.transaction.schema().collection(scan.selection.collection)?;
    Some(Arc::new(IndexUse {
        collection: collection.name.clone(),
        index: collection.index(name)?.clone(),
        selection: scan.selection.clone(),
        time,
        role: interpreter.transaction.role(),
        location: scan.location.clone(),
    }))
}
