//! From a definition in the catalog to an item.
//!
//! Code is copied as it stands and never indented, since it may hold strings of several lines.

use std::collections::HashSet;

use dunlin_model::{Object, Path, Step, Value};
use dunlin_syntax::{
    ExprKind, IndexPath, Item, ItemKind, PathStep, Source, TypeKind, is_identifier, parse_expression, parse_field_type,
    parse_lambda, parse_schema, parse_type, quote,
};

use crate::compare::{self, join};

/// The item for a definition, in a source of its own, or `None` if FSL cannot express it.
pub(crate) fn generate(kind: ItemKind, fields: &Object) -> Option<Item> {
    if fields.iter().any(|(name, value)| name != "data" && is_from_v4(value)) {
        return None;
    }
    let mut text = String::new();
    for annotation in ["alias", "role"] {
        if let Some(value) = string(fields, annotation) {
            text += &format!("@{annotation}({})\n", name(value));
        }
    }
    let rest = match kind {
        ItemKind::Collection => block(collection(fields)?, 0),
        ItemKind::Function => function(fields)?,
        ItemKind::Role => block(role(fields)?, 0),
        ItemKind::AccessProvider => block(access_provider(fields)?, 0),
    };
    text += &format!("{} {}{rest}", kind.keyword(), name(string(fields, "name")?));
    let [item] = parse_schema(&Source::new("", text)).ok()?.try_into().ok()?;
    Some(item)
}

/// Whether a part of a definition holds a reference or a lambda, as FQL v4 writes them.
fn is_from_v4(part: &Value) -> bool {
    match part {
        Value::Array(elements) => elements.iter().any(is_from_v4),
        Value::Object(fields) => fields.values().any(is_from_v4),
        other => matches!(other, Value::Reference(_) | Value::Runtime(_)),
    }
}

/// Braces around `members`, for something that is indented `depth` levels.
fn block(members: Vec<String>, depth: usize) -> String {
    let margin = "  ".repeat(depth);
    let lines: String = members.iter().map(|member| format!("{margin}  {member}\n")).collect();
    format!(" {{\n{lines}{margin}}}")
}

fn collection(fields: &Object) -> Option<Vec<String>> {
    let mut members = Vec::new();
    for (field, definition) in entries(fields, "fields") {
        let default =
            string(definition, "default").map_or(Some(String::new()), |code| Some(format!(" = {}", value(code)?)));
        members.push(format!("{}: {}{}", name(field), field_type(string(definition, "signature")?)?, default?));
    }
    for (field, definition) in entries(fields, "computed_fields") {
        let result = string(definition, "signature")
            .map_or(Some(String::new()), |code| Some(format!(": {}", field_type(code)?)));
        members.push(format!("compute {}{} = {}", name(field), result?, lambda(string(definition, "body")?)?));
    }
    if let Some(wildcard) = string(fields, "wildcard") {
        members.push(format!("*: {}", field_type(wildcard)?));
    }
    for (index, definition) in entries(fields, "indexes") {
        let present = ["terms", "values"].into_iter().filter(|part| !list(definition, part).is_empty());
        let parts = present.map(|part| Some(format!("{part} {}", index_paths(list(definition, part))?)));
        members.push(format!("index {}{}", name(index), block(parts.collect::<Option<_>>()?, 1)));
    }
    let mut seen = HashSet::new();
    let constraints = list(fields, "constraints").iter().map(constraint).collect::<Option<Vec<_>>>()?;
    members.extend(constraints.into_iter().filter(|constraint| seen.insert(constraint.clone())));

    let number = |setting| fields.get(setting).and_then(Value::as_integer);
    members.extend(number("history_days").filter(|days| *days != 0).map(|days| format!("history_days {days}")));
    members.extend(number("ttl_days").map(|days| format!("ttl_days {days}")));
    members.extend(fields.get("document_ttls").and_then(Value::as_bool).map(|flag| format!("document_ttls {flag}")));
    let migrations = list(fields, "migrations").iter().map(migration).collect::<Option<Vec<_>>>()?;
    if !migrations.is_empty() {
        members.push(format!("migrations{}", block(migrations, 1)));
    }
    Some(members)
}

fn constraint(constraint: &Value) -> Option<String> {
    let constraint = constraint.as_object()?;
    Some(match constraint.get("check").and_then(Value::as_object) {
        Some(check) => format!("check {} {}", name(string(check, "name")?), lambda(string(check, "body")?)?),
        None => format!("unique {}", index_paths(list(constraint, "unique"))?),
    })
}

fn index_paths(entries: &[Value]) -> Option<String> {
    let paths = entries.iter().map(|entry| {
        let Some(entry) = entry.as_object() else { return path(entry) };
        Some(compare::index_path(&IndexPath {
            steps: steps(entry.get("field")?)?,
            multi_value: entry.get("mva").and_then(Value::as_bool) == Some(true),
            descending: string(entry, "order") == Some("desc"),
        }))
    });
    Some(format!("[{}]", paths.collect::<Option<Vec<_>>>()?.join(", ")))
}

