//! Prefix and infix operators.

use dunlin_model::Value;
use dunlin_syntax::{BinaryOperator, Operation, Operators, Unary, UnaryOperator};

use super::{Scope, boolean};
use crate::failure::Site;
use crate::limits::with_stack;
use crate::module::ModuleValue;
use crate::{Document, Failure, Interpreter, Number, Result};

impl Interpreter<'_> {
    pub(super) fn unary(&mut self, unary: &Unary, scope: &Scope<'_>, site: Site<'_>) -> Result<Value> {
        let operand = self.evaluate(&unary.operand, scope)?;
        self.charge(1).map_err(|failure| failure.at(site))?;
        match (unary.operator, &operand, Number::of(&operand)) {
            (UnaryOperator::Not, Value::Boolean(boolean), _) => Ok(Value::Boolean(!boolean)),
            (UnaryOperator::Negate, _, Some(number)) => Ok((-number).into()),
            (UnaryOperator::BitNot, _, Some(number)) => Ok(Value::integer(!number.truncated())),
            _ => Err(self.no_such_operator(unary.operator.symbol(), &operand).at(scope.site(unary.operator_span))),
        }
    }

    pub(super) fn operators(&mut self, operators: &Operators, scope: &Scope<'_>) -> Result<Value> {
        let mut left = self.evaluate(&operators.first, scope)?;
        let mut left_span = operators.first.span;
        for operation in &operators.rest {
            left = self.operation(left, scope.site(left_span), operation, scope)?;
            left_span = left_span.to(operation.operand.span);
        }
        Ok(left)
    }

    fn operation(
        &mut self,
        left: Value,
        left_site: Site<'_>,
        operation: &Operation,
        scope: &Scope<'_>,
    ) -> Result<Value> {
        use BinaryOperator::*;
        let (operator, right_site) = (operation.operator, scope.site(operation.operand.span));
        let is_decided = match operator {
            And | Or => boolean(&left, left_site)? == (operator == Or),
            Coalesce => !self.is_nullish(&left).map_err(|failure| failure.at(left_site))?,
            _ if is_defined(operator, &left) => false,
            _ => return Err(self.no_such_operator(operator.symbol(), &left).at(scope.site(operation.operator_span))),
        };
        if is_decided {
            return Ok(left);
        }
        let right = self.evaluate(&operation.operand, scope)?;
        match operator {
            And | Or => boolean(&right, right_site).map(Value::Boolean),
            Coalesce => Ok(right),
            _ => self.binary(operator, &left, &right).map_err(|failure| failure.at(right_site)),
        }
    }

    fn binary(&mut self, operator: BinaryOperator, left: &Value, right: &Value) -> Result<Value> {
        use BinaryOperator::*;
        self.charge(1)?;
        // Values of unrelated types are neither less, nor equal, nor greater.
        let ordered = |accept: fn(std::cmp::Ordering) -> bool| left.compare(right).is_some_and(accept);
        let holds = match (operator, left) {
            (Equal, _) => self.equal(left, right)?,
            (NotEqual, _) => !self.equal(left, right)?,
            (Less, _) => ordered(|order| order.is_lt()),
            (LessOrEqual, _) => ordered(|order| order.is_le()),
            (Greater, _) => ordered(|order| order.is_gt()),
            (GreaterOrEqual, _) => ordered(|order| order.is_ge()),
            (IsA, _) => {
                let not_a_module = || Failure::invalid_argument("type_object", "expected a module object");
                right.downcast::<ModuleValue>().ok_or_else(not_a_module)?.contains(left)
            }
            (_, Value::String(text)) => {
                let mut text = text.to_string();
                self.append_display(right, &mut text)?;
                return Ok(text.into());
            }
            _ => return arithmetic(operator, left, right).map(Value::from),
        };
        Ok(Value::Boolean(holds))
    }

    fn no_such_operator(&self, symbol: &str, operand: &Value) -> Failure {
        let failure = Failure::no_such_function(symbol, operand);
        if operand.is_null() { self.null_origin().explain(failure) } else { failure }
    }

    /// Whether `value` is null, or a document that does not exist.
    fn is_nullish(&mut self, value: &Value) -> Result<bool> {
        match Document::of(value) {
            Some(document) => Ok(!self.exists(&document)?),
            None => Ok(value.is_null()),
        }
    }

    /// The meaning of `==`. It may read, because a document that does not exist equals null.
    pub fn equal(&mut self, left: &Value, right: &Value) -> Result<bool> {
        match (left, right) {
            (Value::Null, other) | (other, Value::Null) => self.is_nullish(other),
            (Value::Array(left), Value::Array(right)) => {
                let pairs = left.iter().zip(right.iter().map(Some));
                Ok(left.len() == right.len() && self.all_equal(pairs)?)
            }
            (Value::Object(left), Value::Object(right)) => {
                let pairs = left.iter().map(|(name, value)| (value, right.get(name)));
                Ok(left.len() == right.len() && self.all_equal(pairs)?)
            }
            _ => Ok(left == right),
        }
    }

    fn all_equal<'a>(&mut self, pairs: impl Iterator<Item = (&'a Value, Option<&'a Value>)>) -> Result<bool> {
        with_stack(|| {
            for (left, right) in pairs {
                self.check_deadline()?;
                let Some(right) = right else { return Ok(false) };
                if !self.equal(left, right)? {
                    return Ok(false);
                }
            }
            Ok(true)
        })
    }
}

/// Whether `operator` can have `left` before it.
fn is_defined(operator: BinaryOperator, left: &Value) -> bool {
    use BinaryOperator::*;
    match operator {
        Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual | IsA => true,
        Matches | NotMatches => false,
        Add if left.as_str().is_some() => true,
        _ => Number::of(left).is_some(),
    }
}

fn arithmetic(operator: BinaryOperator, left: &Value, right: &Value) -> Result<Number> {
    use BinaryOperator::*;
    let undefined = || Failure::no_such_function(operator.symbol(), left);
    let wrong_operand = || match operator {
        // `-` is also a prefix operator, so Fauna reports it as it does any method with overloads.
        Subtract => {
            let message = format!("expected arguments to `-` of type (Number), received ({})", crate::type_name(right));
            Failure::new("invalid_argument", message)
        }
        Power => Failure::argument_type("exponent", "Number", right),
        _ => Failure::argument_type("other", "Number", right),
    };
    let (left, right) = (Number::of(left).ok_or_else(undefined)?, Number::of(right).ok_or_else(wrong_operand)?);
    Ok(match operator {
        Add => left + right,
        Subtract => left - right,
        Multiply => left * right,
        Divide => left.divide(right)?,
        Remainder => left.remainder(right)?,
        Power => left.power(right),
        BitAnd => Number::integer(left.truncated() & right.truncated()),
        BitOr => Number::integer(left.truncated() | right.truncated()),
        BitXor => Number::integer(left.truncated() ^ right.truncated()),
        _ => return Err(undefined()),
    })
}
