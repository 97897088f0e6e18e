//! Walking the syntax tree.
//!
//! Variables live on one stack. A call starts a new [`Scope`] at its top, and sees below that only what its closure
//! captured. No stack of call sites is kept: a failure collects its trace as it unwinds, so success pays nothing.

mod apply;
mod chain;
mod member;
mod operator;

use std::sync::Arc;

use dunlin_model::{Object, Text, Value, limits};
use dunlin_syntax::{
    At, Block, Expr, ExprKind, Field, If, Lambda, Literal, Name, Projection, Query, Source, Span, Statement, StringPart,
};

pub(crate) use apply::verdict;
pub(crate) use member::Found;

use crate::effect::Context;
use crate::failure::Site;
use crate::function::Closure;
use crate::limits::{EXPRESSIONS_PER_FRAME, Parts, with_stack, within_limits};
use crate::null::{NullCause, NullOrigin};
use crate::{Document, Failure, Interpreter, Kind, Result, Set, Stage};

/// The text being evaluated, and the variables that it can see.
#[derive(Clone, Copy)]
struct Scope<'a> {
    source: &'a Source,
    /// Where its variables start on the stack.
    base: usize,
    /// The closure being run, or `None` at the top of the query, which sees the request's arguments instead.
    closure: Option<&'a Closure>,
}

impl<'a> Scope<'a> {
    fn site(&self, span: Span) -> Site<'a> {
        Site { source: self.source, span }
    }
}

pub(crate) struct Variable {
    pub(crate) name: Arc<str>,
    pub(crate) value: Value,
    null_origin: Option<Arc<NullOrigin>>,
}

impl Variable {
    pub(crate) fn new(name: Arc<str>, value: Value) -> Self {
        Self { name, value, null_origin: None }
    }
}