fn migration(migration: &Value) -> Option<String> {
    let (keyword, fields) = migration.as_object()?.iter().next()?;
    let fields = fields.as_object()?;
    let Some(subject) = fields.get("field").or(fields.get("into")) else { return Some(keyword.to_string()) };
    let rest = match (fields.get("to"), string(fields, "value")) {
        (Some(Value::Array(targets)), _) => {
            format!(" -> {}", targets.iter().map(path).collect::<Option<Vec<_>>>()?.join(", "))
        }
        (Some(target), _) => format!(" -> {}", path(target)?),
        (None, Some(code)) => format!(" = {}", value(code)?),
        (None, None) => String::new(),
    };
    Some(format!("{keyword} {}{rest}", path(subject)?))
}

fn function(fields: &Object) -> Option<String> {
    let source = Source::query(string(fields, "body")?);
    let lambda = parse_lambda(&source).ok()?;
    let signature = string(fields, "signature").map(|text| parse_type(&Source::query(text))).transpose().ok()?;
    let signature = match signature.as_ref().map(|signature| &signature.kind) {
        Some(TypeKind::Function(signature)) => Some(signature),
        Some(_) => return None,
        None => None,
    };
    let mut types = signature.iter().flat_map(|signature| signature.parameters.iter().chain(&signature.rest));
    let names = lambda.parameters.iter().map(|name| ("", name)).chain(lambda.rest.iter().map(|name| ("...", name)));
    let parameters = join(names.map(|(dots, name)| match types.next() {
        Some(parameter) => format!("{dots}{}: {}", name.text, parameter.value),
        None => format!("{dots}{}", name.text),
    }));
    let result = signature.map_or(String::new(), |signature| format!(": {}", signature.result));
    let body = source.slice(lambda.body.span);
    Some(match lambda.body.kind {
        ExprKind::Block(_) => format!("({parameters}){result} {body}"),
        _ => format!("({parameters}){result}{}", block(vec![body.into()], 0)),
    })
}

fn role(fields: &Object) -> Option<Vec<String>> {
    let mut members = Vec::new();
    for privilege in list(fields, "privileges") {
        let privilege = privilege.as_object()?;
        let actions = privilege.get("actions").and_then(Value::as_object).into_iter().flatten();
        let granted = actions.filter(|(_, rule)| !matches!(rule, Value::Boolean(false) | Value::Null));
        let actions = granted.map(|(action, rule)| Some(format!("{action}{}", condition(rule.as_str(), 2)?)));
        let actions = block(actions.collect::<Option<_>>()?, 1);
        members.push(format!("privileges {}{actions}", name(string(privilege, "resource")?)));
    }
    for membership in list(fields, "membership") {
        members.push(conditional("membership", membership.as_object()?, "resource")?);
    }
    Some(members)
}

fn access_provider(fields: &Object) -> Option<Vec<String>> {
    let setting = |keyword| Some(format!("{keyword} {}", quote(string(fields, keyword)?)));
    let roles = list(fields, "roles").iter().map(|role| match role.as_object() {
        Some(role) => conditional("role", role, "role"),
        None => Some(format!("role {}", name(role.as_str()?))),
    });
    [setting("issuer"), setting("jwks_uri")].into_iter().chain(roles).collect()
}

fn conditional(keyword: &str, entry: &Object, subject: &str) -> Option<String> {
    Some(format!("{keyword} {}{}", name(string(entry, subject)?), condition(string(entry, "predicate"), 1)?))
}

fn condition(predicate: Option<&str>, depth: usize) -> Option<String> {
    let Some(predicate) = predicate else { return Some(String::new()) };
    Some(block(vec![format!("predicate {}", lambda(predicate)?)], depth))
}

/// An expression without the comments around it, which could swallow what follows.
fn value(code: &str) -> Option<String> {
    let source = Source::query(code);
    Some(source.slice(parse_expression(&source).ok()?.span).into())
}

/// A lambda in one pair of parentheses.
fn lambda(code: &str) -> Option<String> {
    let source = Source::query(format!("({code}\n)"));
    let mut expr = &parse_expression(&source).ok()?;
    while let ExprKind::Group(inner) = &expr.kind {
        expr = inner;
    }
    Some(format!("({})", source.slice(expr.span)))
}

fn field_type(signature: &str) -> Option<String> {
    let source = Source::query(signature);
    let parsed = parse_field_type(&source).ok()?;
    Some(if parsed.defaults.is_empty() { parsed.value.to_string() } else { source.slice(parsed.value.span).into() })
}

fn steps(path: &Value) -> Option<Vec<PathStep>> {
    let step = |step| match step {
        Step::Field(name) => PathStep::Field(name.as_str().into()),
        Step::Index(index) => PathStep::Index(index as u64),
    };
    Some(Path::parse(path.as_str()?)?.0.into_iter().map(step).collect())
}

fn path(path: &Value) -> Option<String> {
    Some(compare::path(&steps(path)?))
}

fn name(text: &str) -> String {
    if is_identifier(text) { text.into() } else { quote(text) }
}

fn string<'a>(fields: &'a Object, name: &str) -> Option<&'a str> {
    fields.get(name)?.as_str()
}

/// A lone value counts as a list of one.
fn list<'a>(fields: &'a Object, name: &str) -> &'a [Value] {
    match fields.get(name) {
        None | Some(Value::Null) => &[],
        Some(value) => value.as_array().unwrap_or(std::slice::from_ref(value)),
    }
}

fn entries<'a>(fields: &'a Object, name: &str) -> impl Iterator<Item = (&'a str, &'a Object)> + use<'a> {
    let entries = fields.get(name).and_then(Value::as_object).into_iter().flatten();
    entries.filter_map(|(name, value)| Some((name.as_str(), value.as_object()?)))
}
