//! A result with everything read that the reply will show.
//!
//! It is made inside the transaction and encoded after the commit, when the time that it may mention is known.

use dunlin_model::{CollectionId, Object, Text, Timestamp, Value};

use crate::document::View;
use crate::effect::Context;
use crate::function::function_name;
use crate::limits::{BATCH_ELEMENTS, MAX_OUTPUT_BYTES, MAX_OUTPUT_DEPTH, MAX_PAGED_DEPTH, with_stack};
use crate::module::ModuleValue;
use crate::verbatim::MAX_VERBATIM_DEPTH;
use crate::{Cursor, Document, Failure, Interpreter, Result, Set, Token, Verbatim};

/// A query with a larger result is not brief.
const MAX_BRIEF_OUTPUT_BYTES: usize = 1 << 20;

/// A part of a result. It nests no deeper than [`MAX_OUTPUT_DEPTH`].
#[derive(Debug, Clone)]
pub enum Output {
    /// Any value that holds no other and is neither a document nor a value of the runtime.
    Scalar(Value),
    /// An array.
    Array(Vec<Output>),
    /// An object.
    Object(Vec<(Text, Output)>),
    /// A module or a collection.
    Module(ModuleName),
    /// A function, with its name unless it is a lambda.
    Function(Option<Text>),
    /// A whole document.
    Document(Vec<(Text, Output)>),
    /// A whole document, still in its stored form.
    Verbatim(Verbatim),
    /// A document that another refers to, which was not read.
    Reference(OutputReference),
    /// A document that could not be read, and why.
    Missing(OutputReference, &'static str),
    /// The first page of a set: `data`, and `after` if there is more.
    Page(Vec<(Text, Output)>),
    /// A set that was not read, since it is a computed field or lies within itself or too many others.
    UnreadSet(Token),
    /// A cursor.
    Cursor(Token),
    /// An event source.
    EventSource(Token),
}

/// The name of a module or a collection.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ModuleName {
    /// Its own name.
    pub name: Text,
    /// The module that it is a member of, unless it is global.
    pub parent: Option<&'static str>,
}

impl ModuleName {
    pub(crate) const DELETED: Self = Self { name: Text::new_static("Deleted"), parent: Some("Collection") };
}

/// The address of a document, as users know it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct OutputReference {
    /// Its collection.
    pub collection: ModuleName,
    /// What it is known by there.
    pub key: DocumentKey,
}

/// What tells a document from the others in its collection.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum DocumentKey {
    /// Its id.
    Id(i64),
    /// The name of a database or a collection.
    Name(Text),
}

impl From<DocumentKey> for Value {
    fn from(key: DocumentKey) -> Self {
        match key {
            DocumentKey::Id(id) => Self::Id(id),
            DocumentKey::Name(name) => Self::String(name),
        }
    }
}

impl Interpreter<'_> {
    /// Reads the documents in `value`, and the first page of each set.
    pub fn materialize(&mut self, value: &Value) -> Result<Output> {
        let mut materializer = Materializer { interpreter: self.reborrow() };
        materializer.prefetch(std::slice::from_ref(value))?;
        materializer.value(value, Place { depth: 0, sets: None, is_in_document: false })
    }

    pub(crate) fn module_name(&self, collection: CollectionId) -> ModuleName {
        self.collection_name(collection).map_or(ModuleName::DELETED, |name| ModuleName { name, parent: None })
    }
}

struct Materializer<'a> {
    interpreter: Interpreter<'a>,
}

/// What encloses a value.
#[derive(Clone, Copy)]
struct Place<'a> {
    depth: usize,
    /// The innermost set whose page it is on.
    sets: Option<&'a Enclosing<'a>>,
    is_in_document: bool,
}

struct Enclosing<'a> {
    set: &'a Set,
    outer: Option<&'a Enclosing<'a>>,
}

