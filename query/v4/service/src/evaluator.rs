//! Evaluating expressions.

use dunlin_model::{Limit, Object, Step, Text, Time, Timestamp, Transaction, Value};
use dunlin_v4_values::{ApiVersion, Arguments, Cast, Context, Failure, Result, is_set, with_stack};

use crate::expression::{Binding, Effect, Expression, Lambda};
use crate::forms::{Body, Form, MAX_KEYS, ReadTime};
use crate::wire::{self, Encoded, Encoder};

/// Evaluates FQL v4 in a transaction.
pub struct Evaluator<'t> {
    pub(crate) transaction: &'t mut Transaction,
    pub(crate) version: ApiVersion,
    /// The variables of every frame.
    pub(crate) variables: Vec<Value>,
    /// Where the present frame starts among them.
    pub(crate) frame: usize,
    /// How many lambdas are running.
    pub(crate) depth: usize,
    /// What the query may do, unless that is everything.
    pub(crate) limit: Option<Limit>,
}

impl<'t> Evaluator<'t> {
    /// An evaluator for a client that speaks `version`.
    pub fn new(transaction: &'t mut Transaction, version: ApiVersion) -> Self {
        Self { transaction, version, variables: Vec::new(), frame: 0, depth: 0, limit: None }
    }

    /// Makes it refuse writes, which are "not allowed in `place`".
    #[must_use]
    pub fn read_only(self, place: &'static str) -> Self {
        Self { limit: Some(Limit { effect: dunlin_model::Effect::Read, place }), ..self }
    }

    /// The transaction that it works in.
    pub fn transaction(&mut self) -> &mut Transaction {
        self.transaction
    }

    /// Decodes and evaluates an expression.
    pub fn run(&mut self, wire: &dunlin_algorithms::json::Json) -> Result<Value> {
        let expression = wire::decode(wire, self.version)?;
        self.in_new_frame(|this| this.evaluate(&expression))
    }

    /// `value` as JSON.
    pub fn encode(&mut self, value: &Value) -> Result<Encoded> {
        let version = self.version;
        Encoder::new(self, version).encode("", value, "")
    }

    pub(crate) fn evaluate(&mut self, expression: &Expression) -> Result<Value> {
        match expression {
            Expression::Literal(value) => Ok(value.clone()),
            Expression::Variable(slot) => Ok(self.variables[self.frame + slot].clone()),
            _ => with_stack(|| self.compound(expression)).and_then(within_limits),
        }
    }

    fn compound(&mut self, expression: &Expression) -> Result<Value> {
        match expression {
            Expression::Literal(_) | Expression::Variable(_) => self.evaluate(expression),
            Expression::Apply { form, arguments, lambda } => self.apply_form(form, arguments, lambda.as_ref()),
            Expression::Array(elements) => {
                self.transaction.charge(0)?;
                let values = elements.iter().enumerate().map(|(index, element)| self.part(index, element));
                Failure::gather(values).map(Value::from)
            }
            Expression::Object(fields) => self.object(fields),
            Expression::Ref(path) => self.resolve(path),
            Expression::OwnRef(path) => self.own_ref(path),
            Expression::SetLiteral(set) => {
                let value = self.in_new_frame(|this| this.evaluate(set));
                let value = value.map_err(|failure| failure.map(|error| error.code = "invalid expression"))?;
                if is_set(&value) { Ok(value) } else { Err(wire::invalid("Invalid set.")) }
            }
            Expression::Under(key, inner) => self.part(*key, inner),
            Expression::Let(bindings, body) => self.keeping_variables(|this| this.bind(bindings, body)),
            Expression::If(parts) => match bool::cast(&self.part("if", &parts[0])?).map_err(|it| it.within("if"))? {
                true => self.part("then", &parts[1]),
                false => self.part("else", &parts[2]),
            },
            Expression::Do(steps) => {
                let mut steps = steps.iter().enumerate();
                steps.try_fold(Value::Null, |_, (index, step)| self.part(index, step)).map_err(|it| it.within("do"))
            }
            Expression::At(parts) => {
                let time = ReadTime::cast(&self.part("at", &parts[0])?).map_err(|it| it.within("at"))?;
                self.at(Some(time), |this| this.part("expr", &parts[1]))
            }
            Expression::Logic { key, decisive, operands, is_list } => {
                self.logic(*decisive, operands, *is_list).map_err(|failure| failure.within(*key))
            }
            Expression::Select(select) => self.select(select),
        }
    }

    /// Evaluates the argument or element `step`.
    pub(crate) fn part(&mut self, step: impl dunlin_v4_values::IntoStep, expression: &Expression) -> Result<Value> {
        self.evaluate(expression).map_err(|failure| failure.within(step))
    }

