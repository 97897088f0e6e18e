//! Compares members by what they mean, whatever their layout and comments.

use std::collections::HashMap;
use std::fmt::Write;

use dunlin_syntax::{IndexPath, Item, Member, MemberKind, Parameter, PathStep, Setting, is_identifier, quote};

/// A member before and after. At least one side is present.
pub(crate) type Pair<'a> = (Option<&'a Member>, Option<&'a Member>);

/// The members that differ: those of `after` in its order, and then those that are gone.
pub(crate) fn changes<'a>(before: &'a [Member], after: &'a [Member]) -> Vec<Pair<'a>> {
    let mut left: HashMap<_, _> = before.iter().map(|member| (identity(member), member)).collect();
    let mut pairs: Vec<_> = after.iter().map(|member| (left.remove(&identity(member)), Some(member))).collect();
    pairs.extend(before.iter().filter(|member| left.contains_key(&identity(member))).map(|gone| (Some(gone), None)));
    pairs.retain(|pair| match *pair {
        (Some(old), Some(new)) => !same(old, new),
        (Some(only), None) | (None, Some(only)) => !is_default(only),
        (None, None) => false,
    });
    pairs
}

/// Whether two items define the same thing.
pub(crate) fn same_item(before: &Item, after: &Item) -> bool {
    let is_open = |item: &Item| item.members.iter().all(|member| member.kind != MemberKind::Field);
    // A collection with no fields takes any, so `*: Any` adds nothing to it.
    let is_idle = |pair: &Pair| match *pair {
        (Some(only), None) | (None, Some(only)) => only.kind == MemberKind::Wildcard && meaning(only) == "Any",
        _ => false,
    };
    before.name.text == after.name.text
        && changes(&before.members, &after.members).iter().all(|pair| is_idle(pair) && is_open(after))
}

pub(crate) fn same(before: &Member, after: &Member) -> bool {
    match (&before.setting, &after.setting) {
        (Setting::Block(old, _), Setting::Block(new, _)) if before.kind == MemberKind::Migrations => {
            old.len() == new.len() && common_prefix(old, new) == old.len()
        }
        (Setting::Block(old, _), Setting::Block(new, _)) => changes(old, new).is_empty(),
        (Setting::Block(..), _) | (_, Setting::Block(..)) => false,
        _ => before.kind == after.kind && meaning(before) == meaning(after),
    }
}

/// How many statements two migration blocks start with in common.
pub(crate) fn common_prefix(before: &[Member], after: &[Member]) -> usize {
    before.iter().zip(after).take_while(|(old, new)| same(old, new)).count()
}

/// What makes a member the same member in another version of its block.
fn identity(member: &Member) -> (MemberKind, String) {
    match &member.name {
        Some(name) => (member.kind, name.text.to_string()),
        None if member.kind == MemberKind::Unique => (member.kind, meaning(member)),
        None => (member.kind, String::new()),
    }
}

fn is_default(member: &Member) -> bool {
    match &member.setting {
        Setting::Integer(days) => member.kind == MemberKind::HistoryDays && *days == 0,
        Setting::Paths(paths) => paths.is_empty(),
        _ => false,
    }
}

/// The setting of a member that is no block, on one line. Equal settings give equal text.
pub(crate) fn meaning(member: &Member) -> String {
    let after = |separator: &str, part: Option<String>| part.map_or(String::new(), |part| format!("{separator}{part}"));
    match &member.setting {
        Setting::None | Setting::Block(..) => String::new(),
        Setting::Name(name) => name.text.to_string(),
        Setting::Integer(number) => number.to_string(),
        Setting::Boolean(flag) => flag.to_string(),
        Setting::Text(text) => quote(text),
        Setting::Paths(paths) => format!("[{}]", join(paths.iter().map(index_path))),
        Setting::Field(signature, default) => {
            let nested = signature.defaults.iter().map(|nested| format!(" {:?} = {}", nested.path, nested.value));
            let default = after(" = ", default.as_ref().map(ToString::to_string));
            format!("{}{}{default}", signature.value, nested.collect::<String>())
        }
        Setting::Lambda(lambda, _, result) => {
            format!("{lambda}{}", after(": ", result.as_ref().map(ToString::to_string)))
        }
        Setting::Signature(parameters, result) => {
            let parameters = parameters.iter().map(|Parameter { name, value, is_rest }| {
                let dots = if *is_rest { "..." } else { "" };
                format!("{dots}{}{}", name.text, after(": ", value.as_ref().map(ToString::to_string)))
            });
            format!("({}){}", join(parameters), after(": ", result.as_ref().map(ToString::to_string)))
        }
        Setting::Body(body) => body.to_string(),
        Setting::Migration(paths, value) => {
            join(paths.iter().map(|steps| path(steps))) + &after(" = ", value.as_ref().map(ToString::to_string))
        }
    }
}

pub(crate) fn index_path(term: &IndexPath) -> String {
    let field = if term.multi_value { format!("mva({})", path(&term.steps)) } else { path(&term.steps) };
    if term.descending { format!("desc({field})") } else { field }
}

/// A path as FSL and definitions spell it: `.a["b c"][0]`.
pub(crate) fn path(steps: &[PathStep]) -> String {
    let mut text = String::new();
    for step in steps {
        let _ = match step {
            PathStep::Field(name) if is_identifier(name) => write!(text, ".{name}"),
            PathStep::Field(name) => write!(text, "[{}]", quote(name)),
            PathStep::Index(index) => write!(text, "[{index}]"),
        };
    }
    if text.starts_with('[') { format!(".{text}") } else { text }
}

pub(crate) fn join(parts: impl Iterator<Item = String>) -> String {
    parts.collect::<Vec<_>>().join(", ")
}
