//! What a term or a value of a v4 index takes from a document.
//!
//! Its path starts at the document as v4 shows it, and passes through arrays: `["data", "crew", "name"]` gives the name
//! of each member. Whatever is no scalar counts as null.

use std::convert::Infallible;

use dunlin_algorithms::casefold::NormalForm;

use super::IndexField;
use crate::catalog::v4;
use crate::value::with_stack;
use crate::{Code, CollectionId, Document, MAX_INDEX_ENTRY_BYTES, Object, Reference, Result, Step, Text, Value};

/// How the path of an [`IndexField`] is understood.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Selector {
    /// As FQL v10 reads a field.
    Field,
    /// As FQL v4 selects one.
    V4Field { is_casefolded: bool },
    /// It is the name of a binding.
    Binding,
}

/// What one collection's part of a v4 index has beyond any other index.
#[derive(Debug)]
pub(crate) struct V4Part {
    /// The id of the `Index` document.
    pub(crate) definition: i64,
    pub(crate) bindings: Vec<(Text, Code)>,
}

impl IndexField {
    /// Its values in `document`, given the results of the index's `bindings`.
    pub(super) fn v4_values(&self, document: &Document, bindings: Option<&Object>) -> Result<Vec<Value>> {
        let Selector::V4Field { is_casefolded } = self.selector else {
            let result = bindings.zip(self.path.first_field()).and_then(|(bindings, name)| bindings.get(name));
            let results = result.map_or(&[][..], |result| result.as_array().unwrap_or(std::slice::from_ref(result)));
            return Ok(results.iter().map(scalar).collect());
        };
        let (start, steps) = start(document, &self.path.0)?;
        let mut found = Vec::new();
        if self.multi_value {
            gather(&start, steps, &mut found);
        } else {
            found.extend(steps.iter().try_fold(&start, |value, step| step.select(value)).cloned());
        }
        Ok(if is_casefolded { found.into_iter().map(casefold).collect() } else { found })
    }
}

/// The value that the first of the `steps` lead to, and the other steps. It decodes as little as it can.
fn start<'a>(document: &Document, steps: &'a [Step]) -> Result<(Value, &'a [Step])> {
    let reference = document.reference();
    let [Step::Field(first), rest @ ..] = steps else { return Ok((Value::Null, &[])) };
    Ok(match (first.as_str(), rest) {
        ("ref", _) => (Reference::new(reference.collection, reference.id).into(), rest),
        ("class", _) => (definition(reference.collection), rest),
        ("ts", _) => (Value::micros(document.ts()), rest),
        ("data", [Step::Field(name), rest @ ..]) if !reference.collection.is_native() => {
            (document.field(name)?.unwrap_or_default(), rest)
        }
        _ => (v4::stored_fields(document)?.into(), steps),
    })
}

fn gather(value: &Value, steps: &[Step], found: &mut Vec<Value>) {
    with_stack(|| match (value, steps) {
        (Value::Array(elements), [] | [Step::Field(_), ..]) => {
            elements.iter().for_each(|element| gather(element, steps, found));
        }
        (_, []) => found.push(scalar(value)),
        (Value::Reference(reference), [Step::Field(name), rest @ ..]) => match name.as_str() {
            "class" | "collection" => gather(&definition(reference.collection), rest, found),
            // The `id` of a definition is its name, which may change while the entry stays.
            "id" if rest.is_empty() && !reference.collection.is_named() => found.push(reference.id.to_string().into()),
            _ => {}
        },
        (_, [step, rest @ ..]) => step.select(value).into_iter().for_each(|inner| gather(inner, rest, found)),
    });
}

fn definition(collection: CollectionId) -> Value {
    Reference::new(CollectionId::COLLECTION, collection.0.into()).into()
}

fn scalar(value: &Value) -> Value {
    match value {
        Value::Array(_) | Value::Object(_) => Value::Null,
        Value::Runtime(_) if !value.is_commit_micros() => Value::Null,
        _ => value.clone(),
    }
}

/// The work stops once the result is too long for any entry.
fn casefold(value: Value) -> Value {
    let Value::String(text) = &value else { return value };
    let Ok(folded) = NormalForm::NfkcCasefold.apply(text, 2 * MAX_INDEX_ENTRY_BYTES, || Ok::<_, Infallible>(()));
    folded.into()
}
