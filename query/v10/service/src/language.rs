//! FQL as the model sees it: the language of the code and the types in definitions.

use std::collections::HashMap;
use std::sync::Arc;

use dunlin_model::{
    Call, Code, CodeKind, FieldDefinition, FieldType, Function, Language, Limit, ObjectType, Transaction, Value,
};
use dunlin_syntax::{
    Diagnostic, Lambda, Literal, Name, ObjectRest, Source, Span, TypeExpr, TypeKind, parse_field_type, parse_type,
    with_stack,
};
use dunlin_v10_runtime::{Options, call_function, parse_code, run_code};

pub(crate) struct Fql(pub(crate) Options);

impl Language for Fql {
    fn check(&self, code: &Code) -> Result<(), String> {
        if matches!(code.kind, CodeKind::Signature) {
            return parse_type(&Source::new("*signature*", code.text.as_str())).map(drop).map_err(bad_signature);
        }
        let lambda = parse_code(code).map_err(bad_source)?;
        match code.kind {
            CodeKind::Function if lambda.is_short() => {
                let error =
                    Diagnostic::error("Short form lambdas are not allowed here", &lambda.source, lambda.body.span);
                Err(bad_source(error))
            }
            CodeKind::Lambda { min, max } => check_arity(&lambda, min, max),
            _ => Ok(()),
        }
    }

    fn parse_type(&self, signature: &str) -> Result<FieldType, String> {
        let source = Source::new("*signature*", signature);
        let parsed = parse_field_type(&source).map_err(bad_signature)?;
        let defaults = parsed.defaults.iter().map(|default| (&default.path[..], default.value.span)).collect();
        Ok(Lowering { source: &source, defaults, path: Vec::new() }.lower(&parsed.value))
    }

    fn run(
        &self,
        transaction: &mut Transaction,
        code: &Code,
        arguments: &[Value],
        limit: Limit,
    ) -> dunlin_model::Result<Value> {
        Ok(run_code(self.0, transaction, code, arguments, limit)?)
    }

    fn call(&self, transaction: &mut Transaction, function: &Function, call: Call<'_>) -> dunlin_model::Result<Value> {
        Ok(call_function(self.0, transaction, function, call)?)
    }
}

fn bad_source(mut error: Diagnostic) -> String {
    error.source = Source::new("*body*", error.source.text());
    format!("Unable to parse FQL source code.\n{error}")
}

fn bad_signature(error: Diagnostic) -> String {
    format!("Failed parsing user-provided signature.\n{error}")
}

fn check_arity(lambda: &Lambda, min: usize, max: usize) -> Result<(), String> {
    let count = lambda.parameters.len();
    if (min..=max).contains(&count) {
        return Ok(());
    }
    let expected = match (min, max) {
        (1, 1) => "exactly 1 argument".to_owned(),
        _ if min == max => format!("exactly {min} arguments"),
        _ => format!("{min} or {max} arguments"),
    };
    Err(format!("Invalid function arity. Expected {expected}, but the function was defined with {count} arguments"))
}

/// Turns a written type into the model's.
struct Lowering<'a> {
    source: &'a Source,
    /// Where the default of each nested field is written.
    defaults: HashMap<&'a [Arc<str>], Span>,
    /// The keys that lead to the type in hand.
    path: Vec<Arc<str>>,
}

impl Lowering<'_> {
    fn lower(&mut self, written: &TypeExpr) -> FieldType {
        with_stack(|| match &written.kind {
            TypeKind::Literal(literal) => literal_type(literal),
            TypeKind::Named(name, arguments) => self.named(&name.text, arguments).unwrap_or_else(|| unknown(written)),
            TypeKind::Object(fields, ObjectRest::Closed) => self.object(fields, None),
            TypeKind::Object(fields, ObjectRest::Wildcard(wildcard)) => self.object(fields, Some(wildcard)),
            TypeKind::Tuple(elements) => FieldType::Tuple(elements.iter().map(|each| self.lower(each)).collect()),
            TypeKind::Union(members) => FieldType::Union(members.iter().map(|each| self.lower(each)).collect()),
            TypeKind::Nullable(base) => FieldType::Union(vec![self.lower(base), FieldType::Null]),
            _ => unknown(written),
        })
    }

    fn named(&mut self, name: &str, arguments: &[TypeExpr]) -> Option<FieldType> {
        Some(match (name, arguments) {
            ("Any", []) => FieldType::Any,
            ("Null", []) => FieldType::Null,
            ("Boolean", []) => FieldType::Boolean,
            ("Int", []) => FieldType::Int,
            ("Long", []) => FieldType::Long,
            ("Double" | "Float", []) => FieldType::Double,
            ("Number", []) => FieldType::Number,
            ("String", []) => FieldType::String,
            ("Bytes", []) => FieldType::Bytes,
            ("Time", []) => FieldType::Time,
            ("Date", []) => FieldType::Date,
            ("Array", [element]) => FieldType::Array(Box::new(self.lower(element))),
            ("Ref", [TypeExpr { kind: TypeKind::Named(collection, none), .. }]) if none.is_empty() => {
                FieldType::Ref((*collection.text).into())
            }
            ("EmptyRef", [TypeExpr { kind: TypeKind::Named(collection, none), .. }]) if none.is_empty() => {
                FieldType::Named(format!("Null{}", collection.text).into())
            }
            _ => return None,
        })
    }

    fn object(&mut self, fields: &[(Name, TypeExpr)], wildcard: Option<&TypeExpr>) -> FieldType {
        // No default stands inside a wildcard, whatever its keys are called.
        let defaults = std::mem::take(&mut self.defaults);
        let wildcard = wildcard.map(|wildcard| Box::new(self.lower(wildcard)));
        self.defaults = defaults;
        let fields = fields.iter().map(|(name, written)| self.field(name, written)).collect();
        FieldType::Object(ObjectType { fields, wildcard })
    }

    fn field(&mut self, name: &Name, written: &TypeExpr) -> FieldDefinition {
        self.path.push(name.text.clone());
        let default = self.defaults.get(&self.path[..]).map(|span| self.source.slice(*span));
        let default =
            default.map(|text| Code::new(text, CodeKind::Expression, format!("*field:{}*", self.path.join("."))));
        let field_type = self.lower(written);
        self.path.pop();
        FieldDefinition { name: (*name.text).into(), field_type, default }
    }
}

/// A type that only the schema can explain, if anything can.
fn unknown(written: &TypeExpr) -> FieldType {
    FieldType::Named(written.to_string().into())
}

fn literal_type(literal: &Literal) -> FieldType {
    FieldType::Literal(match literal {
        Literal::Null => return FieldType::Null,
        Literal::Boolean(boolean) => Value::Boolean(*boolean),
        Literal::Int(number) => Value::Int(*number),
        Literal::Long(number) => Value::Long(*number),
        Literal::Double(number) => Value::Double(*number),
        Literal::String(text) => Value::String(text.clone().into()),
    })
}
