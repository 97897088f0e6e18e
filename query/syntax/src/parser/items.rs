//! FSL: a file of items, their annotations, and functions.

use std::collections::{HashMap, HashSet};

use super::members::Place;
use super::{Parsed, Parser};
use crate::{Diagnostic, Expr, ExprKind, Item, ItemKind, Member, MemberKind, Name, Parameter, Setting, Span, TypeExpr};

impl Parser<'_> {
    pub(super) fn items(&mut self) -> Parsed<Vec<Item>> {
        let mut items = Vec::new();
        let mut start = self.skip_to_item();
        while self.peek().is_some() {
            items.push(self.item(start)?);
            self.skip_spaces();
            if !matches!(self.peek(), None | Some(b';' | b'\n' | b'\r')) && !self.sees("//") {
                return Err(self.expected("end-of-input"));
            }
            // A comment on the item's last line is not about the next item.
            self.take_while(|byte| matches!(byte, b';' | b' ' | b'\t'));
            self.eat_line_break();
            start = self.skip_to_item();
        }
        Ok(items)
    }

    /// Skips to the next item, and tells where the comment directly above it starts, or else the item itself.
    fn skip_to_item(&mut self) -> usize {
        let mut comment = None;
        loop {
            let gap = self.take_while(|byte| matches!(byte, b';' | b' ' | b'\t' | b'\r' | b'\n'));
            if gap.matches('\n').count() > 1 {
                comment = None;
            }
            let start = self.position;
            if self.sees("//") {
                self.eat_line_break();
            } else {
                self.skip_spaces();
            }
            if self.position == start {
                return comment.unwrap_or(start);
            }
            comment.get_or_insert(start);
        }
    }

    fn item(&mut self, start: usize) -> Parsed<Item> {
        let mut members = Vec::new();
        while self.sees("@") {
            members.push(self.annotation()?);
        }
        let (kind, keyword) = self.item_keyword()?;
        self.check_annotations(kind, &members)?;
        self.skip_lines();
        if self.sees("{") {
            return Err(self.error("Missing required name", keyword));
        }
        let name = self.schema_name()?;
        self.skip_spaces();
        let (inner, braces) = match kind {
            ItemKind::Collection => self.members(Place::Collection)?,
            ItemKind::Function => self.function()?,
            ItemKind::Role => self.members(Place::Role)?,
            ItemKind::AccessProvider => self.members(Place::AccessProvider)?,
        };
        members.extend(inner);
        let span = Span::new(start, braces.end as usize);
        Ok(Item { kind, name, members, span, keyword, braces, source: self.source.clone() })
    }

    fn item_keyword(&mut self) -> Parsed<(ItemKind, Span)> {
        let start = self.position;
        let word = self.word().map_err(|_| self.expected("`collection`, `function`, `role` or `access provider`"))?;
        let kind = match &*word.text {
            "collection" => ItemKind::Collection,
            "function" => ItemKind::Function,
            "role" => ItemKind::Role,
            "access" => {
                self.skip_spaces();
                if self.peek_word() != "provider" {
                    return Err(self.expected("`provider`"));
                }
                self.word()?;
                ItemKind::AccessProvider
            }
            other => return Err(self.error(format!("Invalid schema item `{other}`"), word.span)),
        };
        Ok((kind, self.span_from(start)))
    }

    fn annotation(&mut self) -> Parsed<Member> {
        let start = self.position;
        self.expect_open("@")?;
        let word = self.word()?;
        let kind = match &*word.text {
            "alias" => MemberKind::Alias,
            "role" => MemberKind::RunAs,
            other => return Err(self.error(format!("Invalid annotation `{other}`"), word.span)),
        };
        self.skip_lines();
        self.expect_open("(")?;
        let value = self.schema_name()?;
        self.skip_lines();
        self.expect(")")?;
        let span = self.span_from(start);
        self.skip_lines();
        Ok(Member { kind, name: None, setting: Setting::Name(value), span })
    }

    fn check_annotations(&self, kind: ItemKind, annotations: &[Member]) -> Parsed<()> {
        for annotation in annotations {
            match (kind, annotation.kind) {
                (ItemKind::Function, _) | (ItemKind::Collection, MemberKind::Alias) => {}
                (ItemKind::Collection, _) => return Err(self.error("Annotation not supported here", annotation.span)),
                _ => return Err(self.error("Annotations are not allowed here", annotation.span)),
            }
        }
        self.check_distinct_members(annotations)
    }

    /// An identifier, or any name in quotes, since FQL v4 allowed more.
    pub(super) fn schema_name(&mut self) -> Parsed<Name> {
        if matches!(self.peek(), Some(b'"' | b'\'')) { self.key() } else { self.identifier() }
    }

    fn function(&mut self) -> Parsed<(Vec<Member>, Span)> {
        let start = self.position;
        self.expect_open("(")?;
        let parameters = self.list(")", |parser| {
            let is_rest = parser.eat_open("...");
            let name = parser.identifier()?;
            parser.skip_lines();
            Ok(Parameter { name, value: parser.optional_type()?, is_rest })
        })?;
        let close = Span::new(self.position - 1, self.position);
        self.skip_lines();
        let result = self.optional_type()?;
        self.check_parameters(&parameters, result.as_ref(), close)?;
        let end = if result.is_some() { self.text[..self.position].trim_end().len() } else { close.end as usize };
        let span = Span::new(start, end);
        let signature =
            Member { kind: MemberKind::Signature, name: None, setting: Setting::Signature(parameters, result), span };

        self.skip_lines();
        let start = self.position;
        self.expect_open("{")?;
        let block = self.block("block")?;
        self.expect("}")?;
        let span = self.span_from(start);
        let setting = Setting::Body(Expr { kind: ExprKind::Block(block), span });
        Ok((vec![signature, Member { kind: MemberKind::Body, name: None, setting, span }], span))
    }

    pub(super) fn optional_type(&mut self) -> Parsed<Option<TypeExpr>> {
        self.eat_open(":").then(|| self.type_expression()).transpose()
    }

    fn check_parameters(&self, parameters: &[Parameter], result: Option<&TypeExpr>, close: Span) -> Parsed<()> {
        let Some((first, (_, fixed))) = parameters.first().zip(parameters.split_last()) else { return Ok(()) };
        if let Some(early) = fixed.iter().find(|parameter| parameter.is_rest) {
            return Err(self.error("Variadic argument must be the last argument.", early.name.span));
        }
        let named = parameters.iter().map(|parameter| &parameter.name).filter(|name| &*name.text != "_");
        self.check_distinct(named, "Duplicate lambda argument", "Argument originally defined here")?;

        let (hint, cause) = match &first.value {
            Some(value) => ("Expecting types due to this type annotation", value.span),
            None => ("Expecting no types due to this argument not having a type", first.name.span),
        };
        let is_typed = first.value.is_some();
        let (message, span) = match (parameters.iter().find(|other| other.value.is_some() != is_typed), result) {
            (Some(odd), _) => ("All or no arguments must have a type", odd.name.span),
            (None, None) if is_typed => ("Return type is required when arguments have a type", close),
            (None, Some(result)) if !is_typed => {
                ("Return type is not allowed when arguments do not have a type", result.span)
            }
            _ => return Ok(()),
        };
        Err(Box::new(self.error(message, span).with_note(Diagnostic::hint(hint, self.source, cause))))
    }
}

