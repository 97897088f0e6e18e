//! Turns a written type into a [`Type`].

use dunlin_syntax::{Name, ObjectRest, ParameterType, TypeExpr, TypeKind, with_stack};

use crate::types::{ANY, Function, Kind, NEVER, Object, Parameter, Type};

/// Gives the type that a name with these arguments stands for. The flag tells whether the name is
/// inside the type of a function, where it may be a generic parameter.
pub(crate) type Resolve<'a> = dyn FnMut(&Name, Vec<Type>, bool) -> Type + 'a;

pub(crate) fn lower(written: &TypeExpr, resolve: &mut Resolve<'_>) -> Type {
    Lowering { resolve, in_function: false }.lower(written)
}

struct Lowering<'a, 'r> {
    resolve: &'a mut Resolve<'r>,
    in_function: bool,
}

impl Lowering<'_, '_> {
    fn lower(&mut self, written: &TypeExpr) -> Type {
        with_stack(|| match &written.kind {
            TypeKind::Placeholder => ANY.clone(),
            TypeKind::Literal(literal) => Type::literal(literal),
            TypeKind::Named(name, _) if &*name.text == "Any" => ANY.clone(),
            TypeKind::Named(name, _) if &*name.text == "Never" => NEVER.clone(),
            TypeKind::Named(name, arguments) => {
                let arguments = self.lower_all(arguments);
                (self.resolve)(name, arguments, self.in_function)
            }
            TypeKind::Object(fields, rest) => {
                let fields = fields.iter().map(|(name, field)| (name.text.clone(), self.lower(field))).collect();
                let wildcard = match rest {
                    ObjectRest::Closed => None,
                    ObjectRest::Wildcard(wildcard) => Some(self.lower(wildcard)),
                    ObjectRest::Open => Some(ANY.clone()),
                };
                Type::new(Kind::Object(Object { fields, wildcard }))
            }
            TypeKind::Tuple(elements) => Type::tuple(self.lower_all(elements)),
            TypeKind::Function(function) => {
                let outer = std::mem::replace(&mut self.in_function, true);
                let parameters = function.parameters.iter().map(|parameter| self.parameter(parameter)).collect();
                let rest = function.rest.as_ref().map(|rest| self.parameter(rest));
                let result = self.lower(&function.result);
                self.in_function = outer;
                Type::new(Kind::Function(Function { parameters, rest, result }))
            }
            TypeKind::Union(members) => Type::union(self.lower_all(members)),
            TypeKind::Intersection(members) => Type::new(Kind::Intersection(self.lower_all(members))),
            TypeKind::Nullable(base) => self.lower(base).or_null(),
        })
    }

    fn lower_all(&mut self, written: &[TypeExpr]) -> Vec<Type> {
        written.iter().map(|written| self.lower(written)).collect()
    }

    fn parameter(&mut self, written: &ParameterType) -> Parameter {
        Parameter { name: written.name.as_ref().map(|name| name.text.clone()), expected: self.lower(&written.value) }
    }
}
