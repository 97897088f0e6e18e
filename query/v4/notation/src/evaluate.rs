//! Runs the JavaScript: names, literals and functions.
//!
//! A function is used in two ways, as in the driver. One that the text calls is expanded on the spot, so
//! `const next = n => Add(n, 1); next(2)` sends `Add(2, 1)`. One that is handed to a builder is called with a `Var` for
//! each parameter, and becomes a `Lambda`.

use std::ops::Range;
use std::sync::Arc;

use dunlin_syntax::with_stack;

use crate::SyntaxError;
use crate::builders::Builder;
use crate::parser::{Clause, Expression, Function, Name, Pattern, Syntax};
use crate::wire::{MAX_BYTES, Shape, Wire, too_large};

/// Functions can call each other without end, so these bound their depth and their work.
const MAX_DEPTH: usize = 1000;
const MAX_WORK: usize = 4 * MAX_BYTES;
/// The work of one expression, where copying a byte counts as one.
const EXPRESSION_WORK: usize = 16;

/// A name is found by a linear search.
const MAX_NAMES: usize = 1000;

pub(crate) type Built<T = Wire> = Result<T, SyntaxError>;

/// What an expression comes to.
#[derive(Clone)]
pub(crate) enum Term {
    Undefined(Range<usize>),
    Wire(Wire),
    Function(Closure),
}

#[derive(Clone)]
pub(crate) struct Closure {
    function: Arc<Function>,
    scope: Scope,
    span: Range<usize>,
}

/// The names that an expression can see, innermost first.
#[derive(Clone, Default)]
pub(crate) struct Scope(Option<Arc<Binding>>);

struct Binding {
    name: String,
    term: Term,
    outer: Scope,
    count: usize,
}

impl Drop for Scope {
    fn drop(&mut self) {
        with_stack(|| self.0 = None);
    }
}

impl Scope {
    fn bind(&mut self, name: &str, term: Term, span: &Range<usize>) -> Built<()> {
        let count = self.0.as_ref().map_or(0, |binding| binding.count) + 1;
        if count > MAX_NAMES {
            return Err(SyntaxError::new(format!("More than {MAX_NAMES} names are in use"), span));
        }
        *self = Self(Some(Arc::new(Binding { name: name.to_owned(), term, outer: self.clone(), count })));
        Ok(())
    }

    fn find(&self, name: &Name) -> Option<&Term> {
        let mut bindings = std::iter::successors(self.0.as_deref(), |binding| binding.outer.0.as_deref());
        bindings.find(|binding| !name.is_qualified && binding.name == name.text).map(|binding| &binding.term)
    }
}

#[derive(Default)]
pub(crate) struct Evaluator {
    depth: usize,
    work: usize,
    /// The size of the queries so far.
    bytes: usize,
}

impl Evaluator {
    /// Adds a declaration to `scope`, or builds a query.
    pub fn run(&mut self, clause: &Clause, scope: &mut Scope) -> Built<Option<Wire>> {
        let (term, span) = (self.evaluate(&clause.value, scope)?, &clause.value.span);
        if let Some(name) = &clause.name {
            self.spend(name.len(), span)?;
            return scope.bind(name, term, span).map(|()| None);
        }
        let query = self.wrap(term)?;
        self.bytes += query.bytes;
        if self.bytes > MAX_BYTES { Err(too_large(span)) } else { Ok(Some(query)) }
    }

    pub fn spend(&mut self, work: usize, span: &Range<usize>) -> Built<()> {
        self.work += work;
        if self.work > MAX_WORK { Err(too_large(span)) } else { Ok(()) }
    }

    fn evaluate(&mut self, expression: &Expression, scope: &Scope) -> Built<Term> {
        self.spend(EXPRESSION_WORK, &expression.span)?;
        if self.depth == MAX_DEPTH {
            return Err(SyntaxError::new("The query is nested too deeply", &expression.span));
        }
        self.depth += 1;
        let term = with_stack(|| self.evaluate_syntax(expression, scope));
        self.depth -= 1;
        term
    }

