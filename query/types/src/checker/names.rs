//! What the names of variables and of types stand for.

use dunlin_syntax::{Diagnostic, DiagnosticKind, Span, TypeExpr};

use super::{Binding, Checker, Scope};
use crate::lower::lower;
use crate::types::{ANY, Kind, Name, Role, Type};

/// No name longer than this gets a guess at what was meant, which takes quadratic time.
const MAX_GUESSED_BYTES: usize = 64;

impl Checker<'_> {
    pub(super) fn bind(&mut self, name: &Name, value: Type) {
        if &**name != "_" {
            self.bindings.push(Binding { name: name.clone(), value, outer: self.scope.innermost });
            self.scope.innermost = Some(self.bindings.len() - 1);
        }
    }

    pub(super) fn variable(&mut self, name: &Name, span: Span) -> Type {
        if let Some(found) = self.local(name) {
            return found;
        }
        if let Some(found) = self.global(name) {
            self.check_indexable_name(name, span);
            return found;
        }
        let error = Diagnostic::error(format!("Unbound variable `{name}`"), &self.source, span);
        self.report(error)
    }

    fn local(&mut self, name: &str) -> Option<Type> {
        let mut passed = 0;
        let found = std::iter::successors(self.scope.innermost, |&index| self.bindings[index].outer)
            .inspect(|_| passed += 1)
            .find(|&index| *self.bindings[index].name == *name);
        self.spend(passed / 16);
        match found {
            Some(index) => Some(self.bindings[index].value.clone()),
            None if self.scope.is_stored => None,
            None => self.variables.get(name).cloned(),
        }
    }

    pub(super) fn global(&mut self, name: &str) -> Option<Type> {
        if let Some(global) = self.library.globals.members.get(name) {
            return Some(global.clone());
        }
        match self.collection(name) {
            Some(collection) => Some(Type::collection(&collection.definition.name)),
            None => self.function(name),
        }
    }

    fn function(&mut self, name: &str) -> Option<Type> {
        if let Some(known) = self.functions.get(name) {
            return known.clone();
        }
        let function = self.schema.function(name).map(|definition| {
            let signature = match (&definition.signature, &definition.body) {
                (Some(signature), _) => self.stored_type(signature),
                (None, Some(body)) => self.closure(body, Scope::STORED),
                (None, None) => ANY.clone(),
            };
            Type::named("UserFunction", [signature])
        });
        self.functions.insert(name.into(), function.clone());
        function
    }

    /// The type after the colon of a `let`.
    pub(super) fn annotation(&mut self, written: &TypeExpr) -> Type {
        self.spend(written.span.end.saturating_sub(written.span.start) as usize / 4);
        lower(written, &mut |name, arguments, in_function| self.named_type(name, arguments, in_function))
    }

    /// A type from the schema. A fault in it is not the query's, so that part is just `Any`.
    pub(super) fn stored_type(&mut self, written: &TypeExpr) -> Type {
        let (errors, warnings) = (self.errors.len(), self.warnings.len());
        let lowered = self.annotation(written);
        self.errors.truncate(errors);
        self.warnings.truncate(warnings);
        lowered
    }

    fn named_type(&mut self, written: &dunlin_syntax::Name, arguments: Vec<Type>, in_function: bool) -> Type {
        let (name, received) = (&*written.text, arguments.len());
        let (found, expected) = match self.library.shape(name) {
            Some(shape) => (Type::named(name, arguments), usize::from(shape.is_generic)),
            None => match self.declared_type(name) {
                Some(declared) => (declared, 0),
                None if in_function && received == 0 => return Type::new(Kind::Variable(written.text.clone())),
                None => return self.unknown_type(written),
            },
        };
        match expected {
            _ if expected == received => found,
            0 => self.refuse(format!("Type `{name}` does not accept any parameters."), written.span),
            _ => self.refuse(
                format!("Type constructor `{name}<>` accepts {expected} parameters, received {received}"),
                written.span,
            ),
        }
    }

    fn declared_type(&mut self, name: &str) -> Option<Type> {
        let readings = [
            (Role::Document, Some(name)),
            (Role::Missing, name.strip_prefix("Null")),
            (Role::Collection, name.strip_suffix("Collection")),
        ];
        readings.into_iter().find_map(|(role, collection)| {
            Some(Type::new(Kind::Declared(role, self.collection(collection?)?.definition.name.clone())))
        })
    }

    fn unknown_type(&mut self, written: &dunlin_syntax::Name) -> Type {
        let message = format!("Unknown type `{}`", written.text);
        // TypeScript's spellings are let through, since old schemas have them.
        let meant = ["Any", "Null", "Number", "String", "Boolean"]
            .into_iter()
            .find(|meant| meant.to_lowercase() == *written.text);
        let Some(meant) = meant else { return self.refuse(message, written.span) };
        let message = format!("{message}. Did you mean `{meant}`?");
        self.warnings.push(Diagnostic::new(DiagnosticKind::Warning, message, &self.source, written.span));
        ANY.clone()
    }
}

/// The candidate that `written` is most likely a slip for, if any is close.
pub(super) fn nearest(written: &str, candidates: Vec<Name>) -> Option<Name> {
    if written.len() > MAX_GUESSED_BYTES {
        return None;
    }
    let candidates = candidates.into_iter().filter(|candidate| candidate.len().abs_diff(written.len()) <= 2);
    let scored = candidates.map(|candidate| (strsim::osa_distance(written, &candidate), candidate));
    scored.filter(|(distance, _)| distance * 4 <= written.len()).min().map(|(_, candidate)| candidate)
}
