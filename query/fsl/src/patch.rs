//! Brings files up to date with the catalog, by the smallest edits that do it.
//!
//! Each definition is written out as an item and compared with the item in the files, member by member. Only the
//! members that differ are cut, replaced or added, so all other text stays as its author left it.

use std::collections::HashMap;
use std::ops::Range;

use dunlin_model::{CollectionId, Schema, Stop, is_global_name};
use dunlin_syntax::{Item, Member, MemberKind, Setting, Source, Span};

use crate::compare::{changes, common_prefix, same};
use crate::error::Result;
use crate::files::{File, Files, MAIN, key, kind_of, pair_items};
use crate::generate::generate;

const PREAMBLE: &str =
    "// The following schema is auto-generated.\n// This file contains FSL for FQL10-compatible schema items.\n";

/// Among how many new members one that went is sought under another name. It keeps the search linear.
const MAX_TWIN_SEARCH: usize = 16;

/// The files that describe `schema`, made from the ones that were last pushed.
pub(crate) fn reconcile(stored: &Files, schema: &Schema) -> Result<Files> {
    let catalog = describe(schema);
    let mut by_file: HashMap<&str, Vec<_>> = HashMap::new();
    for (old, new) in pair_items(stored, &catalog) {
        by_file.entry(old.map_or(MAIN, |old| old.source.name())).or_default().push((old, new));
    }
    let mut files = Files { by_name: stored.by_name.clone(), ids: catalog.ids.clone() };
    for (name, pairs) in by_file {
        let Some(text) = patch(stored.text(name), &pairs) else { continue };
        // Should edits ever clash, the file loses its comments, but the schema can still be read and pushed.
        let file = File::parse(Source::new(name, text)).or_else(|_| {
            let afresh: Vec<_> = pairs.iter().map(|(_, new)| (None, *new)).collect();
            File::parse(Source::new(name, patch("", &afresh).unwrap_or_default()))
        });
        files.put(file.map_err(|error| Stop::Internal(format!("a generated schema file is invalid: {error}")))?);
    }
    Ok(files)
}

/// A file with each of its items made like its partner, and the items that it lacks, or `None` if nothing differs.
fn patch(text: &str, pairs: &[(Option<&Item>, Option<&Item>)]) -> Option<String> {
    let (mut edits, mut added) = (Edits::new(text), Vec::new());
    for pair in pairs {
        match *pair {
            (Some(old), new) => edits.item(old, new),
            (None, new) => added.extend(new),
        }
    }
    if added.is_empty() {
        return edits.finish();
    }
    let mut text = edits.finish().unwrap_or_else(|| text.into());
    if text.trim().is_empty() {
        text = PREAMBLE.into();
    }
    added.into_iter().for_each(|item| append(&mut text, item.source.text()));
    Some(text)
}

/// Every definition that FSL can express, as an item.
fn describe(schema: &Schema) -> Files {
    let (mut items, mut ids) = (Vec::new(), HashMap::new());
    // FQL v4 allows names that mean something else here.
    let is_global = |kind| matches!(kind, CollectionId::COLLECTION | CollectionId::FUNCTION);
    let named = schema.items().filter(|item| !is_global(item.reference.collection) || is_global_name(item.name()));
    for definition in named.chain(schema.native_items()) {
        let kind = kind_of(definition.reference.collection);
        if let Some(item) = kind.and_then(|kind| generate(kind, &definition.fields)) {
            ids.insert(key(&item), definition.reference.id);
            items.push(item);
        }
    }
    Files { by_name: [(String::new(), File { source: Source::new("", ""), items }.into())].into(), ids }
}

/// Adds an item at the end of a file, after a blank line.
pub(crate) fn append(file: &mut String, item: &str) {
    file.truncate(file.trim_end().len());
    if !file.is_empty() {
        file.push_str("\n\n");
    }
    file.push_str(item);
    file.push('\n');
}

/// Changes to one text. They do not overlap.
pub(crate) struct Edits<'a> {
    text: &'a str,
    edits: Vec<(Range<usize>, String)>,
}

impl<'a> Edits<'a> {
    pub(crate) fn new(text: &'a str) -> Self {
        Self { text, edits: Vec::new() }
    }

