//! Documents that a reply shows just as they are stored, which most are. They are written out from their bytes, and no
//! value is built for any field.

use dunlin_model::{Part, Parts, Text, Value, is_reserved_field};

use crate::{DocumentKey, Interpreter, Output, OutputReference};

/// A document that nests deeper takes the ordinary way, so that walking these needs little stack.
pub(crate) const MAX_VERBATIM_DEPTH: usize = 16;

/// A document of a user collection that has no computed field, and no name or value that a format must disguise.
#[derive(Debug, Clone)]
pub struct Verbatim {
    /// The fields that come before its data: `id`, `coll`, `ts`, and `ttl` if it has one.
    pub head: Vec<(Text, Output)>,
    /// What each reference in its data shows as, in the order of its parts.
    pub references: Vec<OutputReference>,
    stored: dunlin_model::Document,
}

impl Verbatim {
    /// The number of fields in its data, and their parts. These have been read once, and are all there.
    pub fn data(&self) -> (usize, Parts<'_>) {
        self.stored.parts().unwrap_or_default()
    }

    /// The same as an ordinary part of a result.
    pub fn expand(&self) -> Output {
        let (count, mut parts) = self.data();
        let data = expand_fields(count, &mut parts, &mut self.references.iter());
        Output::Document(self.head.iter().cloned().chain(data).collect())
    }
}

type References<'a> = std::slice::Iter<'a, OutputReference>;

fn expand_fields(count: usize, parts: &mut Parts<'_>, references: &mut References<'_>) -> Vec<(Text, Output)> {
    (0..count).map(|_| (parts.name().unwrap_or_default().into(), expand(parts, references))).collect()
}

fn expand(parts: &mut Parts<'_>, references: &mut References<'_>) -> Output {
    match parts.part().unwrap_or_default() {
        Part::String(text) => Output::Scalar(Value::String(text.into())),
        Part::Array(count) => Output::Array((0..count).map(|_| expand(parts, references)).collect()),
        Part::Object(count) => Output::Object(expand_fields(count, parts, references)),
        Part::Other(Value::Reference(_)) if let Some(reference) = references.next() => {
            Output::Reference(reference.clone())
        }
        Part::Other(value) => Output::Scalar(value),
    }
}

/// One pass over a document's data. It gives `None` at the first part that cannot be shown as it is.
struct Survey<'a> {
    interpreter: &'a Interpreter<'a>,
    parts: Parts<'a>,
    references: Vec<OutputReference>,
    bytes: usize,
}

impl Interpreter<'_> {
    /// `stored` as it is, if a reply can show it so, and what it counts for against the size of a result.
    pub(crate) fn verbatim(&self, stored: &dunlin_model::Document) -> Option<(Verbatim, usize)> {
        let reference = stored.reference();
        let collection = self.transaction.schema().collection(reference.collection)?;
        if reference.collection.is_native() || !collection.computed_fields.is_empty() || self.is_indexing() {
            return None;
        }
        let (count, parts) = stored.parts()?;
        let mut survey = Survey { interpreter: self, parts, references: Vec::new(), bytes: 0 };
        survey.fields(count, 0)?;

        let module = self.module_name(reference.collection);
        let mut head = vec![
            (Text::new_static("id"), Output::Scalar(Value::Id(reference.id))),
            (Text::new_static("coll"), Output::Module(module)),
            (Text::new_static("ts"), Output::Scalar(stored.ts().into())),
        ];
        head.extend(stored.ttl().map(|ttl| (Text::new_static("ttl"), Output::Scalar(ttl.into()))));
        let head_bytes: usize = head.iter().map(|(name, _)| name.len() + 2 * size_of::<Output>()).sum();
        Some((Verbatim { head, references: survey.references, stored: stored.clone() }, head_bytes + survey.bytes))
    }
}

impl Survey<'_> {
    fn fields(&mut self, count: usize, depth: usize) -> Option<()> {
        (0..count).try_for_each(|_| {
            let name =
                self.parts.name().filter(|name| !(name.starts_with('@') || depth == 0 && is_reserved_field(name)))?;
            self.bytes += name.len() + size_of::<Output>();
            self.value(depth + 1)
        })
    }

    fn value(&mut self, depth: usize) -> Option<()> {
        self.bytes += size_of::<Output>();
        match self.parts.part().filter(|_| depth <= MAX_VERBATIM_DEPTH)? {
            Part::String(text) => self.bytes += text.len(),
            Part::Array(count) => (0..count).try_for_each(|_| self.value(depth + 1))?,
            Part::Object(count) => self.fields(count, depth)?,
            Part::Other(Value::Bytes(bytes)) => self.bytes += bytes.len(),
            Part::Other(Value::Runtime(_)) => return None,
            // The name of a catalog document takes a read.
            Part::Other(Value::Reference(target)) if target.collection.is_named() => return None,
            Part::Other(Value::Reference(target)) => {
                let collection = self.interpreter.module_name(target.collection);
                self.references.push(OutputReference { collection, key: DocumentKey::Id(target.id) });
            }
            Part::Other(_) => {}
        }
        Some(())
    }
}
