//! Defaults inside the type of a defined field.
//!
//! The rule for types collects them as it goes. Only when the whole type is known can it be said whether each stands
//! where a default makes sense: in an object that is certain to exist.

use std::collections::HashMap;
use std::sync::Arc;

use super::{Parsed, Parser};
use crate::{Diagnostic, Expr, FieldType, NestedDefault, ObjectRest, Span, TypeExpr, TypeKind, with_stack};

/// Defaults by the span of the type that they follow.
pub(super) type Defaults = HashMap<Span, Expr>;

const CONFLICT: &str = "Parent has a conflicting default value";

impl Parser<'_> {
    pub(super) fn type_with_defaults(&mut self) -> Parsed<FieldType> {
        self.defaults = Some(Defaults::new());
        let value = self.type_expression();
        let mut found = self.defaults.take().unwrap_or_default();
        let (value, mut defaults) = (value?, Vec::new());
        let mut obstacles = Vec::new();
        place(&value, &mut Vec::new(), &mut found, &mut defaults, &mut obstacles);
        let Some(stray) = found.values().map(|default| default.span).min() else {
            return Ok(FieldType { value, defaults });
        };
        let obstacle =
            obstacles.into_iter().find(|(within, ..)| within.start <= stray.start && stray.end <= within.end);
        let (_, hint, span) = obstacle.unwrap_or((value.span, "Parent is not an object", value.span));
        Err(self.misplaced_default(stray, hint, span))
    }

    /// Refuses a default on a field whose nested fields have their own.
    pub(super) fn check_single_default(&self, signature: &FieldType, default: &Expr) -> Parsed<()> {
        match signature.defaults.first() {
            Some(nested) => Err(self.misplaced_default(nested.value.span, CONFLICT, default.span)),
            None => Ok(()),
        }
    }

    fn misplaced_default(&self, default: Span, hint: &str, cause: Span) -> Box<Diagnostic> {
        let hint = Diagnostic::hint(hint, self.source, cause);
        Box::new(self.error("Default values are not allowed here", default).with_note(hint))
    }
}

/// Moves the well-placed defaults from `found` to `placed`. An obstacle is a stretch of text where none may stand,
/// with the reason and its place.
fn place(
    node: &TypeExpr,
    path: &mut Vec<Arc<str>>,
    found: &mut Defaults,
    placed: &mut Vec<NestedDefault>,
    obstacles: &mut Vec<(Span, &'static str, Span)>,
) {
    let fields = match &node.kind {
        TypeKind::Object(fields, ObjectRest::Closed | ObjectRest::Wildcard(_)) => fields,
        TypeKind::Nullable(_) => return obstacles.push((node.span, "Parent is nullable", node.span)),
        TypeKind::Union(_) => return obstacles.push((node.span, "Parent is a union", node.span)),
        _ => return obstacles.push((node.span, "Parent is not an object", node.span)),
    };
    for (name, field) in fields {
        path.push(name.text.clone());
        match found.remove(&field.span) {
            Some(value) => {
                obstacles.push((field.span, CONFLICT, value.span));
                placed.push(NestedDefault { path: path.clone(), value });
            }
            None => with_stack(|| place(field, path, found, placed, obstacles)),
        }
        path.pop();
    }
}
