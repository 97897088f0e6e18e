//! Applying lambdas, and calling stored functions.

use std::borrow::Cow;
use std::convert::Infallible;
use std::sync::Arc;

use dunlin_model::{Call, Code, CollectionId, Dialect, Error, Function, Object, V4Lambda, Value, limits};
use dunlin_v4_values::{Arguments, Copier, Failure, RefPath, Result, Type};

use crate::Evaluator;
use crate::expression::{Lambda, Pattern};
use crate::forms::Ref;
use crate::language::plain_for_v10;
use crate::set::Closure;
use crate::wire::{self, Encoder};

const STACK_OVERFLOW: &str = "stack overflow";

/// `Call(function, arguments)`.
pub(crate) fn call(evaluator: &mut Evaluator, arguments: Arguments) -> Result<Value> {
    let (target, argument): (&Value, Option<&Value>) = arguments.cast()?;
    let function = evaluator.function(target).map_err(|failure| failure.within("call"))?;
    evaluator.call_function(&function, argument.cloned().unwrap_or_else(|| Vec::<Value>::new().into()))
}

/// The decoded form of `code`, which is kept for as long as its schema.
pub(crate) fn compiled(code: &Code) -> Result<Arc<Lambda>> {
    let decode = || wire::decode_lambda(&code.v4_lambda().ok_or_else(|| wire::invalid("Invalid lambda."))?);
    Result::clone(&code.compiled(decode))
}

