//! Arguments and variables, as the model's values.
//!
//! A literal or a piece of JSON first becomes a plain value, and is then fitted to its type. An input field that is
//! left out stays out, and so does one that is given a variable without a value: to an update, that differs from null.

use std::collections::HashMap;

use apollo_compiler::ast::{self, InputValueDefinition, Type, VariableDefinition};
use apollo_compiler::response::{JsonMap, JsonValue};
use apollo_compiler::schema::{ExtendedType, InputObjectType};
use apollo_compiler::{Name, Node, Schema};
use dunlin_model::{Date, Object, Time, Value};

use crate::limits::{BYTES_PER_VALUE, MAX_INPUT_DEPTH, MAX_VALUES};
use crate::problem::Problem;

/// JSON may spell an integer as `5.0`. From here on, such a number may have lost digits.
const MAX_EXACT_DOUBLE: f64 = (1_u64 << 53) as f64;

/// The error is the reason.
type Fitted = Result<Value, String>;

pub(super) struct Inputs<'a> {
    schema: &'a Schema,
    variables: HashMap<&'a Name, Value>,
    /// How many values have been read. A variable counts wherever it is used.
    values: usize,
}

impl<'a> Inputs<'a> {
    pub(super) fn new(
        schema: &'a Schema,
        definitions: &'a [Node<VariableDefinition>],
        given: &JsonMap,
    ) -> Result<Self, Problem> {
        let mut inputs = Self { schema, variables: HashMap::new(), values: 0 };
        for definition in definitions {
            let VariableDefinition { name, ty, default_value, .. } = &**definition;
            let value = given.get(name.as_str()).map(from_json).or_else(|| inputs.literal(default_value.as_ref()?));
            let refuse = |reason| {
                let reason = format!("Variable '${name}' expected value of type '{ty}'. Reason: {reason}");
                Problem::new(definition.location(), reason)
            };
            match value {
                Some(value) => {
                    let value = inputs.fit(ty, &value, 0).map_err(refuse)?;
                    inputs.variables.insert(name, value);
                }
                None if ty.is_non_null() => return Err(refuse("It was not provided.".to_owned())),
                None => {}
            }
        }
        Ok(inputs)
    }

    /// The value of each of `definitions` in order, with null for one that is left out.
    pub(super) fn arguments(
        &mut self,
        definitions: &[Node<InputValueDefinition>],
        given: &[Node<ast::Argument>],
    ) -> Result<Vec<Value>, Problem> {
        let arguments = definitions.iter().map(|definition| {
            let InputValueDefinition { name, ty, default_value, .. } = &**definition;
            let argument = given.iter().find(|argument| argument.name == *name);
            let value =
                argument.and_then(|it| self.literal(&it.value)).or_else(|| self.literal(default_value.as_ref()?));
            self.fit(ty, &value.unwrap_or_default(), 0).map_err(|reason| {
                let reason = format!("Argument '{name}' expected type '{ty}'. Reason: {reason}");
                Problem::new(argument.and_then(|argument| argument.value.location()), reason)
            })
        });
        arguments.collect()
    }

    /// `None` for a variable that has no value.
    pub(super) fn literal(&self, literal: &ast::Value) -> Option<Value> {
        Some(match literal {
            ast::Value::Variable(name) => return self.variables.get(name).cloned(),
            ast::Value::Null => Value::Null,
            ast::Value::Boolean(boolean) => (*boolean).into(),
            ast::Value::Enum(name) => name.as_str().into(),
            ast::Value::String(text) => text.as_str().into(),
            ast::Value::Int(digits) => digits.as_str().parse().map_or_else(|_| double(literal), Value::integer),
            ast::Value::Float(_) => double(literal),
            ast::Value::List(elements) => elements.iter().map(|it| self.literal(it).unwrap_or_default()).collect(),
            ast::Value::Object(fields) => {
                Object::from_iter(fields.iter().filter_map(|(name, it)| Some((name.as_str(), self.literal(it)?))))
                    .into()
            }
        })
    }

