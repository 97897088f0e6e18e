//! Results in the notation.
//!
//! JSON means different things in two places. In a *value* an object is data, unless its one key is a tag such as
//! `@ref`. In an *expression*, which is what a stored lambda holds, an object is a call.

use std::collections::HashSet;

use dunlin_syntax::with_stack;
use serde_json::{Map, Value as Json};

use crate::builders::{Builder, Kind};
use crate::layout::Layout;
use crate::scanner::{is_word_part, is_word_start};

const COLUMNS: usize = 80;

type Fields = Map<String, Json>;
type Printer = fn(&Json) -> Layout;

/// A reply's `resource` as an expression that evaluates to it, in lines of up to 80 columns.
pub fn print(resource: &Json) -> String {
    value(resource).render(COLUMNS)
}

/// As [`print`], on one line.
pub fn print_line(resource: &Json) -> String {
    value(resource).render(usize::MAX)
}

fn value(json: &Json) -> Layout {
    plain(json, value, |fields| tagged(fields).unwrap_or_else(|| object(fields, value)))
}

fn expression(json: &Json) -> Layout {
    plain(json, expression, |form| tagged(form).or_else(|| call(form, expression)).unwrap_or_else(|| raw(form)))
}

fn verbatim(json: &Json) -> Layout {
    plain(json, verbatim, |fields| object(fields, verbatim))
}

/// The operands of a set are values, except for the lambdas of `Join` and `Filter`.
fn operand(json: &Json) -> Layout {
    let is_lambda = |fields: &Fields| fields.contains_key("lambda") && fields.contains_key("expr");
    json.as_object().filter(|fields| is_lambda(fields)).and_then(lambda).unwrap_or_else(|| value(json))
}

fn plain(json: &Json, element: Printer, other: impl FnOnce(&Fields) -> Layout) -> Layout {
    with_stack(|| match json {
        Json::Array(items) => Layout::array(items.iter().map(element).collect()),
        Json::Object(fields) => other(fields),
        Json::String(text) => Layout::text(quote(text)),
        scalar => Layout::text(scalar.to_string()),
    })
}

fn object<'a>(fields: impl IntoIterator<Item = (&'a String, &'a Json)>, printer: Printer) -> Layout {
    let is_word = |key: &str| key.starts_with(is_word_start) && key.chars().all(is_word_part);
    let key = |key: &String| if is_word(key) { key.clone() } else { quote(key) };
    Layout::object(fields.into_iter().map(|(name, field)| (key(name), printer(field))))
}

fn raw(form: &Fields) -> Layout {
    Layout::call("Raw", vec![object(form, verbatim)])
}

/// A string literal. JSON's lacks escapes for some control characters, which a terminal would obey.
fn quote(text: &str) -> String {
    without_controls(&Json::from(text).to_string())
}

pub(crate) fn without_controls(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for character in text.chars() {
        match character {
            control if control.is_control() && control != '\n' => safe += &format!("\\u{:04x}", control as u32),
            other => safe.push(other),
        }
    }
    safe
}

fn tagged(fields: &Fields) -> Option<Layout> {
    let (tag, content) = fields.iter().next().filter(|_| fields.len() == 1)?;
    let name = match (tag.as_str(), content) {
        ("@obj", Json::Object(fields)) => return Some(object(fields, value)),
        ("@ref", Json::Object(parts)) => return Some(reference(parts).unwrap_or_else(|| raw(fields))),
        ("@set", Json::Object(form)) => return Some(call(form, operand).unwrap_or_else(|| raw(fields))),
        ("@query", Json::Object(form)) => return Some(Layout::call("Query", vec![lambda(form)?])),
        ("@ref", Json::String(_)) => "Ref",
        ("@ts", Json::String(_)) => "Time",
        ("@date", Json::String(_)) => "Date",
        ("@bytes", Json::String(_)) => "Bytes",
        ("@uuid", Json::String(_)) => "UUID",
        _ => return None,
    };
    Some(Layout::call(name, vec![verbatim(content)]))
}

/// Leaves out `api_version`, which the server adds.
fn lambda(form: &Fields) -> Option<Layout> {
    Some(Layout::call("Lambda", vec![verbatim(form.get("lambda")?), expression(form.get("expr")?)]))
}