/// Refuses the first name or alias that repeats an earlier one among `items`, which may come from several files.
///
/// Collections and functions share their names, except that a function with an alias may be named as a collection is.
pub fn check_item_names<'a>(items: impl IntoIterator<Item = &'a Item> + Clone) -> Result<(), Diagnostic> {
    let is_collection = |item: &&Item| item.kind == ItemKind::Collection;
    let collections: HashSet<&str> =
        items.clone().into_iter().filter(is_collection).map(|item| &*item.name.text).collect();
    let mut seen = HashMap::new();
    for item in items {
        let alias = item.members.iter().find_map(|member| match &member.setting {
            Setting::Name(alias) if member.kind == MemberKind::Alias => Some(alias),
            _ => None,
        });
        let shared = "collection or function";
        let space = match item.kind {
            ItemKind::Function if alias.is_some() && collections.contains(&*item.name.text) => "function",
            ItemKind::Collection | ItemKind::Function => shared,
            other => other.keyword(),
        };
        for (space, name) in std::iter::once((space, &item.name)).chain(alias.map(|alias| (shared, alias))) {
            if let Some((source, span)) = seen.insert((space, &*name.text), (&item.source, name.span)) {
                let error = Diagnostic::error(format!("Duplicate {space} `{}`", name.text), &item.source, name.span);
                return Err(error.with_note(Diagnostic::hint("Originally defined here", source, span)));
            }
        }
    }
    Ok(())
}