impl Materializer<'_> {
    fn value(&mut self, value: &Value, outer: Place<'_>) -> Result<Output> {
        let place = Place { depth: outer.depth + 1, ..outer };
        if place.depth > MAX_OUTPUT_DEPTH {
            return Err(Failure::value_too_large(format!("result nesting exceeds limit {MAX_OUTPUT_DEPTH}")));
        }
        self.count(match value {
            Value::String(text) => text.len(),
            Value::Bytes(bytes) => bytes.len(),
            _ => 0,
        })?;
        match value {
            Value::Array(elements) => with_stack(|| self.elements(elements, place)).map(Output::Array),
            Value::Object(object) => with_stack(|| self.fields(object, place)).map(Output::Object),
            Value::Reference(_) | Value::Runtime(_) => with_stack(|| self.special(value, place)),
            scalar => Ok(Output::Scalar(scalar.clone())),
        }
    }

    fn count(&mut self, bytes: usize) -> Result<()> {
        self.interpreter.state.output_bytes += bytes + size_of::<Output>();
        if self.interpreter.state.output_bytes > MAX_BRIEF_OUTPUT_BYTES {
            dunlin_host::haste::leave();
        }
        if self.interpreter.state.output_bytes > MAX_OUTPUT_BYTES {
            return Err(Failure::value_too_large(format!("result size exceeds limit {MAX_OUTPUT_BYTES}")));
        }
        Ok(())
    }

    fn elements(&mut self, elements: &[Value], place: Place<'_>) -> Result<Vec<Output>> {
        self.interpreter.check_deadline()?;
        let mut outputs = Vec::with_capacity(elements.len());
        for element in elements {
            outputs.push(self.value(element, place)?);
        }
        Ok(outputs)
    }

    fn fields(&mut self, object: &Object, place: Place<'_>) -> Result<Vec<(Text, Output)>> {
        let mut outputs = Vec::with_capacity(object.len());
        for (name, value) in object {
            self.count(name.len())?;
            outputs.push((name.clone(), self.value(value, place)?));
        }
        Ok(outputs)
    }

    fn special(&mut self, value: &Value, place: Place<'_>) -> Result<Output> {
        if let Some(document) = Document::of(value) {
            if !place.is_in_document {
                self.interpreter.hint_at_whole_document(value);
            }
            self.in_page(self.page_time(&document), |this| this.document(&document, place))
        } else if let Some(module) = value.downcast::<ModuleValue>() {
            Ok(Output::Module(module.name.clone()))
        } else if let Some(set) = value.downcast::<Set>() {
            self.set(set, place)
        } else if let Some(cursor) = value.downcast::<Cursor>() {
            self.token(cursor).map(Output::Cursor)
        } else if let Some(source) = value.downcast() {
            let token = self.interpreter.event_token(source)?;
            self.count(token.size()).map(|()| Output::EventSource(token))
        } else if value.downcast::<dunlin_model::CommitMicros>().is_some() {
            Ok(Output::Scalar(Value::TransactionTime))
        } else {
            Ok(Output::Function(function_name(value).cloned()))
        }
    }

    /// The time of the page that `document` came from, if the reply shows it as it was then.
    fn page_time(&self, document: &Document) -> Option<Timestamp> {
        match document.view {
            View::Paged(time) if !self.interpreter.transaction.has_writes() => Some(time),
            _ => None,
        }
    }

    /// Runs `work` as a part of the page of that time, if there is one.
    fn in_page<T>(&mut self, time: Option<Timestamp>, work: impl FnOnce(&mut Materializer<'_>) -> T) -> T {
        let outer = self.interpreter.state.context;
        let context = if time.is_some() { Context { cursor_time: time, at_time: None, ..outer } } else { outer };
        self.interpreter.within(context, |this| work(&mut Materializer { interpreter: this.reborrow() }))
    }

    fn document(&mut self, document: &Document, place: Place<'_>) -> Result<Output> {
        if place.is_in_document {
            return self.reference(document).map(Output::Reference);
        }
        let stored = match self.interpreter.read_whole(document)? {
            Ok(stored) => stored,
            Err(missing) => return Ok(Output::Missing(self.reference(document)?, missing.cause())),
        };
        if place.depth + MAX_VERBATIM_DEPTH <= MAX_OUTPUT_DEPTH
            && let Some((verbatim, bytes)) = self.interpreter.verbatim(&stored)
        {
            return self.count(bytes).map(|()| Output::Verbatim(verbatim));
        }
        let fields = self.interpreter.fields_of(document, &stored)?;
        self.fields(&fields, Place { is_in_document: true, ..place }).map(Output::Document)
    }

    fn reference(&mut self, document: &Document) -> Result<OutputReference> {
        let collection = self.interpreter.module_name(document.reference.collection);
        Ok(OutputReference { collection, key: self.interpreter.document_key(document)? })
    }

    fn set(&mut self, set: &Set, place: Place<'_>) -> Result<Output> {
        let enclosing = std::iter::successors(place.sets, |inner| inner.outer);
        let is_endless =
            enclosing.clone().count() == MAX_PAGED_DEPTH || enclosing.into_iter().any(|it| it.set.repeats(set));
        if is_endless || place.is_in_document {
            let cursor = self.interpreter.cursor(set, set.page_size())?;
            return self.token(&cursor).map(Output::UnreadSet);
        }
        let page = self.interpreter.page(set, set.page_size())?;
        self.prefetch(page.get("data").and_then(Value::as_array).unwrap_or_default())?;
        self.fields(&page, Place { sets: Some(&Enclosing { set, outer: place.sets }), ..place }).map(Output::Page)
    }

    fn token(&mut self, cursor: &Cursor) -> Result<Token> {
        self.count(cursor.token().size())?;
        Ok(cursor.token().clone())
    }

    /// Fetches the documents anywhere in `values` together.
    fn prefetch(&mut self, values: &[Value]) -> Result<()> {
        let mut documents = Vec::new();
        values.iter().for_each(|value| self.gather(value, &mut documents));
        let time = documents.first().and_then(|first| self.page_time(first));
        documents.retain(|document| self.page_time(document) == time);
        self.in_page(time, |this| this.interpreter.fetch(documents))
    }

    fn gather(&self, value: &Value, documents: &mut Vec<Document>) {
        match value {
            _ if documents.len() >= BATCH_ELEMENTS => {}
            Value::Array(elements) => with_stack(|| elements.iter().for_each(|value| self.gather(value, documents))),
            Value::Object(object) => with_stack(|| object.values().for_each(|value| self.gather(value, documents))),
            _ => documents.extend(Document::of(value)),
        }
    }
}
