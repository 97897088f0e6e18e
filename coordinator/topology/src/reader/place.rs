//! Walking the tree while collecting problems. A method that returns `None` has reported why.

use std::collections::HashMap;

use crate::Problem;
use crate::problem::{nearest, printable};
use crate::yaml::{Tree, Value};

/// A value, and where to point when it is wrong.
#[derive(Clone)]
pub struct Place<'a> {
    pub key: &'a str,
    pub path: String,
    pub line: usize,
    pub value: &'a Value,
}

/// A map whose keys are all known.
pub struct Section<'a> {
    place: Place<'a>,
    entries: Vec<Place<'a>>,
    /// Keys that were offered for a misspelt one, and so need not be reported as missing too.
    suggested: Vec<&'a str>,
}

pub struct Report<'a> {
    file: &'a str,
    pub errors: Vec<Problem>,
    pub warnings: Vec<Problem>,
}

impl<'a> Place<'a> {
    pub fn root(tree: &'a Tree) -> Self {
        Self { key: "", path: String::new(), line: tree.line, value: &tree.value }
    }
}

impl<'a> Section<'a> {
    pub fn get(&self, key: &str) -> Option<&Place<'a>> {
        self.entries.iter().find(|entry| entry.key == key)
    }
}

impl<'a> Report<'a> {
    pub fn new(file: &'a str) -> Self {
        Self { file, errors: Vec::new(), warnings: Vec::new() }
    }

    pub fn error<T>(&mut self, place: &Place, message: impl Into<String>) -> Option<T> {
        self.errors.push(self.problem(place, message.into()));
        None
    }

    pub fn warn(&mut self, place: &Place, message: impl Into<String>) {
        self.warnings.push(self.problem(place, message.into()));
    }

    pub fn check<T>(&mut self, place: &Place, outcome: Result<T, String>) -> Option<T> {
        outcome.map_or_else(|message| self.error(place, message), Some)
    }

    fn problem(&self, place: &Place, message: String) -> Problem {
        Problem { file: self.file.to_owned(), line: Some(place.line), path: place.path.clone(), message }
    }

    /// A single value that passes `rule`.
    pub fn value<T>(&mut self, place: &Place, rule: impl FnOnce(&str) -> Result<T, String>) -> Option<T> {
        match place.value {
            Value::Text(text) => self.check(place, rule(text)),
            Value::Nothing => self.error(place, "the value is missing; write one"),
            Value::List(_) => self.error(place, "this is a list; write a single value"),
            Value::Map(_) => self.error(place, "this is a map; write a single value, in quotes if it starts with `{`"),
        }
    }

    /// The entries of a map of `contents`, without any that repeat a key. No value counts as an empty map.
    pub fn entries<'t>(&mut self, place: &Place<'t>, contents: &str) -> Option<Vec<Place<'t>>> {
        let fields = match place.value {
            Value::Map(fields) => &fields[..],
            Value::Nothing => &[],
            _ => {
                return self
                    .error(place, format!("this is not a map; write {contents} as indented `key: value` lines"));
            }
        };
        let (mut entries, mut first_lines) = (Vec::new(), HashMap::new());
        for field in fields {
            let separator = if place.path.is_empty() { "" } else { "." };
            let path = format!("{}{separator}{}", place.path, printable(&field.key));
            let entry = Place { key: &field.key, path, line: field.line, value: &field.tree.value };
            if let Some(first) = first_lines.get(entry.key) {
                self.error::<()>(&entry, format!("this key is already on line {first}; rename or remove one"));
            } else {
                first_lines.insert(entry.key, entry.line);
                entries.push(entry);
            }
        }
        Some(entries)
    }

    /// A map of `contents` that may have only these keys.
    pub fn section<'t>(&mut self, place: &Place<'t>, contents: &str, keys: &[&'t str]) -> Option<Section<'t>> {
        let (entries, unknown): (Vec<_>, _) =
            self.entries(place, contents)?.into_iter().partition(|entry| keys.contains(&entry.key));
        let mut suggested = Vec::new();
        for entry in unknown {
            let near = nearest(entry.key, keys);
            let cure = match near {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("remove it or use one of {}", keys.join(", ")),
            };
            self.error::<()>(&entry, format!("unknown key; {cure}"));
            suggested.extend(near);
        }
        Some(Section { place: place.clone(), entries, suggested })
    }

    pub fn required<'s, 't>(&mut self, section: &'s Section<'t>, key: &str, example: &str) -> Option<&'s Place<'t>> {
        match section.get(key) {
            None if !section.suggested.contains(&key) => {
                self.error(&section.place, format!("`{key}` is missing; add a line such as `{key}:{example}`"))
            }
            place => place,
        }
    }
}
