//! The forms that bind names or decide what is evaluated, and so are not functions.

use dunlin_algorithms::json::Json;
use dunlin_model::{Step, Value};
use dunlin_v4_values::{ApiVersion, Type};

use super::decoder::{Decoder, Fields, note};
use super::{field, invalid, wrong_type};
use crate::expression::{Binding, Expression, Select};
use crate::forms::Form;

pub(crate) static FORMS: &[Form] = &[
    Form::special(&["var"], variable),
    Form::special(&["let", "in"], bindings),
    Form::special(&["object"], object),
    Form::special(&["do"], sequence),
    Form::special(&["quote"], |decoder, fields| decoder.under("quote", |it| it.quoted(&fields[0].1)).under("quote")),
    Form::special(&["if", "then", "else"], |decoder, fields| {
        Expression::If(Box::new(["if", "then", "else"].map(|key| decoder.argument(fields, key))))
    }),
    Form::special(&["at", "expr"], |decoder, fields| {
        Expression::At(Box::new(["at", "expr"].map(|key| decoder.argument(fields, key))))
    }),
    Form::special(&["and"], |decoder, fields| logic(decoder, fields, "and", false)).since(ApiVersion::V3),
    Form::special(&["or"], |decoder, fields| logic(decoder, fields, "or", true)).since(ApiVersion::V3),
    Form::special(&["select", "from", "all?", "default?"], |decoder, fields| select(decoder, fields, "select")),
    Form::special(&["select_all", "from", "default?"], |decoder, fields| select(decoder, fields, "select_all")),
    Form::special(&["select_as_index", "from", "default?"], |it, fields| select(it, fields, "select_as_index")),
];

fn variable(decoder: &mut Decoder, fields: &Fields) -> Expression {
    let Json::String(name) = &fields[0].1 else {
        return decoder.fail(wrong_type(&[Type::String], &fields[0].1).at("var"));
    };
    match decoder.scope.read(name) {
        Some(slot) => Expression::Variable(slot),
        None => note(&mut decoder.unbound, invalid(format!("Variable '{name}' is not defined.")), &decoder.place),
    }
}

fn bindings(decoder: &mut Decoder, fields: &Fields) -> Expression {
    let (slots, mut bindings) = (decoder.scope.len(), Vec::new());
    let mut bind = |decoder: &mut Decoder, index, (name, json): &(dunlin_model::Text, Json)| {
        let value = decoder.under(Step::Field(name.clone()), |it| it.expression(json));
        decoder.scope.bind(name.clone());
        bindings.push(Binding { name: name.clone(), index, value });
    };
    decoder.under("let", |decoder| match field(fields, "let").unwrap_or(&Json::Null) {
        Json::Object(fields) => unescaped(fields).iter().for_each(|field| bind(decoder, None, field)),
        Json::Array(elements) => {
            for (index, element) in elements.iter().enumerate() {
                decoder.under(index, |decoder| match element {
                    Json::Object(fields) if fields.len() == 1 => bind(decoder, Some(index), &fields[0]),
                    other => drop(decoder.fail(wrong_type(&[Type::Object], other))),
                });
            }
        }
        other => drop(decoder.fail(wrong_type(&[Type::Array], other))),
    });
    let body = decoder.argument(fields, "in");
    decoder.scope.truncate(slots);
    Expression::Let(bindings, Box::new(body))
}

/// The fields inside `@obj`, if that is what `fields` are.
fn unescaped(fields: &Fields) -> &Fields {
    match fields {
        [(tag, Json::Object(inner))] if tag == "@obj" => inner,
        _ => fields,
    }
}

fn object(decoder: &mut Decoder, fields: &Fields) -> Expression {
    let Json::Object(inner) = &fields[0].1 else {
        return decoder.fail(wrong_type(&[Type::Object], &fields[0].1).at("object"));
    };
    let tagged = match inner.as_slice() {
        [(tag, Json::Object(_))] if tag == "@obj" => None,
        _ => decoder.under("object", |it| it.escape(inner)),
    };
    let provided = match &tagged {
        None => return decoder.under("object", |it| it.object(unescaped(inner), Decoder::expression)).under("object"),
        Some(Expression::Literal(Value::Null)) => return Expression::Literal(Value::Null),
        Some(Expression::Literal(value)) => Type::of(value),
        Some(Expression::Ref(path)) => path.type_of(),
        Some(Expression::OwnRef(_)) => Type::Ref,
        Some(_) => Type::Set,
    };
    decoder.fail(invalid(Type::mismatch(&[Type::Object], provided)))
}

fn sequence(decoder: &mut Decoder, fields: &Fields) -> Expression {
    decoder.under("do", |decoder| match &fields[0].1 {
        Json::Array(elements) => Expression::Do(nonempty_list(decoder, elements)),
        other => decoder.fail(wrong_type(&[Type::Array], other)),
    })
}

fn nonempty_list(decoder: &mut Decoder, elements: &[Json]) -> Vec<Expression> {
    if elements.is_empty() {
        decoder.fail(invalid("Expression list cannot be empty."));
    }
    decoder.list(elements, Decoder::expression)
}

fn logic(decoder: &mut Decoder, fields: &Fields, key: &'static str, decisive: bool) -> Expression {
    let (operands, is_list) = decoder.under(key, |decoder| match &fields[0].1 {
        Json::Array(elements) => (nonempty_list(decoder, elements), true),
        only => (vec![decoder.expression(only)], false),
    });
    Expression::Logic { key, decisive, operands, is_list }
}

fn select(decoder: &mut Decoder, fields: &Fields, key: &'static str) -> Expression {
    let (path, from) = (decoder.argument(fields, key), decoder.argument(fields, "from"));
    let [all, default] = ["all", "default"].map(|key| field(fields, key).map(|_| decoder.argument(fields, key)));
    let all = all.unwrap_or(Expression::Literal((key != "select").into()));
    Expression::Select(Box::new(Select { key, path, from, all, default, is_lazy: decoder.version >= ApiVersion::V3 }))
}
