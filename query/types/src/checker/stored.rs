//! Checks the code in a schema, one piece at a time, against what its place asks of it.

use std::collections::HashMap;
use std::sync::Arc;

use dunlin_syntax::{Diagnostic, Expr, ExprKind, Lambda, Source, Span, TypeExpr};

use super::calls::Argument;
use super::{Checker, Scope, distinct};
use crate::types::{ANY, BOOLEAN, Kind, Role, Type};
use crate::{Library, Schema};

/// A declared type, and the text that its spans point into.
#[derive(Clone, Debug)]
pub struct Signature {
    /// The type.
    pub written: TypeExpr,
    /// Its text.
    pub source: Source,
}

/// What a piece of stored code is for.
#[derive(Clone, Copy, Debug)]
pub enum Purpose<'a> {
    /// The body of a function. Its signature is the type of the whole function.
    Function,
    /// A computed field. Its signature is the type of its value.
    ComputedField {
        /// The collection whose documents it is applied to.
        collection: &'a str,
        /// Whether an index or a constraint uses it, so that it may depend only on stored fields.
        is_indexed: bool,
    },
    /// A check constraint on the collection of this name.
    Check(&'a str),
    /// Anything else: a predicate, or a default as a lambda of no parameters. Its signature is that of its result.
    Other,
}

/// The errors in `body` and in its `signature`. The source of each tells which of the two it is in.
pub fn check_stored(
    body: &Arc<Lambda>,
    signature: Option<&Signature>,
    purpose: Purpose<'_>,
    library: &Library,
    schema: &mut dyn Schema,
) -> Vec<Diagnostic> {
    let mut checker = Checker::new(library, schema, HashMap::new(), &body.source);
    checker.is_indexed = matches!(purpose, Purpose::ComputedField { is_indexed: true, .. });
    let declared = signature.map_or_else(Type::any, |signature| checker.signature(signature));
    let unknown = vec![ANY.clone(); body.parameters.len() + 1];
    match (purpose, declared.kind()) {
        (Purpose::Function, Kind::Function(function)) => {
            let (expected, received) = (function.parameters.len(), body.parameters.len());
            if expected == received && function.rest.is_some() == body.rest.is_some() {
                let parameters = function.parameters.iter().chain(&function.rest);
                checker.check_body(body, parameters.map(|each| each.expected.clone()).collect(), &function.result);
            } else {
                let shown = checker.show_expected(&declared);
                checker.refuse(format!("Function does not take the arguments of `{shown}`"), body.body.span);
            }
        }
        (Purpose::Function, _) => checker.check_body(body, unknown, &ANY),
        (Purpose::ComputedField { collection, .. }, _) => {
            checker.check_body(body, vec![Type::document(collection)], &declared);
        }
        (Purpose::Check(collection), _) => {
            checker.check_body(body, vec![Type::document(collection)], &BOOLEAN.clone().or_null());
        }
        (Purpose::Other, _) => checker.check_body(body, unknown, &declared),
    }
    checker.check_unapplied_closures();
    distinct(checker.errors)
}

impl Checker<'_> {
    fn signature(&mut self, signature: &Signature) -> Type {
        let body = std::mem::replace(&mut self.source, signature.source.clone());
        let declared = self.annotation(&signature.written);
        self.source = body;
        declared
    }

    fn check_body(&mut self, body: &Arc<Lambda>, arguments: Vec<Type>, expected: &Type) {
        self.closure(body, Scope::QUERY);
        let value = self.apply(self.closures.len() - 1, arguments);
        // What was inferred in part may be too narrow.
        if self.fuel > 0 {
            let last = result_of(&body.body);
            self.require(&Argument { value, span: last.span, expr: Some(last) }, &expected.with_any_number());
        }
    }

    /// Reports a use of the schema's `name` in a field that is indexed.
    pub(super) fn check_indexable_name(&mut self, name: &str, span: Span) {
        if !self.is_indexed || self.library.globals.members.contains_key(name) {
            return;
        }
        let action = if self.collection(name).is_some() { "access collections" } else { "call UDFs" };
        self.refuse_in_index(action, span);
    }

    /// Reports a use, in a field that is indexed, of a field of `owner` that is not stored with it.
    pub(super) fn check_indexable_field(&mut self, owner: &Type, name: &str, span: Span) {
        let (true, Kind::Declared(Role::Document, collection)) = (self.is_indexed, owner.kind()) else { return };
        let Some(collection) = self.collection(collection) else { return };
        if name == "ts" {
            self.refuse_in_index("use a doc's ts field", span);
        } else if collection.definition.computed_fields.iter().any(|(field, _)| **field == *name) {
            self.refuse_in_index("use computed fields", span);
        }
    }

    fn refuse_in_index(&mut self, action: &str, span: Span) {
        self.refuse(format!("Computed fields used in indexes or constraints cannot {action}"), span);
    }
}

/// The part of `expr` that gives its value.
fn result_of(mut expr: &Expr) -> &Expr {
    while let ExprKind::Block(block) = &expr.kind {
        expr = &block.result;
    }
    expr
}