    fn evaluate_syntax(&mut self, Expression { syntax, span }: &Expression, scope: &Scope) -> Built<Term> {
        let shape = match syntax {
            Syntax::Scalar(value) => {
                self.spend(value.as_str().map_or(0, str::len), span)?;
                return Ok(Term::Wire(Wire::scalar(value.clone(), span)));
            }
            Syntax::Undefined => return Ok(Term::Undefined(span.clone())),
            Syntax::Function(function) => {
                return Ok(Term::Function(Closure {
                    function: function.clone(),
                    scope: scope.clone(),
                    span: span.clone(),
                }));
            }
            Syntax::Name(name) => {
                return self.look_up(name, scope)?.map(|term| term.at(span)).ok_or_else(|| unknown(name));
            }
            Syntax::Call(name, arguments) => return self.call(name, arguments, scope, span),
            Syntax::Array(items) => {
                let items = items.iter().map(|item| self.evaluate(item, scope).and_then(|term| self.wrap(term)));
                Shape::List(items.collect::<Built<_>>()?)
            }
            Syntax::Object(fields) => {
                let mut present = Vec::new();
                for (key, value) in fields {
                    self.spend(key.len(), span)?;
                    match self.evaluate(value, scope)? {
                        Term::Undefined(_) => {}
                        term => present.push((key.clone(), self.wrap(term)?)),
                    }
                }
                Shape::Literal(present)
            }
        };
        Wire::new(shape, span).map(Term::Wire)
    }

    fn look_up(&mut self, name: &Name, scope: &Scope) -> Built<Option<Term>> {
        let names = scope.0.as_ref().map_or(0, |binding| binding.count);
        self.spend(names * name.text.len().div_ceil(EXPRESSION_WORK), &name.span)?;
        Ok(scope.find(name).cloned())
    }

    fn call(&mut self, name: &Name, arguments: &[Expression], scope: &Scope, span: &Range<usize>) -> Built<Term> {
        let callee = self.look_up(name, scope)?;
        let mut arguments = || arguments.iter().map(|it| self.evaluate(it, scope)).collect::<Built<Vec<_>>>();
        match callee {
            Some(Term::Function(closure)) => arguments().and_then(|arguments| self.apply(&closure, arguments)),
            Some(_) => Err(SyntaxError::new(format!("`{}` is not a function", name.text), &name.span)),
            None => {
                let builder = Builder::named(&name.text).ok_or_else(|| unknown(name))?;
                arguments().and_then(|arguments| self.build(builder, arguments, span)).map(Term::Wire)
            }
        }
    }

    pub fn apply(&mut self, Closure { function, scope, span }: &Closure, arguments: Vec<Term>) -> Built<Term> {
        let (mut scope, mut arguments) = (scope.clone(), arguments.into_iter());
        for pattern in &function.parameters {
            let argument = arguments.next().unwrap_or_else(|| Term::Undefined(span.clone()));
            self.destructure(pattern, argument, &mut scope, span)?;
        }
        for declaration in &function.declarations {
            self.run(declaration, &mut scope)?;
        }
        self.evaluate(&function.result, &scope)
    }

    /// Binds the names of `pattern` to the parts of `term`. The server selects those that are not in sight.
    fn destructure(&mut self, pattern: &Pattern, term: Term, scope: &mut Scope, span: &Range<usize>) -> Built<()> {
        self.spend(EXPRESSION_WORK, span)?;
        let parts: Vec<(serde_json::Value, &Pattern)> = match pattern {
            Pattern::Name(name) => return self.spend(name.len(), span).and_then(|()| scope.bind(name, term, span)),
            Pattern::Array(items) => items.iter().enumerate().map(|(index, item)| (index.into(), item)).collect(),
            Pattern::Object(fields) => fields.iter().map(|(key, field)| (key.as_str().into(), field)).collect(),
        };
        let whole = self.wrap(term)?;
        for (index, (step, pattern)) in parts.into_iter().enumerate() {
            self.spend(step.as_str().map_or(0, str::len), span)?;
            let part = match whole.shape() {
                Shape::List(items) if step.is_number() && index < items.len() => items[index].clone(),
                _ => Wire::form([("select", Wire::scalar(step, span)), ("from", whole.clone())], span)?,
            };
            with_stack(|| self.destructure(pattern, Term::Wire(part), scope, span))?;
        }
        Ok(())
    }

