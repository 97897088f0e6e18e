//! Taking a page of a set, its first document, or all its elements.

use dunlin_model::{MAX_INDEX_ENTRY_BYTES, Object, Value, limits};
use dunlin_v4_values::{Cast, Failure, Page, Result, plain};

use super::element::Element;
use super::stream::{Reading, Stream};
use super::window::Cut;
use super::{Set, history};
use crate::Evaluator;
use crate::forms::Ref;

/// No entry has more parts than bytes. A cursor is copied and encoded whole, however much of it is shared.
const MAX_CURSOR_PARTS: usize = MAX_INDEX_ENTRY_BYTES;

/// What `Paginate` asks for.
#[derive(Debug, Clone, Default)]
pub struct PageRequest {
    /// The most elements. A size past the limit is taken as the limit.
    pub size: usize,
    /// Where the page starts, or with `backward` what it ends before. `None` is that end of the set.
    pub cursor: Option<Value>,
    /// Whether it is the page before the cursor.
    pub backward: bool,
    /// Whether each element says which sets it came from.
    pub sources: bool,
}

impl PageRequest {
    /// The size of a page that names none.
    pub const DEFAULT_SIZE: usize = 64;
}

impl Set {
    /// `cursor` as a page of this set would show it.
    pub(crate) fn check_cursor(&self, cursor: &Value) -> Result<Value> {
        if self.is_history() {
            return history::check_cursor(cursor);
        }
        if cursor.parts() > MAX_CURSOR_PARTS {
            return Err(Failure::too_large(format_args!("a cursor may have {MAX_CURSOR_PARTS} parts")));
        }
        plain(cursor)?;
        Ok(if cursor.as_array().is_some() { cursor.clone() } else { vec![cursor.clone()].into() })
    }
}

impl Evaluator<'_> {
    /// A page of `set`, as `Paginate` gives it.
    pub fn paginate(&mut self, set: &Value, request: &PageRequest) -> Result<Page> {
        let set = Set::cast(set)?;
        let cursor = request.cursor.as_ref().map(|cursor| set.check_cursor(cursor)).transpose()?;
        self.page(&set, &PageRequest { cursor, ..*request }, "paginate")
    }

    /// `key` is where the set stands in its form, or empty to blame the form itself.
    pub(crate) fn page(&mut self, set: &Set, request: &PageRequest, key: &str) -> Result<Page> {
        if set.is_history() {
            return history::page(self, set, request, key);
        }
        let PageRequest { ref cursor, backward, sources, .. } = *request;
        let size = request.size.min(limits().v4_page_size);
        let mut reading = Reading { backward, expected: size + 1, with_sources: sources, ..Reading::default() };
        if let Some(cursor) = cursor.as_ref().map(plain).transpose()? {
            let cuts = if backward { &mut reading.window.upper } else { &mut reading.window.lower };
            cuts.push(Cut::new(cursor.as_array().unwrap_or(std::slice::from_ref(&cursor)), false));
        }
        let mut stream = self.open(set, &reading, key)?;
        let mut entries = Vec::new();
        while entries.len() <= size
            && let Some(element) = stream.next(self)?
        {
            entries.push((shown(&element, sources), element.cursor()));
        }
        Ok(assemble(entries, request))
    }

    /// Visits every element of `set`, in order.
    pub(crate) fn for_each(
        &mut self,
        set: &Set,
        key: &str,
        visit: &mut dyn FnMut(&mut Evaluator, &Value) -> Result<()>,
    ) -> Result<()> {
        if set.is_history() {
            return history::for_each(self, set, key, visit);
        }
        let mut stream = self.open(set, &Reading::default(), key)?;
        while let Some(element) = stream.next(self)? {
            visit(self, &element.to_value())?;
        }
        Ok(())
    }

    /// The document of the first element of `set`.
    pub(crate) fn first_document(&mut self, set: &Set, key: &str) -> Result<Option<Ref>> {
        let mut stream = self.open(set, &Reading { expected: 1, ..Reading::default() }, key)?;
        Ok(stream.next(self)?.map(|element| element.document))
    }

    fn open(&mut self, set: &Set, reading: &Reading, key: &str) -> Result<Stream> {
        let place = Some(key).filter(|key| !key.is_empty());
        Stream::open(self, set, reading)?
            .ok_or_else(|| place.into_iter().fold(Failure::permission_denied(), Failure::at))
    }
}

fn shown(element: &Element, with_sources: bool) -> Value {
    if with_sources { sourced(element.to_value(), &element.sources) } else { element.to_value() }
}

/// An element of a page that was asked for its sources.
pub(super) fn sourced(value: Value, sources: &[Set]) -> Value {
    Object::from_iter([("value", value), ("sources", sources.iter().cloned().map(Value::from).collect())]).into()
}

/// The page for `request`. `entries` are elements and their cursors in the order of the walk, with one to spare if
/// the set goes on.
pub(super) fn assemble(mut entries: Vec<(Value, Value)>, request: &PageRequest) -> Page {
    let size = request.size.min(limits().v4_page_size);
    // `after` names the first element of the next page, and `before` the first of this one.
    let onward = match entries.len() > size {
        _ if size == 0 => request.cursor.clone(),
        true => Some(entries[size - usize::from(request.backward)].1.clone()),
        false => None,
    };
    entries.truncate(size);
    if request.backward {
        entries.reverse();
    }
    let (data, cursors): (Vec<_>, Vec<_>) = entries.into_iter().unzip();
    let (before, after) =
        if request.backward { (onward, request.cursor.clone()) } else { (request.cursor.clone(), onward) };
    Page::new(data.into(), cursors.into(), before, after)
}
