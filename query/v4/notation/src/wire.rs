//! A query's JSON, in which each part remembers the text that it came from.

use std::ops::Range;
use std::sync::Arc;

use dunlin_syntax::with_stack;
use serde_json::{Value as Json, json};

use crate::SyntaxError;

/// The deepest JSON that a text may build. Dropping and writing JSON recurse without a look at the stack.
const MAX_DEPTH: usize = 1000;

/// Constants are shared, so a short text can stand for a vast query. This is twice the largest request.
pub(crate) const MAX_BYTES: usize = 16 << 20;

pub(crate) type Fields = Vec<(String, Wire)>;

#[derive(Clone)]
pub(crate) struct Wire {
    shape: Arc<Shape>,
    pub span: Range<usize>,
    depth: usize,
    /// About the length of its JSON.
    pub bytes: usize,
}

pub(crate) enum Shape {
    Scalar(Json),
    List(Vec<Wire>),
    /// An object that is sent as it is.
    Form(Fields),
    /// An object that stands for itself, and so is sent under the key `object`.
    Literal(Fields),
}

impl Wire {
    pub fn scalar(value: impl Into<Json>, span: &Range<usize>) -> Self {
        let value = value.into();
        let bytes = value.as_str().map_or(0, str::len) + 2;
        Self { shape: Arc::new(Shape::Scalar(value)), span: span.clone(), depth: 0, bytes }
    }

    pub fn new(shape: Shape, span: &Range<usize>) -> Result<Self, SyntaxError> {
        let add = |(depth, bytes): (usize, usize), (key, child): (&str, &Self)| {
            (depth.max(child.depth), bytes.saturating_add(key.len() + child.bytes + 1))
        };
        let (depth, bytes) = match &shape {
            Shape::Scalar(value) => return Ok(Self::scalar(value.clone(), span)),
            Shape::List(items) => items.iter().map(|item| ("", item)).fold((0, 2), add),
            Shape::Form(fields) | Shape::Literal(fields) => {
                fields.iter().map(|(key, it)| (&**key, it)).fold((0, 2), add)
            }
        };
        let depth = depth + 1 + usize::from(matches!(shape, Shape::Literal(_)));
        if depth > MAX_DEPTH {
            return Err(SyntaxError::new("The query is nested too deeply", span));
        }
        if bytes > MAX_BYTES {
            return Err(too_large(span));
        }
        Ok(Self { shape: Arc::new(shape), span: span.clone(), depth, bytes })
    }

    pub fn form<const N: usize>(fields: [(&str, Self); N], span: &Range<usize>) -> Result<Self, SyntaxError> {
        Self::new(Shape::Form(fields.into_iter().map(|(key, value)| (key.to_owned(), value)).collect()), span)
    }

    pub fn variable(name: &str, span: &Range<usize>) -> Result<Self, SyntaxError> {
        Self::form([("var", Self::scalar(name, span))], span)
    }

    pub fn shape(&self) -> &Shape {
        &self.shape
    }

    pub fn is_null(&self) -> bool {
        matches!(self.shape(), Shape::Scalar(Json::Null))
    }

    pub fn to_json(&self) -> Json {
        let object = |fields: &Fields| fields.iter().map(|(key, value)| (key.clone(), value.to_json())).collect();
        with_stack(|| match self.shape() {
            Shape::Scalar(value) => value.clone(),
            Shape::List(items) => items.iter().map(Self::to_json).collect(),
            Shape::Form(fields) => Json::Object(object(fields)),
            Shape::Literal(fields) => Json::from_iter([("object", Json::Object(object(fields)))]),
        })
    }

    /// The places of the parts on the way to `position`, outermost first, as far as it can be followed.
    pub fn places(&self, position: &[Json]) -> Vec<Range<usize>> {
        let (mut part, mut places, mut steps) = (self, vec![self.span.clone()], position.iter().peekable());
        loop {
            if matches!(part.shape(), Shape::Literal(_)) {
                steps.next_if_eq(&&json!("object"));
            }
            let child = steps.next().and_then(|step| match part.shape() {
                Shape::Scalar(_) => None,
                Shape::List(items) => items.get(usize::try_from(step.as_u64()?).ok()?),
                Shape::Form(fields) | Shape::Literal(fields) => {
                    fields.iter().rfind(|(key, _)| step == key).map(|(_, value)| value)
                }
            });
            let Some(child) = child else { return places };
            places.push(child.span.clone());
            part = child;
        }
    }
}

pub(crate) fn too_large(span: &Range<usize>) -> SyntaxError {
    SyntaxError::new("The query is too large", span)
}