    /// `term` as part of a query.
    pub fn wrap(&mut self, term: Term) -> Built {
        let closure = match term {
            Term::Undefined(span) => return Ok(Wire::scalar((), &span)),
            Term::Wire(wire) => return Ok(wire),
            Term::Function(closure) => closure,
        };
        let span = &closure.span;
        let (names, variables) = match closure.function.parameters.as_slice() {
            [] => return Err(SyntaxError::new("A function needs a parameter; name it `_` to ignore it", span)),
            [Pattern::Array(elements)] => {
                let (names, variables) = declare_all(elements, span)?;
                (names, vec![Wire::new(Shape::List(variables), span)?])
            }
            [only] => declare(only, span).map(|(name, variable)| (name, vec![variable]))?,
            several => declare_all(several, span)?,
        };
        self.spend(names.bytes, span)?;
        if self.depth >= MAX_DEPTH {
            return Err(SyntaxError::new("The query is nested too deeply", span));
        }
        self.depth += 1;
        let body = self.apply(&closure, variables.into_iter().map(Term::Wire).collect());
        let body = body.and_then(|body| with_stack(|| self.wrap(body)));
        self.depth -= 1;
        Wire::form([("lambda", names), ("expr", body?)], span)
    }
}

impl Term {
    /// The same term, as written at `span`.
    fn at(mut self, span: &Range<usize>) -> Self {
        match &mut self {
            Self::Undefined(place)
            | Self::Wire(Wire { span: place, .. })
            | Self::Function(Closure { span: place, .. }) => {
                *place = span.clone();
            }
        }
        self
    }

    pub fn span(&self) -> &Range<usize> {
        match self {
            Self::Undefined(span) | Self::Wire(Wire { span, .. }) | Self::Function(Closure { span, .. }) => span,
        }
    }
}

/// The parameter of a `Lambda` for `pattern`, and the expression that reads it.
fn declare(pattern: &Pattern, span: &Range<usize>) -> Built<(Wire, Wire)> {
    let name = spell(pattern);
    Ok((Wire::scalar(name.as_str(), span), Wire::variable(&name, span)?))
}

/// The parameters as a list, and the expressions that read them.
fn declare_all(patterns: &[Pattern], span: &Range<usize>) -> Built<(Wire, Vec<Wire>)> {
    let declared = patterns.iter().map(|pattern| declare(pattern, span)).collect::<Built<Vec<_>>>()?;
    let (names, variables) = declared.into_iter().unzip();
    Ok((Wire::new(Shape::List(names), span)?, variables))
}

/// A lambda takes apart one array and nothing else, so an object or an inner array is named after the names that it
/// binds. Such a name is hidden only where all of those are.
fn spell(pattern: &Pattern) -> String {
    let parts: Vec<_> = with_stack(|| match pattern {
        Pattern::Name(_) => Vec::new(),
        Pattern::Array(items) => items.iter().map(spell).collect(),
        Pattern::Object(fields) => fields.iter().map(|(_, field)| spell(field)).collect(),
    });
    if let Pattern::Name(name) = pattern { name.clone() } else { format!("{{{}}}", parts.join(", ")) }
}

fn unknown(Name { text, span, .. }: &Name) -> SyntaxError {
    let advice = match Builder::resembling(text) {
        Some(builder) if builder.name == text => return SyntaxError::new(format!("`{text}` must be called"), span),
        Some(builder) => format!("; did you mean `{}`?", builder.name),
        None if text.starts_with(char::is_lowercase) => {
            format!("; a variable of Let or Lambda is read with Var(\"{text}\")")
        }
        None => String::new(),
    };
    SyntaxError::new(format!("`{text}` is not defined{advice}"), span)
}
