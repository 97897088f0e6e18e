//! Places the catalog's complaints about a definition in the file that it came from.

use std::ops::Range;

use dunlin_model::{Error, Object, Path, Reference, Schema, SchemaProblem, Step, Value};
use dunlin_syntax::{Diagnostic, Item, Member, MemberKind, Span};

use crate::document::{Stored, code, constraints, document, migrations, name_of, of_kind, signature};
use crate::error::SchemaError;
use crate::files::{Files, home, key, kind_of};

/// What is known of a push when it fails.
pub(crate) struct Blame<'a> {
    pub before: &'a Files,
    pub after: &'a Files,
    /// The catalog before the push.
    pub schema: &'a Schema,
    /// The item whose write was under way.
    pub writing: Option<&'a Item>,
}

impl Blame<'_> {
    pub(crate) fn explain(&self, error: Error, refused: Option<Reference>) -> SchemaError {
        let item = self.writing.or_else(|| self.find(refused.as_ref()?));
        let messages: Vec<_> = match (&error, item) {
            (Error::InvalidSchema(problems), _) => problems.iter().map(|problem| self.problem(problem)).collect(),
            (Error::Stopped(_) | Error::PermissionDenied, _) => return error.into(),
            (_, None) => error.failures().iter().map(|failure| format!("error: {failure}")).collect(),
            (_, Some(item)) if error.failures().is_empty() => {
                vec![Diagnostic::error(error.to_string(), &item.source, item.name.span).to_string()]
            }
            (_, Some(item)) => (error.failures().iter())
                .map(|failure| {
                    let span = failure.paths.first().map_or(item.name.span, |path| locate(item, path).0);
                    Diagnostic::error(&failure.message, &item.source, span).to_string()
                })
                .collect(),
        };
        if messages.is_empty() { error.into() } else { SchemaError::listing(messages.into_iter()) }
    }

    /// An item that the push removes is found in the old files.
    fn find(&self, reference: &Reference) -> Option<&Item> {
        let (kind, name) = (kind_of(reference.collection)?, reference.name()?);
        self.after.find(kind, name).or_else(|_| self.before.find(kind, name)).ok()
    }

    fn problem(&self, problem: &SchemaProblem) -> String {
        let hint = problem.hint.as_ref().map_or(String::new(), |hint| format!("\nhint: {hint}"));
        let Some(item) = problem.item.as_ref().and_then(|item| self.find(item)).or(self.writing) else {
            return format!("error: {}{hint}", problem.message);
        };
        let (whole, stored) = locate(item, &problem.path);
        let exact = stored.filter(|stored| self.is_stored(item, &problem.path, stored));
        let span = exact.zip(problem.span.clone()).and_then(|(stored, range)| narrow(item, &stored, range));
        format!("{}{hint}", Diagnostic::error(&problem.message, &item.source, span.unwrap_or(whole)))
    }

    /// A definition that the push left alone may have been made by a query, with its code spelled another way.
    fn is_stored(&self, item: &Item, path: &Path, stored: &Stored) -> bool {
        let was_written = self.before.index().get(&key(item)).is_none_or(|old| document(old) != document(item));
        let definition = self.schema.item(home(item.kind), &item.name.text);
        was_written || definition.and_then(|found| select(&found.fields, path)?.as_str()) == Some(&stored.text)
    }
}

/// The place in the file of a `range` of stored text.
fn narrow(item: &Item, stored: &Stored, range: Range<usize>) -> Option<Span> {
    let is_same = item.source.slice(stored.span) == stored.text;
    let (offset, span) = stored.verbatim.or(is_same.then_some((0, stored.span)))?;
    let start = span.start as usize + range.start.checked_sub(offset)?;
    (start < span.end as usize).then(|| Span::new(start, (start + range.len()).min(span.end as usize)))
}

fn select<'a>(fields: &'a Object, path: &Path) -> Option<&'a Value> {
    path.0.iter().skip(1).try_fold(fields.get(path.first_field()?)?, |value, step| match step {
        Step::Field(name) => value.as_object()?.get(name),
        Step::Index(index) => value.as_array()?.get(*index),
    })
}

/// The text that gave the part of a definition at `path`, and the code or type that is stored there, if one is.
fn locate(item: &Item, path: &Path) -> (Span, Option<Stored>) {
    let Some(member) = member_at(item, &path.0) else { return (item.name.span, None) };
    let stored = match (path.0.last(), member.kind) {
        (Some(Step::Field(_)), MemberKind::Field | MemberKind::Computed) if path.0.len() < 3 => None,
        (Some(Step::Field(last)), _) if last == "signature" || last == "wildcard" => signature(item, member),
        (Some(Step::Field(last)), MemberKind::Action(_)) if last == member.kind.keyword() => code(item, member),
        (Some(Step::Field(last)), _) if ["body", "default", "value", "predicate"].contains(&last.as_str()) => {
            code(item, member)
        }
        _ => None,
    };
    (stored.as_ref().map_or(member.span, |stored| stored.span), stored)
}

fn member_at<'a>(item: &'a Item, steps: &[Step]) -> Option<&'a Member> {
    let (Step::Field(first), rest) = steps.split_first()? else { return None };
    let all = |kind| of_kind(&item.members, kind);
    let named = |kind, name: &str| all(kind).find(|member| name_of(member) == name);
    let member = match (first.as_str(), rest.first()) {
        ("fields", Some(Step::Field(name))) => named(MemberKind::Field, name),
        ("computed_fields", Some(Step::Field(name))) => named(MemberKind::Computed, name),
        ("indexes", Some(Step::Field(name))) => named(MemberKind::Index, name),
        ("constraints", Some(Step::Index(index))) => constraints(item).nth(*index),
        ("migrations", Some(Step::Index(index))) => migrations(item).get(*index),
        ("privileges", Some(Step::Index(index))) => all(MemberKind::Privileges).nth(*index),
        ("membership", Some(Step::Index(index))) => all(MemberKind::Membership).nth(*index),
        ("roles", Some(Step::Index(index))) => all(MemberKind::Role).nth(*index),
        (keyword, _) => item.members.iter().find(|member| member.kind.keyword() == keyword),
    }?;
    let is_on_path =
        |child: &&Member| rest.iter().skip(1).any(|step| *step == Step::Field(child.kind.keyword().into()));
    Some(member.children().iter().find(is_on_path).unwrap_or(member))
}