    fn object(&mut self, fields: &[(Text, Expression)]) -> Result<Value> {
        self.transaction.charge(0)?;
        let fields = fields.iter().map(|(name, value)| Ok((name.clone(), self.part(name.as_str(), value)?)));
        Ok(Object::from_distinct(Failure::gather(fields)?).into())
    }

    fn bind(&mut self, bindings: &[Binding], body: &Expression) -> Result<Value> {
        for Binding { name, index, value } in bindings {
            let value = self
                .part(name.as_str(), value)
                .map_err(|failure| index.map(Step::Index).into_iter().fold(failure, Failure::within).within("let"))?;
            self.variables.push(value);
        }
        self.part("in", body)
    }

    fn logic(&mut self, decisive: bool, operands: &[Expression], is_list: bool) -> Result<Value> {
        for (index, operand) in operands.iter().enumerate() {
            let value = if is_list { self.part(index, operand) } else { self.evaluate(operand) }?;
            if bool::cast(&value).map_err(|failure| failure.within(index))? == decisive {
                return Ok(decisive.into());
            }
        }
        Ok((!decisive).into())
    }

    fn apply_form(
        &mut self,
        form: &Form,
        expressions: &[Option<Expression>],
        lambda: Option<&std::sync::Arc<Lambda>>,
    ) -> Result<Value> {
        self.check_effect(form)?;
        self.transaction.charge(1)?;
        let mut values: [Option<Value>; MAX_KEYS] = Default::default();
        for (index, expression) in expressions.iter().enumerate() {
            if let Some(expression) = expression {
                let within = |failure: Failure| failure.within(form.keys[index].trim_end_matches('?'));
                values[index] = Some(self.evaluate(expression).map_err(within)?);
            }
        }
        let arguments = Arguments::new(form.keys, &values);
        match form.body {
            Body::Plain(body) => body(self, arguments),
            Body::Eager(body) => body(self, arguments),
            Body::Higher(_, body) => body(self, lambda, arguments),
            Body::Special(_) => unreachable!("a special form is decoded to an expression of its own"),
        }
    }

    fn check_effect(&self, form: &Form) -> Result<()> {
        // What a call does shows only when its body runs.
        let Some(Limit { effect, place }) = self.limit.filter(|_| form.keys[0] != "call") else { return Ok(()) };
        let action = match form.effect {
            Effect::Write => "a write",
            Effect::Read if effect < dunlin_model::Effect::Read => "a read",
            _ => return Ok(()),
        };
        Err(wire::invalid(format!("Call performs {action}, which is not allowed in {place}.")))
    }

    /// Fails where the result may depend on neither the time nor the caller. An index entry is removed by working it
    /// out again, which must give the same result.
    pub(crate) fn check_observation(&self) -> Result<()> {
        match self.limit {
            Some(Limit { effect: dunlin_model::Effect::Pure, place }) => {
                Err(wire::invalid(format!("Call performs an observation, which is not allowed in {place}.")))
            }
            _ => Ok(()),
        }
    }

    /// Runs `work`, and then drops the variables that it bound.
    pub(crate) fn keeping_variables<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let variables = self.variables.len();
        let result = work(self);
        self.variables.truncate(variables);
        result
    }

    /// Runs `work` with no variable in sight.
    pub(crate) fn in_new_frame<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> T {
        let outer = std::mem::replace(&mut self.frame, self.variables.len());
        let result = self.keeping_variables(work);
        self.frame = outer;
        result
    }
}

fn within_limits(value: Value) -> Result<Value> {
    use dunlin_model::{MAX_VALUE_DEPTH, MAX_VALUE_PARTS};
    match value.is_within_limits() {
        true => Ok(value),
        false => Err(Failure::too_large(format_args!(
            "a value may nest {MAX_VALUE_DEPTH} levels deep and have {MAX_VALUE_PARTS} parts"
        ))),
    }
}

impl Context for Evaluator<'_> {
    fn version(&self) -> ApiVersion {
        self.version
    }

    fn now(&mut self) -> Result<Time> {
        self.check_observation()?;
        Ok(self.transaction.snapshot_time().into())
    }

    fn charge(&mut self, units: usize) -> Result<()> {
        Ok(self.transaction.charge(units)?)
    }

    fn check_deadline(&mut self) -> Result<()> {
        Ok(self.transaction.charge(0)?)
    }

    fn to_json(&mut self, value: &Value, version: ApiVersion) -> Result<String> {
        let json = Encoder::new(self, version).encode("", value, "")?.finish(Timestamp::ZERO);
        Ok(String::from_utf8_lossy(&json).into_owned())
    }
}
