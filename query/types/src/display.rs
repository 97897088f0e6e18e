//! Prints types as `static_type` and error messages show them.
//!
//! The checker keeps a union's members apart, but what a query gives is shown merged:
//! `[1] | [2]` as `[1 | 2]`, and objects by the fields that they share.

use std::fmt::{self, Write};

use dunlin_syntax::{Literal, is_identifier, write_quoted};

use crate::types::{ANY, BOOLEAN, Function, Kind, NULL, NUMBER, Object, Role, Type};

/// A type whose text is longer than this shows as `Any`: a response should be mostly its data.
const MAX_TEXT_BYTES: usize = 16 * 1024;

/// How tightly the place of a type binds, which decides whether it needs parentheses.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
enum Place {
    Free,
    OnlyParameter,
    InUnion,
    InIntersection,
}

/// The text of a type, which must hold no closure.
pub(crate) fn text(shown: &Type) -> String {
    let mut out = Limited(String::new());
    write_type(&mut out, shown, Place::Free).map_or_else(|_| "Any".into(), |()| out.0)
}

struct Limited(String);

impl Write for Limited {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        if self.0.len() + text.len() > MAX_TEXT_BYTES {
            return Err(fmt::Error);
        }
        self.0.write_str(text)
    }
}

/// Merges like members in every union of a value's type, and puts them in their order of display.
pub(crate) fn simplify(value: &Type) -> Type {
    value.replace(&mut |part| match part.kind() {
        Kind::Given(_, literal) => Some(Type::literal(literal)),
        Kind::Function(function) => {
            Some(Type::new(Kind::Function(Function { result: simplify(&function.result), ..function.clone() })))
        }
        Kind::Union(members) => Some(merge_members(members)),
        _ => None,
    })
}

fn merge_members(members: &[Type]) -> Type {
    let mut groups: Vec<Vec<&Type>> = Vec::new();
    for member in members {
        match groups.iter_mut().find(|group| are_alike(group[0], member)) {
            Some(group) => group.push(member),
            None => groups.push(vec![member]),
        }
    }
    let mut merged: Vec<Type> = groups.iter().map(|group| simplify(&merge(group))).collect();
    let has = |value| merged.contains(&Type::literal(&Literal::Boolean(value)));
    if has(true) && has(false) {
        merged.push(BOOLEAN.clone());
    }
    let named = merged.clone();
    merged.retain(|member| match member.as_literal() {
        None => true,
        Some(Literal::Int(_) | Literal::Long(_) | Literal::Double(_)) if named.contains(&NUMBER) => false,
        Some(_) => !named.contains(&member.widened()),
    });
    merged.sort_by_key(|member| match member.kind() {
        _ if *member == *NULL => 8,
        Kind::Any => 0,
        Kind::Variable(_) => 1,
        Kind::Literal(_) => 2,
        Kind::Declared(..) => 3,
        Kind::Named(_, arguments) => 3 + u8::from(!arguments.is_empty()),
        Kind::Object(_) => 6,
        Kind::Tuple(_) => 7,
        _ => 5,
    });
    Type::union(merged)
}

fn are_alike(first: &Type, second: &Type) -> bool {
    match (first.kind(), second.kind()) {
        (Kind::Named(first, left), Kind::Named(second, right)) => first == second && left.len() == right.len(),
        (Kind::Tuple(first), Kind::Tuple(second)) => first.len() == second.len(),
        (Kind::Object(_), Kind::Object(_)) => true,
        _ => false,
    }
}

/// One type for a group that is all alike.
fn merge(group: &[&Type]) -> Type {
    let columns = |count| {
        let column = |index: usize| {
            Type::union(group.iter().filter_map(|member| match member.kind() {
                Kind::Named(_, parts) | Kind::Tuple(parts) => parts.get(index).cloned(),
                _ => None,
            }))
        };
        (0..count).map(column).collect::<Vec<_>>()
    };
    match group[0].kind() {
        Kind::Named(name, arguments) => Type::named(name, columns(arguments.len())),
        Kind::Tuple(elements) => Type::tuple(columns(elements.len())),
        Kind::Object(_) => {
            let objects = group.iter().filter_map(|member| match member.kind() {
                Kind::Object(object) => Some(object),
                _ => None,
            });
            merge_objects(&objects.collect::<Vec<_>>())
        }
        _ => group[0].clone(),
    }
}

