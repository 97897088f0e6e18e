//! From an item to its definition in the catalog.
//!
//! Code is stored as its author wrote it, comments included. So an error that the catalog finds in a body can be
//! shown at its place in the file.

use dunlin_model::{Object, Value};
use dunlin_syntax::{IndexPath, Item, ItemKind, Member, MemberKind, Name, Parameter, Setting, Source, Span, TypeExpr};

use crate::compare::{join, path};

/// The fields of the definition that `item` describes.
pub(crate) fn document(item: &Item) -> Object {
    let mut fields = object([("name", text(&item.name.text))]);
    for member in &item.members {
        let value = match &member.setting {
            Setting::Name(name) => text(&name.text),
            Setting::Integer(number) => Value::integer(*number),
            Setting::Boolean(flag) => Value::Boolean(*flag),
            Setting::Text(value) => text(value),
            _ => continue,
        };
        fields.insert(member.kind.keyword(), value);
    }
    match item.kind {
        ItemKind::Collection => collection(item, &mut fields),
        ItemKind::Function => function(item, &mut fields),
        ItemKind::Role => role(item, &mut fields),
        ItemKind::AccessProvider => access_provider(item, &mut fields),
    }
    fields
}

pub(crate) fn of_kind(members: &[Member], kind: MemberKind) -> impl Iterator<Item = &Member> {
    members.iter().filter(move |member| member.kind == kind)
}

/// Unique constraints and then checks, as a definition lists them.
pub(crate) fn constraints(item: &Item) -> impl Iterator<Item = &Member> {
    of_kind(&item.members, MemberKind::Unique).chain(of_kind(&item.members, MemberKind::Check))
}

pub(crate) fn migrations(item: &Item) -> &[Member] {
    of_kind(&item.members, MemberKind::Migrations).next().map_or(&[], Member::children)
}

pub(crate) fn name_of(member: &Member) -> &str {
    member.name.as_ref().map_or("", |name| &name.text)
}

fn collection(item: &Item, fields: &mut Object) {
    let by_name = |kind, describe: fn(&Item, &Member) -> Object| -> Object {
        of_kind(&item.members, kind).map(|member| (name_of(member), describe(item, member).into())).collect()
    };
    if !fields.contains_key("history_days") {
        fields.insert("history_days", Value::integer(0));
    }
    if let Some(wildcard) = of_kind(&item.members, MemberKind::Wildcard).next() {
        fields.extend(signature(item, wildcard).map(|code| ("wildcard", code.into())));
    }
    fields.insert("indexes", by_name(MemberKind::Index, index));
    fields.insert("constraints", constraints(item).map(|member| constraint(item, member)).collect::<Value>());
    for (name, kind) in [("computed_fields", MemberKind::Computed), ("fields", MemberKind::Field)] {
        let described = by_name(kind, field);
        if !described.is_empty() {
            fields.insert(name, described);
        }
    }
    if !migrations(item).is_empty() {
        fields.insert("migrations", migrations(item).iter().map(|step| migration(item, step)).collect::<Value>());
    }
}

fn field(item: &Item, member: &Member) -> Object {
    let (signature, code) = (signature(item, member), code(item, member));
    let parts = match member.kind {
        MemberKind::Computed => [("body", code), ("signature", signature)],
        _ => [("signature", signature), ("default", code)],
    };
    parts.into_iter().filter_map(|(name, code)| Some((name, code?.into()))).collect()
}

fn index(_: &Item, member: &Member) -> Object {
    [MemberKind::Terms, MemberKind::Values]
        .into_iter()
        .flat_map(|kind| of_kind(member.children(), kind))
        .filter(|list| matches!(&list.setting, Setting::Paths(paths) if !paths.is_empty()))
        .map(|list| (list.kind.keyword(), index_fields(list)))
        .collect()
}

fn index_fields(list: &Member) -> Value {
    let Setting::Paths(paths) = &list.setting else { return Value::Null };
    let describe = |IndexPath { steps, multi_value, descending }: &IndexPath| {
        let mut entry = object([("field", text(&path(steps)))]);
        if list.kind == MemberKind::Values {
            entry.insert("order", text(if *descending { "desc" } else { "asc" }));
        }
        entry.insert("mva", Value::Boolean(*multi_value));
        Value::from(entry)
    };
    paths.iter().map(describe).collect()
}

fn constraint(item: &Item, member: &Member) -> Value {
    let value = match code(item, member) {
        Some(body) => object([("name", text(name_of(member))), ("body", body.into())]).into(),
        None => index_fields(member),
    };
    object([(member.kind.keyword(), value)]).into()
}

fn migration(item: &Item, member: &Member) -> Value {
    let Setting::Migration(paths, _) = &member.setting else { return Value::Null };
    let (keyword, mut paths) = (member.kind.keyword(), paths.iter().map(|steps| text(&path(steps))));
    let mut fields = Object::new();
    fields.extend(paths.next().map(|first| (if keyword.starts_with("move_") { "into" } else { "field" }, first)));
    fields.extend(match keyword {
        "split" => Some(("to", paths.collect())),
        "move" => paths.next().map(|target| ("to", target)),
        _ => code(item, member).map(|value| ("value", value.into())),
    });
    object([(keyword, fields.into())]).into()
}

