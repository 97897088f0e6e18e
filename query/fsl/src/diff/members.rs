//! The semantic format: what changes inside one item.

use dunlin_syntax::{Item, ItemKind, Member, MemberKind, Setting};

use super::migrations;
use super::page::{Page, Style};
use crate::compare::{Pair, changes, meaning};
use crate::document::name_of;

const CONFIGURATION: &str = "Configuration";
const HEADINGS: [&str; 4] = ["Computed fields", "Indexes", "Constraints", CONFIGURATION];

/// Writes nothing for an item that comes or goes with no optional parts.
pub(super) fn write(page: &mut Page, old: Option<&Item>, new: Option<&Item>, is_populated: bool) {
    let Some(item) = old.or(new) else { return };
    let both = old.zip(new);
    let mut pairs = ordered(old.map_or(&[], |old| &old.members), new.map_or(&[], |new| &new.members));
    pairs.retain(|pair| both.is_some() || !kind(pair).is_some_and(is_required));
    if pairs.is_empty() && both.is_none() {
        return;
    }
    if let Some((old, new)) = both.filter(|_| is_populated) {
        migrations::write(page, old, new);
    }
    let renamed = both.filter(|(old, new)| old.name.text != new.name.text).map(|(_, new)| &new.name.text);
    let is_collection = item.kind == ItemKind::Collection;
    for title in HEADINGS {
        let renamed = renamed.filter(|_| title == CONFIGURATION);
        let section: Vec<_> = pairs.iter().filter(|pair| heading(pair) == Some(title)).collect();
        if section.is_empty() && renamed.is_none() {
            continue;
        }
        if is_collection {
            page.line(Style::Plain, 1, &format!("* {title}:"));
        }
        if let Some(name) = renamed {
            page.line(Style::Changed, 1, &format!("~ rename to `{name}`"));
        }
        section.into_iter().for_each(|pair| change(page, 1, *pair));
        page.end_line();
    }
    if page.is_empty() {
        page.line(Style::Plain, 1, "No semantic changes.");
        page.end_line();
    }
}

/// Annotations, fields and then the rest; within each, what is added, removed and changed.
fn ordered<'a>(before: &'a [Member], after: &'a [Member]) -> Vec<Pair<'a>> {
    let mut pairs = changes(before, after);
    pairs.sort_by_key(|pair| {
        let (group, rank) = match kind(pair) {
            Some(MemberKind::Alias) => (0, 0),
            Some(MemberKind::RunAs) => (0, 1),
            Some(MemberKind::Field | MemberKind::Computed) => (1, 0),
            Some(MemberKind::Check | MemberKind::TtlDays | MemberKind::Membership | MemberKind::Values) => (2, 1),
            Some(MemberKind::DocumentTtls | MemberKind::Role) => (2, 2),
            _ => (2, 0),
        };
        (group, pair.0.is_some(), pair.1.is_some(), rank)
    });
    pairs
}

fn kind((old, new): &Pair) -> Option<MemberKind> {
    old.or(*new).map(|member| member.kind)
}

fn is_required(kind: MemberKind) -> bool {
    matches!(kind, MemberKind::Signature | MemberKind::Body | MemberKind::Issuer | MemberKind::JwksUri)
}

/// A change to a defined field shows as the migration that it needs, if it needs one.
fn heading(pair: &Pair) -> Option<&'static str> {
    let has_default = |field: Option<&Member>| field.map(|field| matches!(field.setting, Setting::Field(_, Some(_))));
    match kind(pair)? {
        MemberKind::Field if (has_default(pair.0), has_default(pair.1)) == (Some(true), Some(false)) => {
            Some(CONFIGURATION)
        }
        MemberKind::Field | MemberKind::Wildcard | MemberKind::Migrations => None,
        MemberKind::Computed => Some(HEADINGS[0]),
        MemberKind::Index => Some(HEADINGS[1]),
        MemberKind::Unique | MemberKind::Check => Some(HEADINGS[2]),
        _ => Some(CONFIGURATION),
    }
}

fn change(page: &mut Page, depth: usize, pair: Pair) {
    let (old, new) = match pair {
        (None, None) => return,
        (None, Some(new)) => return page.line(Style::Added, depth, &format!("+ add {}", with_setting(new))),
        (Some(old), None) => return page.line(Style::Removed, depth, &format!("- remove {}", with_setting(old))),
        (Some(old), Some(new)) => (old, new),
    };
    let how = match new.kind {
        MemberKind::Field => {
            return page.line(Style::Removed, depth, &format!("- remove default value from field `.{}`", name_of(old)));
        }
        MemberKind::Index | MemberKind::Privileges => {
            page.line(Style::Changed, depth, &format!("~ change {}", subject(old)));
            return ordered(old.children(), new.children()).into_iter().for_each(|pair| change(page, depth + 1, pair));
        }
        MemberKind::Action(_) | MemberKind::Membership | MemberKind::Role => match (old.children(), new.children()) {
            ([], _) => " by adding a predicate".into(),
            (_, []) => " by removing a predicate".into(),
            _ => " by modifying its predicate".into(),
        },
        MemberKind::Alias | MemberKind::RunAs => format!(" set to {}", meaning(new)),
        MemberKind::Check => " body".into(),
        MemberKind::Computed | MemberKind::Signature | MemberKind::Body => String::new(),
        _ => format!(" from {} to {}", meaning(old), meaning(new)),
    };
    page.line(Style::Changed, depth, &format!("~ change {}{how}", subject(old)));
}

fn subject(member: &Member) -> String {
    let (keyword, name) = (member.kind.keyword(), name_of(member));
    match member.kind {
        MemberKind::Unique => format!("unique constraint on {}", meaning(member)),
        MemberKind::Check => format!("check constraint `{name}`"),
        MemberKind::Privileges | MemberKind::Membership => format!("{keyword} on `{name}`"),
        _ if name.is_empty() => keyword.into(),
        _ => format!("{keyword} `{name}`"),
    }
}

fn with_setting(member: &Member) -> String {
    match member.setting {
        Setting::None | Setting::Block(..) | Setting::Lambda(..) => subject(member),
        _ if member.kind == MemberKind::Unique => subject(member),
        _ => format!("{} set to {}", subject(member), meaning(member)),
    }
}