impl Interpreter<'_> {
    /// Evaluates `query` with `arguments` as variables.
    pub fn run(&mut self, query: &Query, arguments: Vec<(Text, Value)>) -> Result<Value> {
        self.state.arguments = arguments.into_iter().collect();
        self.evaluate(&query.body, &Scope { source: &query.source, base: self.state.variables.len(), closure: None })
    }

    fn evaluate(&mut self, expr: &Expr, scope: &Scope<'_>) -> Result<Value> {
        let site = scope.site(expr.span);
        match &expr.kind {
            ExprKind::Literal(literal) => Ok(self.literal(literal, site)),
            ExprKind::Variable(name) => self.variable(name, scope, site),
            ExprKind::Lambda(lambda) => Ok(self.close_over(lambda, scope)),
            ExprKind::Group(inner) => self.deeper(|this| this.evaluate(inner, scope)),
            ExprKind::Interpolation(parts) => self.deeper(|this| this.interpolation(parts, scope, site)),
            ExprKind::Array(elements) => self.deeper(|this| this.array(elements, scope, site)),
            ExprKind::Object(fields) => self.deeper(|this| this.object(fields, scope, site)),
            ExprKind::Block(block) => self.deeper(|this| this.block(block, scope)),
            ExprKind::If(choice) => self.deeper(|this| this.choice(choice, scope, site)),
            ExprKind::At(at) => self.deeper(|this| this.at(at, scope)),
            ExprKind::Unary(unary) => self.deeper(|this| this.unary(unary, scope, site)),
            ExprKind::Operators(operators) => self.deeper(|this| this.operators(operators, scope)),
            ExprKind::Chain(chain) => self.deeper(|this| this.chain(chain, scope)),
            ExprKind::Projection(projection) => self.deeper(|this| this.projection(projection, scope, site)),
        }
    }

    /// Evaluates an expression that has others inside it.
    fn deeper(&mut self, work: impl FnOnce(&mut Self) -> Result<Value>) -> Result<Value> {
        let limit = EXPRESSIONS_PER_FRAME * limits().stack_frames;
        if self.state.expression_depth >= limit {
            return Err(Failure::stack_overflow("nested expressions", limit));
        }
        self.state.expression_depth += 1;
        let result = with_stack(|| work(self));
        self.state.expression_depth -= 1;
        result
    }

    fn evaluate_all(&mut self, exprs: &[Expr], scope: &Scope<'_>) -> Result<Vec<Value>> {
        let (mut values, mut parts) = (Vec::with_capacity(exprs.len()), Parts::default());
        for expr in exprs {
            values.push(self.evaluate_part(expr, &mut parts, scope)?);
        }
        Ok(values)
    }

    fn evaluate_part(&mut self, expr: &Expr, parts: &mut Parts, scope: &Scope<'_>) -> Result<Value> {
        parts.add(self.evaluate(expr, scope)?).map_err(|failure| failure.at(scope.site(expr.span)))
    }

    fn literal(&mut self, literal: &Literal, site: Site<'_>) -> Value {
        match literal {
            Literal::Null => self.null_at(NullCause::Literal, site),
            Literal::Boolean(boolean) => Value::Boolean(*boolean),
            Literal::Int(number) => Value::Int(*number),
            Literal::Long(number) => Value::Long(*number),
            Literal::Double(number) => Value::Double(*number),
            Literal::String(text) => Value::String(text.clone().into()),
        }
    }

    fn variable(&mut self, name: &Arc<str>, scope: &Scope<'_>, site: Site<'_>) -> Result<Value> {
        match self.find_variable(name, scope) {
            Some((_, Some(origin))) => {
                self.state.last_null = Some(NullOrigin::clone(&origin));
                Ok(Value::Null)
            }
            Some((value, None)) => Ok(self.taken_at(value, site)),
            None => {
                let unbound = || Failure::new("unbound_variable", format!("Unbound variable `{name}`"));
                self.global(name).and_then(|global| global.ok_or_else(unbound)).map_err(|failure| failure.at(site))
            }
        }
    }

    fn find_variable(&self, name: &Arc<str>, scope: &Scope<'_>) -> Option<(Value, Option<Arc<NullOrigin>>)> {
        let locals = self.state.variables[scope.base..].iter().rev();
        let captured = scope.closure.into_iter().flat_map(|closure| &closure.captured);
        match locals.chain(captured).find(|variable| variable.name == *name) {
            Some(variable) => Some((variable.value.clone(), variable.null_origin.clone())),
            None if scope.closure.is_none() => Some((self.state.arguments.get(&**name)?.clone(), None)),
            None => None,
        }
    }

    fn close_over(&self, lambda: &Arc<Lambda>, scope: &Scope<'_>) -> Value {
        let capture = |name: &Arc<str>| {
            let (value, null_origin) = self.find_variable(name, scope)?;
            Some(Variable { name: name.clone(), value, null_origin })
        };
        let captured = lambda.free_variables().iter().filter_map(capture).collect();
        Value::runtime(Closure { lambda: lambda.clone(), captured })
    }

    /// Evaluates `expr` as the value of the variable `name`.
    fn evaluate_variable(&mut self, name: &Name, expr: &Expr, scope: &Scope<'_>) -> Result<Variable> {
        let value = self.evaluate(expr, scope)?;
        let null_origin = value.is_null().then(|| Arc::new(self.null_origin()));
        Ok(Variable { name: name.text.clone(), value, null_origin })
    }

    fn interpolation(&mut self, parts: &[StringPart], scope: &Scope<'_>, site: Site<'_>) -> Result<Value> {
        let mut text = String::new();
        for part in parts {
            match part {
                StringPart::Text(part) => text.push_str(part),
                StringPart::Expr(expr) => {
                    let value = self.evaluate(expr, scope)?;
                    self.append_display(&value, &mut text).map_err(|failure| failure.at(site))?;
                }
            }
        }
        self.check_string(&text).map_err(|failure| failure.at(site))?;
        Ok(text.into())
    }

    fn array(&mut self, elements: &[Expr], scope: &Scope<'_>, site: Site<'_>) -> Result<Value> {
        within_limits(self.evaluate_all(elements, scope)?.into()).map_err(|failure| failure.at(site))
    }

    fn object(&mut self, fields: &[Field], scope: &Scope<'_>, site: Site<'_>) -> Result<Value> {
        let (mut entries, mut parts) = (Vec::with_capacity(fields.len()), Parts::default());
        for field in fields {
            entries.push((Text::new(&field.name.text), self.evaluate_part(&field.value, &mut parts, scope)?));
        }
        within_limits(Object::from_distinct(entries).into()).map_err(|failure| failure.at(site))
    }

    fn block(&mut self, block: &Block, scope: &Scope<'_>) -> Result<Value> {
        let outer = self.state.variables.len();
        let result = self.statements(&block.statements, scope).and_then(|()| self.evaluate(&block.result, scope));
        self.state.variables.truncate(outer);
        result
    }

    fn statements(&mut self, statements: &[Statement], scope: &Scope<'_>) -> Result<()> {
        for statement in statements {
            self.check_deadline()?;
            match statement {
                Statement::Expr(expr) => drop(self.evaluate(expr, scope)?),
                Statement::Let { name, value, .. } => {
                    let variable = self.evaluate_variable(name, value, scope)?;
                    self.state.variables.push(variable);
                }
            }
        }
        Ok(())
    }

    fn choice(&mut self, choice: &If, scope: &Scope<'_>, site: Site<'_>) -> Result<Value> {
        let condition = self.evaluate(&choice.condition, scope)?;
        match (boolean(&condition, scope.site(choice.condition.span))?, &choice.otherwise) {
            (true, _) => self.evaluate(&choice.then, scope),
            (false, Some(otherwise)) => self.evaluate(otherwise, scope),
            (false, None) => Ok(self.null_at(NullCause::Literal, site)),
        }
    }

    fn at(&mut self, at: &At, scope: &Scope<'_>) -> Result<Value> {
        let site = scope.site(at.time.span);
        let time = match self.evaluate(&at.time, scope)? {
            Value::Time(time) => time.timestamp(),
            Value::TransactionTime => self.now(),
            other => return Err(Failure::type_mismatch("Time", &other).at(site)),
        };
        if time > self.now() {
            return Err(Failure::invalid_argument("at_time", "cannot evaluate `at` in the future").at(site));
        }
        let context = Context { at_time: (time < self.now()).then_some(time), ..self.state.context };
        self.within(context, |this| this.evaluate(&at.body, scope))
    }

    fn projection(&mut self, projection: &Projection, scope: &Scope<'_>, site: Site<'_>) -> Result<Value> {
        let base = self.evaluate(&projection.base, scope)?;
        let shape = self.close_over(&projection.shape, scope);
        self.in_frame(site, |this| this.project(base, shape, site))
    }

    fn project(&mut self, base: Value, shape: Value, site: Site<'_>) -> Result<Value> {
        let stage = |function| Stage { function, time: self.state.context.at_time, location: Some(site.location()) };
        if let Some(set) = base.downcast::<Set>() {
            return Ok(set.clone().map(stage(shape)).into());
        }
        if let Some(source) = base.downcast::<crate::EventSource>() {
            return Ok(source.with(|set| set.map(stage(shape))).into());
        }
        if let Some(document) = Document::of(&base)
            && let Some(missing) = self.absence("Projection", &document)?
        {
            return Ok(self.null_at(NullCause::MissingDocument(missing), site));
        }
        if let Value::Array(elements) = &base {
            self.prefetch(elements)?;
            let mut parts = Parts::default();
            let projected =
                elements.iter().map(|element| parts.add(self.apply(&shape, std::slice::from_ref(element))?));
            return within_limits(projected.collect::<Result<_>>()?);
        }
        match Kind::of(&base) {
            Kind::Object | Kind::Document | Kind::Module => self.apply(&shape, &[base]),
            _ => Ok(base),
        }
    }
}

fn boolean(value: &Value, site: Site<'_>) -> Result<bool> {
    value.as_bool().ok_or_else(|| Failure::type_mismatch("Boolean", value).at(site))
}