impl Evaluator<'_> {
    /// Calls the stored function `name`, of either language. An array stands for several arguments.
    pub fn call(&mut self, name: &str, arguments: Value) -> Result<Value> {
        let function = self.function(&name.into())?;
        self.call_function(&function, arguments)
    }

    fn function(&mut self, target: &Value) -> Result<Arc<Function>> {
        let resolved = match target {
            Value::String(name) => &self.resolve(&RefPath::named(CollectionId::FUNCTION, name.clone()))?,
            other => other,
        };
        let found = Ref::of(resolved).filter(|it| it.reference.collection == CollectionId::FUNCTION);
        let Ref { database, reference } = found.ok_or_else(|| Failure::expected(&[Type::Identifier], resolved))?;
        // It would run here, with a body and a role that the other database chose.
        if database.is_some() {
            return Err(Failure::invalid_argument("Cannot call a function of another database."));
        }
        let function = self.transaction.schema().function_by_id(reference.id).cloned();
        function.ok_or_else(|| Failure::not_found(CollectionId::FUNCTION))
    }

    fn call_function(&mut self, function: &Function, argument: Value) -> Result<Value> {
        if function.body.dialect() == Dialect::V10 {
            return self.call_v10(function, &plain_for_v10(&argument));
        }
        let lambda = compiled(&function.body)?;
        let plain = dunlin_v4_values::plain(&argument);
        let caller = self.transaction.enter_call(function, &[plain.unwrap_or_default()])?;
        let result = self.check_depth().map(|()| self.in_new_frame(|this| this.apply(&lambda, &argument)));
        self.transaction.leave_function(caller);
        result?.map_err(|failure| match failure.errors() {
            [] => failure,
            // Wrapping this at each level would make a reply 200 errors deep.
            [only] if only.code == STACK_OVERFLOW => failure.anchored(&[]),
            cause => Failure::new("call error", "Calling the function resulted in an error.")
                .map(|error| error.cause = cause.to_vec()),
        })
    }

    fn call_v10(&mut self, function: &Function, argument: &Value) -> Result<Value> {
        self.check_depth()?;
        let arguments = dunlin_model::Arguments::Whole(argument);
        let result = self.transaction.call(function, Call { arguments, depth: self.depth + 1, limit: self.limit });
        result.map_err(|error| match error {
            Error::Language(error) if error.code == "invalid_fql4_value" => Failure::invalid_argument(format!(
                "v10 value has type {}, which cannot be represented in v4.",
                error.message
            )),
            other => other.into(),
        })
    }

    fn check_depth(&self) -> Result<()> {
        let limit = limits().v4_stack_frames;
        if self.depth < limit {
            return Ok(());
        }
        Err(Failure::new(STACK_OVERFLOW, format!("Call stack reached the maximum limit of {limit}.")))
    }

    /// Applies a lambda in the frame that it was written in. Errors are placed relative to the lambda.
    pub(crate) fn apply(&mut self, lambda: &Lambda, argument: &Value) -> Result<Value> {
        self.check_depth()?;
        self.transaction.charge(1)?;
        let parameters = match (lambda.pattern, argument) {
            (Pattern::Elements(count), Value::Array(elements)) if elements.len() != count => {
                return Err(wrong_arity(count, elements.len()));
            }
            (Pattern::Elements(_), Value::Array(elements)) => &elements[..],
            (Pattern::Whole | Pattern::Ignored | Pattern::Elements(1), _) => std::slice::from_ref(argument),
            (Pattern::Elements(count), _) => return Err(wrong_arity(count, 1)),
        };
        self.depth += 1;
        let result = self.keeping_variables(|this| {
            this.variables.extend_from_slice(parameters);
            this.part("expr", &lambda.body)
        });
        self.depth -= 1;
        result
    }

    /// Applies a lambda that has left its frame. Errors are placed where it was written.
    pub(crate) fn apply_closure(&mut self, closure: &Closure, argument: &Value) -> Result<Value> {
        let portable = closure.portable();
        let result = self.in_new_frame(|this| {
            this.variables.resize(this.frame + portable.base, Value::Null);
            for ((slot, _), value) in portable.free.iter().zip(closure.captured()) {
                this.variables[this.frame + slot] = value.clone();
            }
            this.apply(closure.lambda(), argument)
        });
        result.map_err(|failure| failure.anchored(&portable.place))
    }

    /// Lets a lambda of the present frame leave it.
    pub(crate) fn capture(&self, lambda: &Arc<Lambda>) -> Closure {
        let free = lambda.portable.iter().flat_map(|portable| &portable.free);
        Closure::new(lambda.clone(), free.map(|(slot, _)| self.variables[self.frame + slot].clone()).collect())
    }

    /// `closure` as a document holds it, with the values of its variables written into it.
    pub(crate) fn lambda_value(&mut self, closure: &Closure) -> Result<V4Lambda> {
        let (portable, version) = (closure.portable(), closure.lambda().version);
        let names = portable.free.iter().map(|(_, name)| name.clone());
        let bindings: Object = names.zip(closure.captured().iter().map(as_expression)).collect();
        let json = match bindings.is_empty() {
            true => portable.json(None),
            false => {
                let now = self.transaction.snapshot_time();
                let bindings = Encoder::new(self, version).encode("", &bindings.into(), "")?.finish(now);
                portable.json(Some(&String::from_utf8_lossy(&bindings)))
            }
        };
        if json.len() > dunlin_model::MAX_DOCUMENT_BYTES {
            return Err(Failure::too_large("a lambda and its variables exceed the size of a document"));
        }
        Ok(V4Lambda { api_version: version.name().into(), json })
    }
}

/// What evaluates to `value` when it is shown. A bare object would be taken for a form.
fn as_expression(value: &Value) -> Value {
    let Ok(expression) = Copier::<Infallible>::run(value, |copier, value| {
        let value = if Type::of(value) == Type::Set { Cow::Borrowed(value) } else { value.plain() };
        let copy = copier.inside(&value)?;
        Ok(if copy.as_object().is_some() { Object::from_iter([("object", copy)]).into() } else { copy })
    });
    expression
}

fn wrong_arity(expected: usize, provided: usize) -> Failure {
    let description = format!("Lambda expects an array with {expected} elements. Array contains {provided}.");
    Failure::invalid_argument(description).at("lambda")
}