fn function(item: &Item, fields: &mut Object) {
    fields.extend(item.members.iter().find_map(|member| code(item, member)).map(|body| ("body", body.into())));
    fields
        .extend(item.members.iter().find_map(|member| signature(item, member)).map(|code| ("signature", code.into())));
}

fn role(item: &Item, fields: &mut Object) {
    let privileges = of_kind(&item.members, MemberKind::Privileges).map(|privilege| {
        let mut entry = object([("resource", text(name_of(privilege)))]);
        let allowed = |action| code(item, action).map_or(Value::Boolean(true), Value::from);
        let actions: Object =
            privilege.children().iter().map(|action| (action.kind.keyword(), allowed(action))).collect();
        if !actions.is_empty() {
            entry.insert("actions", actions);
        }
        Value::from(entry)
    });
    fields.insert("privileges", privileges.collect::<Value>());
    let membership = of_kind(&item.members, MemberKind::Membership).map(|member| conditional(item, member, "resource"));
    fields.insert("membership", membership.collect::<Value>());
}

fn access_provider(item: &Item, fields: &mut Object) {
    let describe = |role: &Member| match role.children() {
        [] => text(name_of(role)),
        _ => conditional(item, role, "role"),
    };
    let roles: Vec<_> = of_kind(&item.members, MemberKind::Role).map(describe).collect();
    if !roles.is_empty() {
        fields.insert("roles", Value::from_iter(roles));
    }
}

fn conditional(item: &Item, member: &Member, subject: &'static str) -> Value {
    let mut entry = object([(subject, text(name_of(member)))]);
    entry.extend(code(item, member).map(|predicate| ("predicate", predicate.into())));
    entry.into()
}

/// Code or a type as a definition holds it.
pub(crate) struct Stored {
    pub text: String,
    /// What it was made from.
    pub span: Span,
    /// Where in `text` the file's own characters begin, and where they stand in the file.
    pub verbatim: Option<(usize, Span)>,
}

impl Stored {
    fn around(opening: &str, source: &Source, span: Span, closing: &str) -> Self {
        Self { text: format!("{opening}{}{closing}", source.slice(span)), span, verbatim: Some((opening.len(), span)) }
    }

    fn printed(value: &TypeExpr) -> Self {
        Self { text: value.to_string(), span: value.span, verbatim: None }
    }
}

impl From<Stored> for Value {
    fn from(stored: Stored) -> Self {
        text(&stored.text)
    }
}

/// The body, predicate, default or backfill value of a member.
pub(crate) fn code(item: &Item, member: &Member) -> Option<Stored> {
    let source = &item.source;
    Some(match &member.setting {
        Setting::Field(_, Some(value)) | Setting::Migration(_, Some(value)) => {
            Stored::around("", source, value.span, "")
        }
        Setting::Lambda(lambda, span, _) if lambda.is_short() => Stored::around("(", source, *span, ")"),
        Setting::Lambda(lambda, span, _) => {
            let names = lambda.parameters.iter().map(|name| (name, false));
            let head = head(names.chain(lambda.rest.iter().map(|name| (name, true))));
            Stored { span: *span, ..Stored::around(&head, source, lambda.body.span, "") }
        }
        Setting::Body(body) => {
            let parameters = item.members.iter().find_map(|member| match &member.setting {
                Setting::Signature(parameters, _) => Some(parameters),
                _ => None,
            })?;
            Stored::around(&head(parameters.iter().map(|one| (&one.name, one.is_rest))), source, body.span, "")
        }
        Setting::Block(children, _) => code(item, of_kind(children, MemberKind::Predicate).next()?)?,
        _ => return None,
    })
}

/// The type of a field or of a function.
pub(crate) fn signature(item: &Item, member: &Member) -> Option<Stored> {
    Some(match &member.setting {
        Setting::Field(signature, _) if signature.defaults.is_empty() => Stored::printed(&signature.value),
        Setting::Field(signature, _) => Stored::around("", &item.source, signature.value.span, ""),
        Setting::Lambda(_, _, result) => Stored::printed(result.as_ref()?),
        Setting::Signature(parameters, Some(result)) => {
            let parameters = parameters.iter().filter_map(|Parameter { name, value, is_rest }| {
                Some(format!("{}: {}{}", name.text, dots(*is_rest), value.as_ref()?))
            });
            Stored { text: format!("({}) => {result}", join(parameters)), span: member.span, verbatim: None }
        }
        _ => return None,
    })
}

fn head<'a>(parameters: impl Iterator<Item = (&'a Name, bool)>) -> String {
    format!("({}) => ", join(parameters.map(|(name, is_rest)| format!("{}{}", dots(is_rest), name.text))))
}

fn dots(is_rest: bool) -> &'static str {
    if is_rest { "..." } else { "" }
}

fn text(value: &str) -> Value {
    Value::String(value.into())
}

fn object<const N: usize>(fields: [(&'static str, Value); N]) -> Object {
    fields.into_iter().collect()
}