    fn fit(&mut self, ty: &Type, value: &Value, depth: usize) -> Fitted {
        self.values += 1 + value.as_str().map_or(0, |text| text.len() / BYTES_PER_VALUE);
        if self.values > MAX_VALUES {
            return Err(format!("The arguments of one request may hold {MAX_VALUES} values at most."));
        }
        if depth > MAX_INPUT_DEPTH {
            return Err(format!("An argument may be nested {MAX_INPUT_DEPTH} deep at most."));
        }
        if value.is_null() {
            return if ty.is_non_null() {
                Err(format!("Expected a value of type '{ty}', found null."))
            } else {
                Ok(Value::Null)
            };
        }
        if ty.is_list() {
            let elements = value.as_array().unwrap_or(std::slice::from_ref(value));
            return elements.iter().map(|element| self.fit(ty.item_type(), element, depth + 1)).collect();
        }
        let name = ty.inner_named_type();
        match self.schema.types.get(name) {
            Some(ExtendedType::InputObject(input)) => self.fit_object(input, value, depth),
            Some(ExtendedType::Enum(it)) if value.as_str().is_some_and(|text| it.values.contains_key(text)) => {
                Ok(value.clone())
            }
            Some(ExtendedType::Enum(_)) => Err(format!("Expected one of the values of the enum '{name}'.")),
            _ => scalar(name, value).ok_or_else(|| format!("Expected {}.", describe_scalar(name))),
        }
    }

    fn fit_object(&mut self, input: &InputObjectType, value: &Value, depth: usize) -> Fitted {
        let owner = &input.name;
        let given = value.as_object().ok_or_else(|| format!("Expected an object of type '{owner}'."))?;
        if let Some(unknown) = given.keys().find(|name| !input.fields.contains_key(name.as_str())) {
            return Err(format!("Field '{unknown}' is not defined in the input type '{owner}'."));
        }
        self.values += input.fields.len() / 8;
        let mut fields = Object::with_capacity(given.len());
        for (name, field) in &input.fields {
            match given.get(name).cloned().or_else(|| self.literal(field.default_value.as_ref()?)) {
                Some(value) => {
                    let locate = |reason: String| match reason.starts_with("Expected") {
                        true => format!("Field '{owner}.{name}' is invalid. {reason}"),
                        false => reason,
                    };
                    fields.insert(name.as_str(), self.fit(&field.ty, &value, depth + 1).map_err(locate)?);
                }
                None if field.ty.is_non_null() => {
                    return Err(format!("Field '{owner}.{name}' of required type '{}' was not provided.", field.ty));
                }
                None => {}
            }
        }
        Ok(fields.into())
    }
}

fn double(literal: &ast::Value) -> Value {
    literal.to_f64().unwrap_or(f64::INFINITY).into()
}

/// The JSON parser bounds the depth.
fn from_json(json: &JsonValue) -> Value {
    match json {
        JsonValue::Null => Value::Null,
        JsonValue::Bool(boolean) => (*boolean).into(),
        JsonValue::Number(number) => number.as_i64().map_or_else(|| number.as_f64().into(), Value::integer),
        JsonValue::String(text) => text.as_str().into(),
        JsonValue::Array(elements) => elements.iter().map(from_json).collect(),
        JsonValue::Object(fields) => {
            Object::from_iter(fields.iter().map(|(name, it)| (name.as_str(), from_json(it)))).into()
        }
    }
}

fn scalar(name: &str, value: &Value) -> Option<Value> {
    Some(match (name, value) {
        ("String" | "ID", Value::String(_)) | ("Boolean", Value::Boolean(_)) => value.clone(),
        ("Date", Value::Date(_)) | ("Time", Value::Time(_)) => value.clone(),
        ("Float", Value::Double(number)) if number.is_finite() => value.clone(),
        ("Float", _) => (value.as_integer()? as f64).into(),
        ("Int" | "Long", Value::Double(number)) if number.fract() == 0.0 && number.abs() < MAX_EXACT_DOUBLE => {
            return scalar(name, &Value::integer(*number as i64));
        }
        ("Int", _) => Value::Int(value.as_integer()?.try_into().ok()?),
        ("Long", _) => Value::integer(value.as_integer()?),
        ("ID", _) => value.as_integer()?.to_string().into(),
        ("Date", Value::String(text)) => Date::parse(text)?.into(),
        ("Time", Value::String(text)) => Time::parse(text)?.into(),
        _ => return None,
    })
}

fn describe_scalar(name: &str) -> &'static str {
    match name {
        "Boolean" => "true or false",
        "Date" => "a date such as \"2031-05-06\"",
        "Float" => "a finite number",
        "ID" => "a string or an integer",
        "Int" => "a 32-bit integer",
        "Long" => "a 64-bit integer",
        "Time" => "a time such as \"2031-05-06T07:08:09Z\"",
        _ => "a string",
    }
}
