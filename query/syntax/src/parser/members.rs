//! FSL: what stands between the braces of an item.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::{Parsed, Parser};
use crate::{
    Diagnostic, Expr, ExprKind, FieldType, IndexPath, Lambda, Literal, Member, MemberKind, Name, PathStep, Setting,
    Span, is_identifier,
};

const ACTIONS: [&str; 9] = [
    "create",
    "create_with_id",
    "delete",
    "read",
    "write",
    "history_read",
    "history_write",
    "unrestricted_read",
    "call",
];
const MIGRATIONS: [&str; 8] =
    ["add", "add_wildcard", "backfill", "drop", "move", "move_conflicts", "move_wildcard", "split"];
/// The fields and methods that every document has.
const RESERVED_FIELDS: [&str; 11] =
    ["id", "coll", "ts", "ttl", "data", "exists", "delete", "update", "replace", "updateData", "replaceData"];

/// A kind of block. No block can hold its own kind, so they nest three deep at most.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Place {
    Collection,
    Index,
    Migrations,
    Role,
    Privileges,
    Condition,
    AccessProvider,
}

impl Place {
    fn member(self, word: &str) -> Option<MemberKind> {
        use MemberKind::*;
        let kinds: &[MemberKind] = match self {
            Self::Collection => &[Index, Unique, Check, HistoryDays, TtlDays, DocumentTtls, Migrations],
            Self::Index => &[Terms, Values],
            Self::Migrations => &MIGRATIONS.map(Migration),
            Self::Role => &[Privileges, Membership],
            Self::Privileges => &ACTIONS.map(Action),
            Self::Condition => &[Predicate],
            Self::AccessProvider => &[Issuer, JwksUri, Role],
        };
        kinds.iter().copied().find(|kind| kind.keyword() == word)
    }

    fn refusal(self, word: &str) -> String {
        match self {
            Self::Collection => format!("Invalid field or member `{word}`"),
            Self::Migrations => "Only migrations are allowed in migration blocks".into(),
            Self::Privileges => format!("Invalid action `{word}`"),
            Self::Condition => "Expecting a predicate".into(),
            Self::Index | Self::Role | Self::AccessProvider => format!("Invalid member `{word}`"),
        }
    }
}

