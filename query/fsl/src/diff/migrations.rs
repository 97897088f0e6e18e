//! The semantic format: what new migration statements do to a collection's documents.

use dunlin_syntax::{Expr, Item, Member, MemberKind, PathStep, Setting, TypeExpr, TypeKind};

use super::page::{Page, Style};
use crate::compare::{common_prefix, join, path};
use crate::document::{migrations, name_of, of_kind};

pub(super) fn write(page: &mut Page, old: &Item, new: &Item) {
    let (before, after) = (migrations(old), migrations(new));
    // Statements that have run may be dropped from the top of the block.
    let starts = (0..before.len()).filter(|&start| common_prefix(&before[start..], after) == before.len() - start);
    let done = starts.map(|start| before.len() - start).next().unwrap_or(0);
    let plan = Plan { item: new, statements: &after[done..] };
    if plan.statements.is_empty() {
        return;
    }
    page.line(Style::Plain, 1, "* Defined fields:");
    plan.statements.iter().for_each(|statement| plan.write(page, statement));
    page.end_line();
}

struct Plan<'a> {
    item: &'a Item,
    statements: &'a [Member],
}

impl Plan<'_> {
    fn write(&self, page: &mut Page, statement: &Member) {
        let Setting::Migration(paths, _) = &statement.setting else { return };
        let Some((field, targets)) = paths.split_first() else {
            return page.line(Style::Added, 1, "+ add a top-level wildcard");
        };
        let name = path(field);
        let listed = targets.iter().map(|target| format!("`{}`", path(target))).collect::<Vec<_>>().join(",");
        let (style, line) = match (statement.kind.keyword(), self.backfill(field)) {
            ("add", Some(value)) => (Style::Added, format!("+ add field `{name}` with backfill `{value}`")),
            ("drop", _) => (Style::Removed, format!("- drop field `{name}`")),
            ("move", _) => (Style::Changed, format!("~ move field `{name}` to field {listed}")),
            ("split", _) => (Style::Changed, format!("~ split field `{name}` into fields {listed}")),
            ("move_conflicts", _) => (Style::Changed, format!("~ move values with type conflicts into `{name}`")),
            ("move_wildcard", _) => {
                let kept =
                    join(of_kind(&self.item.members, MemberKind::Field).map(|kept| format!(".{}", name_of(kept))));
                (
                    Style::Changed,
                    format!("~ move all fields into the field `{name}` except fields in the list `[{kept}]`"),
                )
            }
            _ => return,
        };
        page.line(style, 1, &line);
        if statement.kind == MemberKind::Migration("split") {
            self.write_split(page, field, targets);
        }
    }

    fn write_split(&self, page: &mut Page, field: &[PathStep], targets: &[Vec<PathStep>]) {
        for (position, target) in targets.iter().enumerate() {
            let otherwise = if position == 0 { "" } else { "else " };
            let signature = self.declared(target).map_or("Any".into(), |(signature, _)| signature.to_string());
            let (verb, name) = (if target == field { "stays in" } else { "moves to" }, path(target));
            let line = format!("- {otherwise}if the value matches type `{signature}`, the value {verb} field `{name}`");
            page.line(Style::Plain, 2, &line);
        }
        for (target, value) in targets.iter().filter_map(|target| Some((path(target), self.backfill(target)?))) {
            page.line(Style::Changed, 1, &format!("+ backfill field `{target}` with value `{value}`"));
        }
    }

    /// What fills a field in the documents that lack it.
    fn backfill(&self, field: &[PathStep]) -> Option<&Expr> {
        let stated = self.statements.iter().find_map(|statement| match &statement.setting {
            Setting::Migration(paths, value) if paths.first().is_some_and(|first| first == field) => value.as_ref(),
            _ => None,
        });
        stated.or_else(|| self.declared(field)?.1)
    }

    /// The type and the default of a field.
    fn declared(&self, field: &[PathStep]) -> Option<(&TypeExpr, Option<&Expr>)> {
        let names = field.iter().map(|step| if let PathStep::Field(name) = step { Some(name.clone()) } else { None });
        let names = names.collect::<Option<Vec<_>>>()?;
        let (first, rest) = names.split_first()?;
        let member = of_kind(&self.item.members, MemberKind::Field).find(|member| name_of(member) == &**first)?;
        let Setting::Field(signature, default) = &member.setting else { return None };
        let value = rest.iter().try_fold(&signature.value, |parent, name| match &parent.kind {
            TypeKind::Object(fields, _) => fields.iter().find(|(key, _)| key.text == *name).map(|(_, value)| value),
            _ => None,
        })?;
        let nested = signature.defaults.iter().find(|nested| nested.path == rest).map(|nested| &nested.value);
        Some((value, if rest.is_empty() { default.as_ref() } else { nested }))
    }
}