fn merge_objects(objects: &[&Object]) -> Type {
    let shared = |part: &dyn Fn(&Object) -> Option<Type>| {
        objects.iter().map(|object| part(object)).collect::<Option<Vec<_>>>().map(Type::union)
    };
    let mut merged = Object { wildcard: shared(&|object| object.wildcard.clone()), ..Object::default() };
    for name in objects.iter().flat_map(|object| object.fields.keys()) {
        if !merged.fields.contains_key(name)
            && let Some(field) = shared(&|object| object.fields.get(name).or(object.wildcard.as_ref()).cloned())
        {
            merged.fields.insert(name.clone(), field);
        }
    }
    Type::new(Kind::Object(merged))
}

fn write_type(out: &mut Limited, shown: &Type, place: Place) -> fmt::Result {
    let loosest_bare = match shown.kind() {
        Kind::Function(_) => Place::Free,
        Kind::Union(_) => Place::InUnion,
        _ => Place::InIntersection,
    };
    if place > loosest_bare {
        return write_list(out, ["(", "", ")"], std::slice::from_ref(shown), Place::Free);
    }
    match shown.kind() {
        Kind::Any => out.write_str("Any"),
        Kind::Never => out.write_str("Never"),
        Kind::Closure(_) => write_type(out, &ANY, place),
        Kind::Literal(literal) | Kind::Given(_, literal) => write!(out, "{literal}"),
        Kind::Variable(name) | Kind::Declared(Role::Document, name) => out.write_str(name),
        Kind::Declared(Role::Collection, name) => write!(out, "{name}Collection"),
        Kind::Declared(Role::Missing, name) => write!(out, "Null{name}"),
        Kind::Named(name, arguments) if arguments.is_empty() => out.write_str(name),
        Kind::Named(name, arguments) => {
            out.write_str(name)?;
            // A second argument of `Ref` is the plain form that a write also takes.
            let shown = if &**name == "Ref" { &arguments[..1] } else { &arguments[..] };
            write_list(out, ["<", ", ", ">"], shown, Place::Free)
        }
        Kind::Tuple(elements) => write_list(out, ["[", ", ", "]"], elements, Place::Free),
        Kind::Union(members) => write_list(out, ["", " | ", ""], members, Place::InUnion),
        Kind::Intersection(members) => write_list(out, ["", " & ", ""], members, Place::InIntersection),
        Kind::Object(object) => write_object(out, object),
        Kind::Function(function) => write_function(out, function),
    }
}

fn write_list(out: &mut Limited, [open, between, close]: [&str; 3], items: &[Type], place: Place) -> fmt::Result {
    out.write_str(open)?;
    for (index, item) in items.iter().enumerate() {
        out.write_str(if index == 0 { "" } else { between })?;
        write_type(out, item, place)?;
    }
    out.write_str(close)
}

fn write_object(out: &mut Limited, object: &Object) -> fmt::Result {
    let fields = object.fields.iter().map(|(name, field)| (Some(name), field));
    let mut separator = "{ ";
    for (name, field) in fields.chain(object.wildcard.iter().map(|wildcard| (None, wildcard))) {
        out.write_str(std::mem::replace(&mut separator, ", "))?;
        match name {
            Some(name) if is_identifier(name) => out.write_str(name)?,
            Some(name) => write_quoted(out, name)?,
            None => out.write_str("*")?,
        }
        out.write_str(": ")?;
        write_type(out, field, Place::Free)?;
    }
    out.write_str(if separator == ", " { " }" } else { "{}" })
}

fn write_function(out: &mut Limited, Function { parameters, rest, result }: &Function) -> fmt::Result {
    let is_single = parameters.len() == 1 && rest.is_none();
    let is_bare = is_single && parameters[0].name.is_none();
    out.write_str(if is_bare { "" } else { "(" })?;
    for (index, parameter) in parameters.iter().chain(rest).enumerate() {
        out.write_str(if index == 0 { "" } else { ", " })?;
        parameter.name.iter().try_for_each(|name| write!(out, "{name}: "))?;
        out.write_str(if index == parameters.len() { "..." } else { "" })?;
        write_type(out, &parameter.expected, if is_single { Place::OnlyParameter } else { Place::Free })?;
    }
    out.write_str(if is_bare { " => " } else { ") => " })?;
    write_type(out, result, Place::Free)
}