    /// The changed text, or `None` if nothing changed.
    pub(crate) fn finish(mut self) -> Option<String> {
        self.edits.first()?;
        self.edits.sort_by_key(|(range, _)| (range.start, range.end));
        let (mut result, mut position) = (String::new(), 0);
        for (range, new) in &self.edits {
            result.push_str(&self.text[position..range.start.max(position)]);
            result.push_str(new);
            position = position.max(range.end);
        }
        Some(result + &self.text[position..])
    }

    pub(crate) fn replace(&mut self, span: Span, new: &str) {
        self.edits.push((span.start as usize..span.end as usize, new.into()));
    }

    fn insert(&mut self, offset: usize, new: String) {
        self.edits.push((offset..offset, new));
    }

    /// Cuts a span, and with it the lines that it has to itself.
    pub(crate) fn remove(&mut self, span: Span) {
        let (start, end) = (span.start as usize, span.end as usize);
        let before = self.text[..start].trim_end_matches([' ', '\t']);
        let after = self.text[end..].trim_start_matches([' ', '\t', ';']);
        let starts_line = before.is_empty() || before.ends_with('\n');
        let Some(mut rest) = after.strip_prefix('\n').filter(|_| starts_line) else {
            return self.edits.push((start..self.text.len() - after.len(), String::new()));
        };
        // The blank lines above and below would otherwise meet.
        if before.is_empty() || before.ends_with("\n\n") {
            rest = rest.strip_prefix('\n').unwrap_or(rest);
        }
        self.edits.push((before.len()..self.text.len() - rest.len(), String::new()));
    }

    fn item(&mut self, old: &Item, new: Option<&Item>) {
        let Some(new) = new else { return self.remove(old.span) };
        if old.name.text != new.name.text {
            self.replace(old.name.span, new.source.slice(new.name.span));
        }
        let mut added = self.members(&old.members, &new.members, &new.source);
        for annotation in added.extract_if(.., |member| matches!(member.setting, Setting::Name(_))) {
            let keyword = old.keyword.start as usize;
            self.insert(keyword, format!("{}\n{}", new.source.slice(annotation.span), self.margin(keyword)));
        }
        self.extend_block(old.braces, &added, &new.source);
    }

    /// Edits the members that changed or went, and returns the new ones.
    fn members<'n>(&mut self, old: &'n [Member], new: &'n [Member], source: &Source) -> Vec<&'n Member> {
        let (mut added, mut gone) = (Vec::new(), Vec::new());
        for pair in changes(old, new) {
            match pair {
                (Some(old), Some(new)) => self.member(old, new, source),
                (old, new) => {
                    gone.extend(old);
                    added.extend(new);
                }
            }
        }
        for old in gone {
            // A member that only changed its name, as a privilege does when its resource is renamed, stays in place.
            let twin = added.iter().take(MAX_TWIN_SEARCH).position(|new| new.kind == old.kind && same(old, new));
            match old.name.as_ref().and_then(|name| Some((name, added.remove(twin?).name.as_ref()?))) {
                Some((name, new_name)) => self.replace(name.span, source.slice(new_name.span)),
                None => self.remove(old.span),
            }
        }
        added
    }

    fn member(&mut self, old: &Member, new: &Member, source: &Source) {
        let (Setting::Block(before, braces), Setting::Block(after, _)) = (&old.setting, &new.setting) else {
            return self.replace(old.span, source.slice(new.span));
        };
        let added = if old.kind == MemberKind::Migrations {
            let kept = common_prefix(before, after);
            before[kept..].iter().for_each(|statement| self.remove(statement.span));
            after[kept..].iter().collect()
        } else {
            self.members(before, after, source)
        };
        self.extend_block(*braces, &added, source);
    }

    /// Puts each of `added` on a line of its own before the closing brace.
    fn extend_block(&mut self, braces: Span, added: &[&Member], source: &Source) {
        if added.is_empty() {
            return;
        }
        let close = braces.end as usize - 1;
        let margin = self.margin(braces.start as usize);
        let lines: String = added.iter().map(|member| format!("{margin}  {}\n", source.slice(member.span))).collect();
        let before = self.text[..close].trim_end_matches([' ', '\t']);
        if before.ends_with('\n') {
            self.insert(before.len(), lines);
        } else {
            self.edits.push((before.len()..close, format!("\n{lines}{margin}")));
        }
    }

    /// The indentation of the line that holds `offset`.
    fn margin(&self, offset: usize) -> &'a str {
        let line = &self.text[self.text[..offset].rfind('\n').map_or(0, |newline| newline + 1)..offset];
        &line[..line.len() - line.trim_start_matches([' ', '\t']).len()]
    }
}