/// The builders of each native collection, and of its members if they have names.
const NATIVE_COLLECTIONS: [(&str, &str, Option<&str>); 10] = [
    ("access_providers", "AccessProviders", Some("AccessProvider")),
    ("classes", "Classes", Some("Class")),
    ("collections", "Collections", Some("Collection")),
    ("credentials", "Credentials", None),
    ("databases", "Databases", Some("Database")),
    ("functions", "Functions", Some("Function")),
    ("indexes", "Indexes", Some("Index")),
    ("keys", "Keys", None),
    ("roles", "Roles", Some("Role")),
    ("tokens", "Tokens", None),
];

fn reference(parts: &Fields) -> Option<Layout> {
    let native = |id: &Json| NATIVE_COLLECTIONS.iter().find(|(name, ..)| id == name);
    let id = parts.get("id")?;
    let scope = parts.get("database");
    let Some(collection) = parts.get("collection").or_else(|| parts.get("class")) else {
        return Some(Layout::call(native(id)?.1, scope.map(value).into_iter().collect()));
    };
    let owner = &collection["@ref"];
    let is_native = owner.get("collection").or_else(|| owner.get("class")).is_none();
    Some(match native(&owner["id"]).and_then(|(.., member)| *member).filter(|_| is_native) {
        Some(name) => Layout::call(name, [id].into_iter().chain(scope.or(owner.get("database"))).map(value).collect()),
        None => Layout::call("Ref", [collection, id].into_iter().chain(scope).map(value).collect()),
    })
}

/// The call that sends `form`, if there is one.
fn call(form: &Fields, printer: Printer) -> Option<Layout> {
    if let Some(set) = form.get("paginate") {
        let options = (form.len() > 1).then(|| object(form.iter().filter(|(key, _)| *key != "paginate"), printer));
        return Some(Layout::call("Paginate", [printer(set)].into_iter().chain(options).collect()));
    }
    let builder = Builder::of_form(form)?;
    let arguments = match builder.name {
        "Object" => return Some(object(form["object"].as_object()?, printer)),
        "Lambda" => return lambda(form),
        "Let" => vec![bindings(&form["let"])?, printer(&form["in"])],
        "Do" => form["do"].as_array().filter(|steps| !steps.is_empty())?.iter().map(printer).collect(),
        "Ref" if !form.contains_key("id") => return None,
        "Raw" => return None,
        _ => arguments(builder, form)?.into_iter().map(printer).collect(),
    };
    Some(Layout::call(builder.name, arguments))
}

fn arguments<'a>(builder: &Builder, form: &'a Fields) -> Option<Vec<&'a Json>> {
    let (mut arguments, mut skipped) = (Vec::new(), 0);
    for (index, parameter) in builder.parameters.iter().enumerate() {
        let given = match (parameter.kind, form.get(parameter.key)) {
            (_, None) | (Kind::AlwaysNull | Kind::NullByDefault, Some(Json::Null)) => &[][..],
            (Kind::AlwaysNull, _) | (Kind::UnlessNull, Some(Json::Null)) => return None,
            (Kind::Rest, Some(Json::Array(items))) if items.len() > 1 || (index > 0 && items.is_empty()) => &items[..],
            (_, Some(argument)) => std::slice::from_ref(argument),
        };
        if given.is_empty() {
            skipped += 1;
        } else {
            arguments.extend(std::iter::repeat_n(&Json::Null, std::mem::take(&mut skipped)).chain(given));
        }
    }
    Some(arguments)
}

/// One object if the names differ, and otherwise an object for each.
fn bindings(json: &Json) -> Option<Layout> {
    let groups = json.as_array().map_or(std::slice::from_ref(json), Vec::as_slice);
    let groups: Vec<_> = groups.iter().map(Json::as_object).collect::<Option<_>>()?;
    let mut names = HashSet::new();
    Some(if groups.iter().flat_map(|group| group.keys()).all(|name| names.insert(name)) {
        object(groups.into_iter().flatten(), expression)
    } else {
        Layout::array(groups.into_iter().map(|group| object(group, expression)).collect())
    })
}