impl Parser<'_> {
    /// A block, and the span of its braces.
    pub(super) fn members(&mut self, place: Place) -> Parsed<(Vec<Member>, Span)> {
        let start = self.position;
        self.skip_lines();
        let open = self.position;
        if !self.eat("{") {
            self.position = start;
            return Err(self.expected("a block"));
        }
        let mut members = Vec::new();
        self.eat_separators();
        while !self.eat("}") {
            members.push(self.member(place)?);
            if !self.eat_separators() && !self.sees("}") {
                return Err(self.expected("`}`"));
            }
        }
        let braces = self.span_from(open);
        self.check_block(place, &members, braces)?;
        Ok((members, braces))
    }

    fn member(&mut self, place: Place) -> Parsed<Member> {
        let start = self.position;
        if self.sees("@") {
            return Err(self.error("Annotations are not allowed here", self.here()));
        }
        let field = if place == Place::Collection { self.field_member()? } else { None };
        let (kind, name, setting) = match field {
            Some(field) => field,
            None => {
                let word = self.word().map_err(|_| self.expected("`}`"))?;
                let kind = place.member(&word.text).ok_or_else(|| self.error(place.refusal(&word.text), word.span))?;
                let name = self.member_name(kind, word.span)?;
                self.skip_spaces();
                (kind, name, self.setting(kind, word.span)?)
            }
        };
        Ok(Member { kind, name, setting, span: Span::new(start, self.text[..self.position].trim_end().len()) })
    }

    /// A field, if one starts here. It may be named as a keyword is: `index: Int`, `compute: Int`.
    fn field_member(&mut self) -> Parsed<Option<(MemberKind, Option<Name>, Setting)>> {
        let start = self.position;
        if self.eat("*") {
            self.skip_spaces();
            self.expect_open(":")?;
            let signature = FieldType { value: self.type_expression()?, defaults: Vec::new() };
            if self.eat_open("=") {
                let span = self.expression()?.span;
                return Err(self.error("No default allowed for wildcard field", span));
            }
            return Ok(Some((MemberKind::Wildcard, None, Setting::Field(signature, None))));
        }
        let name = if self.peek_word().is_empty() { self.schema_name() } else { self.word() };
        self.skip_spaces();
        match name {
            Ok(name) if self.eat_open(":") => self.defined_field(name).map(Some),
            Ok(name) if self.sees("=") => Err(self.error("Expected a type signature", name.span)),
            Ok(keyword) if &*keyword.text == "compute" => self.computed_field(keyword.span).map(Some),
            _ => {
                self.position = start;
                Ok(None)
            }
        }
    }

    fn defined_field(&mut self, name: Name) -> Parsed<(MemberKind, Option<Name>, Setting)> {
        self.check_field_name(&name)?;
        let signature = self.type_with_defaults()?;
        let default = self.eat_open("=").then(|| self.expression()).transpose()?;
        default.iter().try_for_each(|default| self.check_single_default(&signature, default))?;
        Ok((MemberKind::Field, Some(name), Setting::Field(signature, default)))
    }

    fn computed_field(&mut self, keyword: Span) -> Parsed<(MemberKind, Option<Name>, Setting)> {
        self.skip_lines();
        let name = self.schema_name()?;
        self.check_field_name(&name)?;
        self.skip_spaces();
        let signature = self.optional_type()?;
        if !self.eat_open("=") {
            return Err(self.error("Computed fields require a value", keyword));
        }
        let value = self.expression()?;
        let (lambda, span) = as_lambda(&value).ok_or_else(|| self.error("Expected lambda", value.span))?;
        Ok((MemberKind::Computed, Some(name), Setting::Lambda(lambda, span, signature)))
    }

    fn check_field_name(&self, name: &Name) -> Parsed<()> {
        if RESERVED_FIELDS.contains(&&*name.text) {
            return Err(self.error(format!("Invalid reserved name `{}`", name.text), name.span));
        }
        self.check_identifier(name)
    }

    fn check_identifier(&self, name: &Name) -> Parsed<()> {
        if is_identifier(&name.text) {
            return Ok(());
        }
        Err(self.error(format!("Invalid identifier `{}`", name.text), name.span))
    }

    fn member_name(&mut self, kind: MemberKind, keyword: Span) -> Parsed<Option<Name>> {
        use MemberKind::{Check, Index, Membership, Privileges, Role};
        if !matches!(kind, Index | Check | Privileges | Membership | Role) {
            return Ok(None);
        }
        self.skip_lines();
        if matches!(self.peek(), Some(b'{' | b'(' | b'}')) {
            return Err(self.error("Missing required name", keyword));
        }
        let name = self.schema_name()?;
        if matches!(kind, Index | Check) {
            self.check_identifier(&name)?;
        }
        Ok(Some(name))
    }

    fn setting(&mut self, kind: MemberKind, keyword: Span) -> Parsed<Setting> {
        use MemberKind::*;
        let block = |parser: &mut Self, place| parser.members(place).map(|(all, braces)| Setting::Block(all, braces));
        match kind {
            Index => return block(self, Place::Index),
            Migrations => return block(self, Place::Migrations),
            Privileges => return block(self, Place::Privileges),
            Action(_) | Membership | Role if self.sees("{") => return block(self, Place::Condition),
            Action(_) | Membership | Role => return Ok(Setting::None),
            Migration(statement) => return self.migration(statement, keyword),
            _ => self.skip_lines(),
        }
        if matches!(self.peek(), None | Some(b'}' | b';')) {
            return Err(self.error("Missing required value", keyword));
        }
        if matches!(kind, Terms | Values | Unique) {
            return self.index_paths(kind);
        }
        let value = self.expression()?;
        let literal = if let ExprKind::Literal(literal) = &value.kind { Some(literal) } else { None };
        let problem = match (kind, literal, as_lambda(&value)) {
            (HistoryDays | TtlDays, Some(Literal::Int(days)), _) => return Ok(Setting::Integer((*days).into())),
            (HistoryDays | TtlDays, Some(Literal::Long(days)), _) => return Ok(Setting::Integer(*days)),
            (HistoryDays | TtlDays, ..) => "Expected integer literal",
            (DocumentTtls, Some(Literal::Boolean(enabled)), _) => return Ok(Setting::Boolean(*enabled)),
            (DocumentTtls, ..) => "Expected boolean literal",
            (Issuer | JwksUri, Some(Literal::String(text)), _) => return Ok(Setting::Text(text.clone())),
            (Issuer | JwksUri, ..) => "Expected string literal",
            (_, _, Some((lambda, span))) if span != value.span => return Ok(Setting::Lambda(lambda, span, None)),
            (Check, _, Some(_)) => {
                let error = self.error("Expected lambda check predicate", value.span);
                return Err(Box::new(error.with_annotation("Check constraints require parenthesis around the lambda")));
            }
            (Check, ..) => "Expected lambda check predicate",
            _ => "Expected lambda predicate",
        };
        Err(self.error(problem, value.span))
    }

    fn index_paths(&mut self, kind: MemberKind) -> Parsed<Setting> {
        let start = self.position;
        if !self.eat_open("[") {
            return Err(self.expected(if kind == MemberKind::Values {
                "an array of values"
            } else {
                "an array of terms"
            }));
        }
        let paths = self.list("]", |parser| parser.index_path(kind))?;
        if paths.is_empty() && kind == MemberKind::Unique {
            return Err(self.error("Expected non-empty terms for a unique constraint", self.span_from(start)));
        }
        Ok(Setting::Paths(paths))
    }

    fn index_path(&mut self, kind: MemberKind) -> Parsed<IndexPath> {
        let (mut multi_value, mut order) = (false, None);
        while !self.peek_word().is_empty() {
            let word = self.word()?;
            match &*word.text {
                "mva" if !multi_value => multi_value = true,
                "asc" | "desc" if kind == MemberKind::Values && order.is_none() => order = Some(&*word.text == "desc"),
                _ if kind == MemberKind::Values => {
                    return Err(self.error("Expected 'asc', 'desc', or 'mva'", word.span));
                }
                _ => return Err(self.error("Expected 'mva'", word.span)),
            }
            self.skip_spaces();
            self.expect_open("(")?;
        }
        let steps = self.field_path()?;
        for _ in 0..usize::from(multi_value) + usize::from(order.is_some()) {
            self.skip_lines();
            self.expect(")")?;
        }
        Ok(IndexPath { steps, multi_value, descending: order == Some(true) })
    }

    fn migration(&mut self, statement: &str, keyword: Span) -> Parsed<Setting> {
        if statement == "add_wildcard" {
            return Ok(Setting::Migration(Vec::new(), None));
        }
        let mut paths = vec![self.migration_path()?];
        if statement == "backfill" {
            self.expect_open("=")?;
            return Ok(Setting::Migration(paths, Some(self.expression()?)));
        }
        if matches!(statement, "move" | "split") {
            self.expect_open("->")?;
            paths.push(self.migration_path()?);
        }
        if statement == "split" {
            while self.eat_open(",") {
                paths.push(self.migration_path()?);
            }
            let (span, targets) = (self.span_from(keyword.start as usize), &paths[1..]);
            if targets.len() < 2 {
                return Err(self.error("Expected at least two fields to split into", span));
            }
            if targets.iter().collect::<HashSet<_>>().len() < targets.len() {
                return Err(self.error("Expected list of fields with no duplicates", span));
            }
        }
        Ok(Setting::Migration(paths, None))
    }

    fn migration_path(&mut self) -> Parsed<Vec<PathStep>> {
        let start = self.position;
        let path = self.field_path()?;
        if path.iter().any(|step| matches!(step, PathStep::Index(_))) {
            return Err(self.error("Cannot index into an item in a migration path", self.span_from(start)));
        }
        self.skip_spaces();
        Ok(path)
    }

    fn check_block(&self, place: Place, members: &[Member], braces: Span) -> Parsed<()> {
        let lacks = |kind| members.iter().all(|member| member.kind != kind);
        let problem = match place {
            Place::Migrations if members.is_empty() => "Empty migration blocks are not allowed",
            Place::Migrations => return Ok(()),
            Place::Condition if members.len() != 1 => "Expected a single predicate member",
            Place::AccessProvider if lacks(MemberKind::Issuer) => "Missing issuer",
            Place::AccessProvider if lacks(MemberKind::JwksUri) => "Missing jwks uri",
            _ => return self.check_distinct_members(members),
        };
        Err(self.error(problem, braces))
    }

    pub(super) fn check_distinct_members(&self, members: &[Member]) -> Parsed<()> {
        let mut seen = HashMap::new();
        for member in members {
            let span = member.name.as_ref().map_or(member.span, |name| name.span);
            let mut terms = match &member.setting {
                Setting::Paths(paths) if member.kind == MemberKind::Unique => paths.iter().collect(),
                _ => Vec::new(),
            };
            terms.sort_unstable();
            if let Some(original) = seen.insert((what_repeats(member), terms), span) {
                let hint = Diagnostic::hint("Originally defined here", self.source, original);
                return Err(Box::new(self.error(format!("Duplicate {}", what_repeats(member)), span).with_note(hint)));
            }
        }
        Ok(())
    }
}

/// What two members of a block must not share.
fn what_repeats(member: &Member) -> String {
    use MemberKind::*;
    let (keyword, name) = (member.kind.keyword(), member.name.as_ref().map_or("*", |name| &name.text));
    match member.kind {
        Alias | RunAs => format!("annotation `{keyword}`"),
        Field | Computed | Wildcard => format!("field `{name}`"),
        Index => format!("index name `{name}`"),
        Check => format!("check constraint name `{name}`"),
        Privileges | Membership | Role => format!("{keyword} `{name}`"),
        Action(_) => format!("action `{keyword}`"),
        Terms | Values => format!("{keyword} definition"),
        Unique => "unique constraint.".into(),
        Migrations => "migration block".into(),
        DocumentTtls => "document TTLs".into(),
        _ => keyword.replace('_', " "),
    }
}

/// A lambda, bare or in one pair of parentheses, and its span without them.
fn as_lambda(expr: &Expr) -> Option<(Arc<Lambda>, Span)> {
    let inner = if let ExprKind::Group(inner) = &expr.kind { inner } else { expr };
    if let ExprKind::Lambda(lambda) = &inner.kind { Some((lambda.clone(), inner.span)) } else { None }
}
