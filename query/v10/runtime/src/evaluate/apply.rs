//! Calling functions and methods.

use dunlin_model::{Value, limits};
use dunlin_syntax::{Arguments, Lambda};

use super::{Scope, Variable};
use crate::failure::Site;
use crate::function::{BoundMethod, Closure};
use crate::library::Member;
use crate::limits::{with_stack, within_limits};
use crate::null::{NullCause, NullOrigin};
use crate::stored::UserFunction;
use crate::{Call, Failure, Interpreter, Result};

impl Interpreter<'_> {
    /// Calls a function value.
    pub fn apply(&mut self, function: &Value, arguments: &[Value]) -> Result<Value> {
        if let Some(closure) = function.downcast::<Closure>() {
            return self.apply_closure(closure, arguments);
        }
        self.apply_at(function, arguments, Site::nowhere())
    }

    /// Whether `predicate` holds for `element`. Null counts as false.
    pub fn test(&mut self, predicate: &Value, element: &Value) -> Result<bool> {
        verdict(&self.apply(predicate, std::slice::from_ref(element))?)
    }

    pub(crate) fn apply_at(&mut self, function: &Value, arguments: &[Value], site: Site<'_>) -> Result<Value> {
        if let Some(closure) = function.downcast::<Closure>() {
            return self.apply_closure(closure, arguments);
        }
        if let Some(function) = function.downcast::<UserFunction>() {
            return self.apply_user_function(function, arguments);
        }
        let method = function.downcast::<BoundMethod>().ok_or_else(|| Failure::type_mismatch("Function", function))?;
        with_stack(|| self.call_member(method.member, &method.name, &method.receiver, arguments, site))
    }

    /// Evaluates `arguments` and calls `function` with them.
    pub(super) fn call_function(
        &mut self,
        function: &Value,
        arguments: &Arguments,
        scope: &Scope<'_>,
    ) -> Result<Value> {
        let site = scope.site(arguments.span);
        let takes_them =
            |closure: &&Closure| closure.lambda.rest.is_none() && closure.arity().accepts(arguments.values.len());
        let Some(closure) = function.downcast::<Closure>().filter(takes_them) else {
            let values = self.evaluate_all(&arguments.values, scope)?;
            return self.in_frame(site, |this| this.apply_at(function, &values, site));
        };
        // Binding each argument as it is evaluated lets a null keep its origin.
        let pairs = closure.lambda.parameters.iter().zip(&arguments.values);
        let variables: Vec<_> =
            pairs.map(|(name, expr)| self.evaluate_variable(name, expr, scope)).collect::<Result<_>>()?;
        self.in_frame(site, |this| this.run_closure(closure, variables))
    }

    pub(crate) fn apply_closure(&mut self, closure: &Closure, arguments: &[Value]) -> Result<Value> {
        if !closure.arity().accepts(arguments.len()) {
            return Err(Failure::arity(closure.arity(), arguments.len()));
        }
        let Lambda { parameters, rest, .. } = &*closure.lambda;
        let rest = match rest {
            Some(name) => Some((name, within_limits(arguments[parameters.len()..].to_vec().into())?)),
            None => None,
        };
        let pairs = parameters.iter().zip(arguments.iter().cloned()).chain(rest);
        self.run_closure(closure, pairs.map(|(name, value)| Variable::new(name.text.clone(), value)))
    }

    fn run_closure(&mut self, closure: &Closure, parameters: impl IntoIterator<Item = Variable>) -> Result<Value> {
        self.charge(1)?;
        // The call that the query itself made does not count.
        if self.state.frames > limits().stack_frames + 1 {
            return Err(Failure::stack_overflow("stack frames", limits().stack_frames));
        }
        let (lambda, base) = (&closure.lambda, self.state.variables.len());
        self.state.variables.extend(parameters);
        let result = self.evaluate(&lambda.body, &Scope { source: &lambda.source, base, closure: Some(closure) });
        self.state.variables.truncate(base);
        result
    }

    pub(super) fn call_member(
        &mut self,
        member: &'static Member,
        name: &str,
        receiver: &Value,
        arguments: &[Value],
        site: Site<'_>,
    ) -> Result<Value> {
        self.charge(usize::from(!member.is_field))?;
        let overload = member.choose(name, arguments)?;
        self.state.last_null = None;
        let result = (overload.method.body)(&mut Call {
            interpreter: self.reborrow(),
            overload,
            name,
            receiver,
            arguments,
            site,
        })?;
        if result.is_null() {
            let origin = self.state.last_null.get_or_insert(NullOrigin { cause: NullCause::Literal, location: None });
            origin.location.get_or_insert_with(|| site.location());
        }
        within_limits(result)
    }

    /// Runs `work` as a call made at `site`, which joins the trace of a failure.
    pub(crate) fn in_frame<T>(&mut self, site: Site<'_>, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.state.frames += 1;
        let result = work(self);
        self.state.frames -= 1;
        result.map_err(|failure| failure.at(site))
    }
}

/// What a predicate's result means.
pub(crate) fn verdict(result: &Value) -> Result<bool> {
    match result {
        Value::Boolean(holds) => Ok(*holds),
        Value::Null => Ok(false),
        other => Err(Failure::type_mismatch("Boolean", other)),
    }
}
