//! Calls: of signatures, which may be generic and overloaded, and of the query's own lambdas.

use std::sync::Arc;

use dunlin_syntax::{Diagnostic, Expr, Lambda, Span};

use super::fitting::{Fitting, Generics};
use super::{Checker, Closure, Scope};
use crate::library::CALL;
use crate::types::{ANY, Function, Kind, Name, Parameter, Type};

/// How often a call's arguments are gone over while a callback keeps widening its own input, as a
/// reducer does. What still grows after that is `Any`.
const MAX_ROUNDS: usize = 3;
/// How many applications of one lambda may be open at once. More than that is recursion.
const MAX_REENTRIES: usize = 2;

/// A value in a place that expects something of it.
#[derive(Clone)]
pub(super) struct Argument<'e> {
    pub value: Type,
    pub span: Span,
    /// Its text, in which an error can underline just the part at fault.
    pub expr: Option<&'e Expr>,
}

impl Argument<'_> {
    pub fn at(value: Type, span: Span) -> Self {
        Self { value, span, expr: None }
    }
}

pub(super) struct Call<'e> {
    pub arguments: Vec<Argument<'e>>,
    pub callee: Span,
    /// The brackets.
    pub span: Span,
}

impl Checker<'_> {
    /// The result of calling `callee`. For a method, `element` is what its `A` starts as.
    pub(super) fn call(&mut self, callee: &Type, call: &Call<'_>, element: Option<&Type>) -> Type {
        self.for_each_member(callee, |checker, callee| match callee.kind() {
            Kind::Any | Kind::Variable(_) => ANY.clone(),
            Kind::Closure(index) => checker.call_closure(*index, call),
            Kind::Function(function) if function.accepts(call.arguments.len()) => {
                checker.call_signature(function, call, element, Fitting::Whole)
            }
            Kind::Function(function) => checker.wrong_arity(function.parameters.len(), call),
            Kind::Intersection(overloads) => checker.call_overloads(overloads, call, element),
            _ => checker.call_value(&callee.widened(), call),
        })
    }

    /// Calls what is not itself a function, such as a module.
    fn call_value(&mut self, callee: &Type, call: &Call<'_>) -> Type {
        if matches!(callee.kind(), Kind::Named(..) | Kind::Declared(..)) {
            if let Some(member) = self.own_member(callee, CALL) {
                return self.call(&member.signature, call, member.element.as_ref());
            }
            if let Some(alias) = self.alias(callee).filter(|alias| !matches!(alias.kind(), Kind::Object(_))) {
                return self.call(&alias, call, None);
            }
        }
        let shown = self.show(callee);
        let error =
            Diagnostic::error(format!("Type `{shown}` cannot be used as a function"), &self.source, call.callee);
        let hint = Diagnostic::hint(format!("`{shown}` is used as a function here"), &self.source, call.span);
        self.report(if call.callee == call.span { error } else { error.with_note(hint) })
    }

    fn wrong_arity(&mut self, expected: usize, call: &Call<'_>) -> Type {
        let received = call.arguments.len();
        let fault = if received > expected { "was called with too many" } else { "was not called with enough" };
        self.refuse(format!("Function {fault} arguments. Expected {expected}, received {received}"), call.span)
    }

    fn call_overloads(&mut self, overloads: &[Type], call: &Call<'_>, element: Option<&Type>) -> Type {
        let functions = overloads.iter().map(|overload| match overload.kind() {
            Kind::Function(function) => Some(function),
            _ => None,
        });
        let Some(functions) = functions.collect::<Option<Vec<_>>>() else { return ANY.clone() };
        let count = call.arguments.len();
        let candidates: Vec<&Function> = functions.iter().copied().filter(|function| function.accepts(count)).collect();
        let Some(first) = candidates.first() else {
            let arities = functions.iter().map(|function| function.parameters.len());
            return self.wrong_arity(arities.min_by_key(|arity| arity.abs_diff(count)).unwrap_or(0), call);
        };
        // An argument that is a union may need several overloads, one for each of its members.
        for fitting in [Fitting::Whole, Fitting::InPart].into_iter().filter(|_| candidates.len() > 1) {
            let results = candidates.iter().filter_map(|function| {
                self.attempt(|checker| checker.call_signature(function, call, element, fitting)).ok()
            });
            match &results.collect::<Vec<_>>()[..] {
                [] => {}
                [result, others @ ..] if others.iter().all(|other| other == result) => return result.clone(),
                _ => return ANY.clone(),
            }
        }
        self.call_signature(first, call, element, Fitting::Whole)
    }

    fn call_signature(
        &mut self,
        function: &Function,
        call: &Call<'_>,
        element: Option<&Type>,
        fitting: Fitting,
    ) -> Type {
        let parameters = function.parameters.iter().chain(function.rest.iter().cycle());
        let mut pairs: Vec<_> = call.arguments.iter().zip(parameters).collect();
        // Lambdas come last, because the other arguments tell what they will be applied to.
        pairs.sort_by_key(|(argument, _)| matches!(argument.value.kind(), Kind::Closure(_)));

        let mut generics = Generics::new(element, fitting);
        for round in 1.. {
            let errors = self.errors.len();
            for (argument, parameter) in &pairs {
                self.require_generic(argument, &parameter.expected, &mut generics);
            }
            if self.errors.len() > errors || !generics.take_unsettled() {
                break;
            }
            if round == MAX_ROUNDS {
                return ANY.clone();
            }
        }
        let result = generics.apply(&function.result);
        self.spend(result.parts() / 2);
        result
    }

    pub(super) fn closure(&mut self, lambda: &Arc<Lambda>, scope: Scope) -> Type {
        self.closures.push(Closure { lambda: lambda.clone(), scope, is_checked: scope.is_stored });
        Type::new(Kind::Closure(self.closures.len() - 1))
    }

    fn call_closure(&mut self, index: usize, call: &Call<'_>) -> Type {
        let lambda = &self.closures[index].lambda;
        let (expected, received) = (lambda.parameters.len(), call.arguments.len());
        if received < expected || (received > expected && lambda.rest.is_none()) {
            return self.wrong_arity(expected, call);
        }
        let arguments = call.arguments.iter().map(|argument| argument.value.clone()).collect();
        if !self.closures[index].scope.is_stored {
            return self.apply(index, arguments);
        }
        self.attempt(|checker| checker.enter(index, arguments)).unwrap_or_else(|mut errors| {
            // The fault is the caller's only if other arguments would do.
            match self.attempt(|checker| checker.enter(index, vec![ANY.clone(); received])) {
                Ok(_) if self.fuel > 0 => self.refuse(errors.swap_remove(0).message, call.span),
                _ => ANY.clone(),
            }
        })
    }

    /// Checks a closure's body on these arguments, of which there are enough, and gives its type.
    pub(super) fn apply(&mut self, index: usize, arguments: Vec<Type>) -> Type {
        if !self.closures[index].scope.is_stored {
            return self.enter(index, arguments);
        }
        self.attempt(|checker| checker.enter(index, arguments)).unwrap_or_else(|_| Type::any())
    }

    fn enter(&mut self, index: usize, mut arguments: Vec<Type>) -> Type {
        let closure = &mut self.closures[index];
        closure.is_checked = true;
        let (lambda, scope) = (closure.lambda.clone(), closure.scope);
        let open = self.applying.iter().filter(|open| Arc::ptr_eq(open, &lambda)).count();
        // The length of the text pays for long names, which cost more than a step each.
        let text_bytes = lambda.body.span.end.saturating_sub(lambda.body.span.start) as usize;
        if open == MAX_REENTRIES || !self.spend(arguments.len() + self.applying.len() / 16 + text_bytes / 256) {
            return ANY.clone();
        }

        let outer =
            (std::mem::replace(&mut self.scope, scope), std::mem::replace(&mut self.source, lambda.source.clone()));
        let remaining = arguments.split_off(lambda.parameters.len().min(arguments.len()));
        lambda.parameters.iter().zip(arguments).for_each(|(name, value)| self.bind(&name.text, value));
        if let Some(rest) = &lambda.rest {
            let element = self.union(remaining);
            self.bind(&rest.text, Type::named("Array", [element]));
        }
        self.applying.push(lambda.clone());
        let result = self.infer(&lambda.body);
        self.applying.pop();
        (self.scope, self.source) = outer;
        result
    }

    /// Looks into the lambdas that nothing applied, and those that this brings to light.
    pub(super) fn check_unapplied_closures(&mut self) {
        let mut index = 0;
        while let Some(Closure { lambda, is_checked, .. }) = self.closures.get(index) {
            if !is_checked {
                self.apply(index, vec![ANY.clone(); lambda.parameters.len() + 1]);
            }
            index += 1;
        }
    }

    /// `value` with a signature in place of each closure, for showing it.
    pub(super) fn describe_closures(&mut self, value: &Type) -> Type {
        self.describe_with_letters(value, &mut ('A'..='Z'))
    }

    fn describe_with_letters(&mut self, value: &Type, letters: &mut dyn Iterator<Item = char>) -> Type {
        value.replace(&mut |part| {
            let &Kind::Closure(index) = part.kind() else { return None };
            Some(self.step(|checker| checker.describe(index, letters)).unwrap_or_else(Type::any))
        })
    }

    /// A parameter has the type that the body first requires of it. Failing that, it is a letter if
    /// it comes out again in the result, and else `Any`.
    fn describe(&mut self, index: usize, letters: &mut dyn Iterator<Item = char>) -> Type {
        let lambda = self.closures[index].lambda.clone();
        let count = lambda.parameters.len() + usize::from(lambda.rest.is_some());
        let names: Vec<Name> = letters.take(count).map(|letter| letter.to_string().into()).collect();
        if names.len() < count {
            return ANY.clone();
        }
        self.uses.extend(names.iter().map(|name| (name.clone(), None)));
        let arguments: Vec<Type> = names.iter().map(|name| Type::new(Kind::Variable(name.clone()))).collect();
        let result = self.attempt(|checker| checker.apply(index, arguments.clone())).unwrap_or_else(|_| Type::any());
        self.depends_on_values |= result.contains(&mut |part| matches!(part.kind(), Kind::Given(..)));

        let mut result = self.describe_with_letters(&result, letters);
        let mut parameters = Vec::new();
        for (name, letter) in names.iter().zip(arguments) {
            let is_returned = result.contains(&mut |part| *part == letter);
            let unused = || if is_returned { letter.clone() } else { ANY.clone() };
            let expected = self.uses.remove(name).flatten().unwrap_or_else(unused);
            result = result.replace(&mut |part| (*part == letter).then(|| expected.clone()));
            parameters.push(Parameter { name: None, expected });
        }
        let rest = parameters.pop_if(|_| lambda.rest.is_some());
        self.spend(result.parts() * count / 4);
        Type::new(Kind::Function(Function { parameters, rest, result }))
    }
}
