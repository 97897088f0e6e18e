//! The ways of reading a set that the library builds on.

use dunlin_model::{Object, Value, limits};

use super::Set;
use super::reader::{Demand, Reader};
use crate::limits::{BATCH_ELEMENTS, DEFAULT_PAGE_SIZE, Parts, within_limits};
use crate::{Failure, Interpreter, Result};

/// A batch of large elements ends early, at about 64 MiB.
const MAX_BATCH_PARTS: usize = 1 << 20;

impl Interpreter<'_> {
    /// The first element.
    pub fn first(&mut self, set: &Set) -> Result<Option<Value>> {
        Reader::open(self, set, Demand::forward(1))?.next(self)
    }

    /// Whether `test` holds for some element. It reads no further than the first such.
    pub fn any(&mut self, set: &Set, mut test: impl FnMut(&mut Self, &Value) -> Result<bool>) -> Result<bool> {
        let mut reader = Reader::open(self, set, Demand::forward(DEFAULT_PAGE_SIZE))?;
        while let Some(element) = reader.next(self)? {
            if test(self, &element)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Gives `visit` every element.
    pub fn for_each(&mut self, set: &Set, mut visit: impl FnMut(&mut Self, Value) -> Result<()>) -> Result<()> {
        self.for_each_batch(set, |this, batch| batch.into_iter().try_for_each(|element| visit(this, element)))
    }

    /// Gives `visit` every element, a batch at a time, and never an empty batch.
    ///
    /// A batch is worked out before it is visited, as in Fauna, so what `visit` writes does not change its elements.
    pub fn for_each_batch(
        &mut self,
        set: &Set,
        mut visit: impl FnMut(&mut Self, Vec<Value>) -> Result<()>,
    ) -> Result<()> {
        let mut reader = Reader::open(self, set, Demand::forward(BATCH_ELEMENTS))?;
        let (mut batch, mut parts) = (Vec::new(), 0);
        while let Some(element) = reader.next(self)? {
            parts += element.parts();
            batch.push(element);
            if batch.len() == BATCH_ELEMENTS || parts >= MAX_BATCH_PARTS {
                visit(self, std::mem::take(&mut batch))?;
                parts = 0;
            }
        }
        if batch.is_empty() { Ok(()) } else { visit(self, batch) }
    }

    /// All the elements, of which there may be no more than `limits.set_elements`.
    pub fn collect(&mut self, set: &Set) -> Result<Vec<Value>> {
        let limit = limits().set_elements;
        let mut reader = Reader::open(self, set, Demand::forward(limit))?;
        let elements = self.read_elements(&mut reader, limit + 1)?;
        if elements.len() > limit {
            return Err(Failure::value_too_large(format!("exceeded maximum number of elements (limit={limit})")));
        }
        Ok(elements)
    }

    /// The first `size` elements as `data`, and a cursor as `after` unless they are known to be the last.
    pub fn page(&mut self, set: &Set, size: usize) -> Result<Object> {
        let mut reader = Reader::open(self, set, Demand::forward(size + 1))?;
        let elements = self.read_elements(&mut reader, size)?;
        let rest = (elements.len() == size).then(|| reader.rest());
        let mut page = Object::with_capacity(2);
        page.insert("data", within_limits(elements.into())?);
        // What fails beyond this page is for the next one to report.
        if let Some(rest) = rest
            && reader.may_have_more(self).unwrap_or(true)
        {
            page.insert("after", Value::runtime(self.cursor(&rest, size)?));
        }
        Ok(page)
    }

    fn read_elements(&mut self, reader: &mut Reader, count: usize) -> Result<Vec<Value>> {
        let (mut elements, mut parts) = (Vec::new(), Parts::default());
        while elements.len() < count
            && let Some(element) = reader.next(self)?
        {
            elements.push(parts.add(element)?);
        }
        Ok(elements)
    }
}
