//! Describes how two sets of files differ, in the words that Fauna's CLI shows.

mod members;
mod migrations;
mod page;
mod text;

use std::collections::{HashMap, HashSet};

use dunlin_model::Schema;
use dunlin_syntax::{Item, ItemKind};

use self::page::{Page, Style};
use crate::compare::same_item;
use crate::files::{Files, Key, key, pair_items};

/// How to describe changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DiffFormat {
    /// A line for each item that changes.
    Summary,
    /// That line, and what changes in the item.
    Semantic,
    /// The lines that change in each file.
    Textual,
}

/// `populated` has the collections of `after` that hold documents: only there do migrations do anything.
pub(crate) fn render(
    before: &Files,
    after: &Files,
    populated: &HashSet<Key>,
    format: DiffFormat,
    color: bool,
) -> String {
    let mut page = Page::new(color);
    if format == DiffFormat::Textual {
        text::write(&mut page, before, after);
        return page.finish();
    }
    let mut pairs = pair_items(before, after);
    pairs.retain(|(old, new)| !old.zip(*new).is_some_and(|(old, new)| same_item(old, new)));
    pairs.sort_by_cached_key(|(old, new)| (old.is_some(), new.is_some(), old.or(*new).map(key)));
    let (mut old_lines, mut new_lines) = (Lines::default(), Lines::default());
    for (old, new) in pairs {
        let (verb, item, place) = match (old, new) {
            (None, None) => continue,
            (None, Some(new)) => ("Adding", new, format!("to {}", new_lines.place(new))),
            (Some(old), None) => ("Removing", old, format!("from {}", old_lines.place(old))),
            (Some(old), Some(new)) if old.source.name() == new.source.name() => {
                ("Modifying", old, format!("at {}", new_lines.place(new)))
            }
            (Some(old), Some(new)) => {
                let (now, then) = (new_lines.place(new), old_lines.place(old));
                ("Modifying", old, format!("at {now} (previously defined at {then})"))
            }
        };
        page.write(Style::Title, &format!("* {verb} {} `{}`", subject(item), item.name.text));
        let mut details = Page::new(color);
        if format == DiffFormat::Semantic {
            members::write(&mut details, old, new, new.is_some_and(|new| populated.contains(&key(new))));
        }
        let details = details.finish();
        page.line(Style::Plain, 0, &format!(" {place}{}", if details.is_empty() { "" } else { ":" }));
        page.write(Style::Plain, if details.is_empty() && format == DiffFormat::Semantic { "\n" } else { &details });
    }
    page.finish()
}

/// What changes with `item`. A built-in collection keeps its documents when its definition goes.
fn subject(item: &Item) -> &'static str {
    let is_native = item.kind == ItemKind::Collection && Schema::indexable_native(&item.name.text).is_some();
    if is_native { "the indexes of" } else { item.kind.keyword() }
}

/// Where the lines of each file start.
#[derive(Default)]
struct Lines<'a>(HashMap<&'a str, Vec<usize>>);

impl<'a> Lines<'a> {
    fn place(&mut self, item: &'a Item) -> String {
        let (name, text, offset) = (item.source.name(), item.source.text(), item.span.start as usize);
        let starts = self.0.entry(name).or_insert_with(|| {
            std::iter::once(0).chain(text.match_indices('\n').map(|(newline, _)| newline + 1)).collect()
        });
        let line = starts.partition_point(|start| *start <= offset);
        format!("{name}:{line}:{}", text[starts[line - 1]..offset].chars().count() + 1)
    }
}
