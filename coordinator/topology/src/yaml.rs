//! YAML as a tree that remembers its lines.
//!
//! Scalars stay text, so `no` is a name and not a Boolean, and the reader decides what is a number. Aliases and merge
//! keys (`<<`) are expanded here.

use std::collections::{HashMap, HashSet};

use saphyr_parser::{Event, Parser, ScalarStyle, StrInput};

use crate::problem::Mistake;

/// A topology is six levels deep, and a merge key adds two.
const MAX_DEPTH: usize = 16;

/// The most bytes that anchors and aliases may copy, as a few lines of them can stand for billions of values.
const MAX_COPIED_BYTES: usize = 16 << 20;

#[derive(Clone)]
pub struct Tree {
    pub line: usize,
    pub value: Value,
}

#[derive(Clone)]
pub enum Value {
    Nothing,
    Text(String),
    List(Vec<Tree>),
    Map(Vec<Field>),
}

#[derive(Clone)]
pub struct Field {
    pub line: usize,
    pub key: String,
    pub tree: Tree,
}

pub fn parse(text: &str) -> Result<Tree, Mistake> {
    let mut builder = Builder { events: Parser::new_from_str(text), anchors: HashMap::new(), copied_bytes: 0 };
    let mut document = Tree { line: 1, value: Value::Nothing };
    loop {
        match builder.next_event()? {
            (Event::StreamEnd, _) => return Ok(document),
            (Event::StreamStart | Event::DocumentStart(_) | Event::DocumentEnd, _) => {}
            (event, line) => match (&document.value, builder.tree(event, line, 0)?) {
                (_, Tree { value: Value::Nothing, .. }) => {}
                (Value::Nothing, tree) => document = tree,
                _ => return Err(Mistake::at(line, "a second YAML document starts here; put everything in one")),
            },
        }
    }
}

struct Builder<'a> {
    events: Parser<'a, StrInput<'a>>,
    anchors: HashMap<usize, Tree>,
    copied_bytes: usize,
}

impl<'a> Builder<'a> {
    fn next_event(&mut self) -> Result<(Event<'a>, usize), Mistake> {
        match self.events.next_event() {
            Some(Ok((event, span))) => Ok((event, span.start.line())),
            Some(Err(error)) => Err(Mistake::at(
                error.marker().line(),
                format!("this is not valid YAML ({}); check the indentation and punctuation up to here", error.info()),
            )),
            None => Ok((Event::StreamEnd, 0)),
        }
    }

    /// The value that starts with `event`.
    fn tree(&mut self, event: Event<'a>, line: usize, depth: usize) -> Result<Tree, Mistake> {
        if depth > MAX_DEPTH {
            return Err(too_deep(line));
        }
        let (value, anchor) = match event {
            Event::Scalar(text, ScalarStyle::Plain, anchor, _) if is_null(&text) => (Value::Nothing, anchor),
            Event::Scalar(text, _, anchor, _) => (Value::Text(text.into_owned()), anchor),
            Event::SequenceStart(anchor, _) => (Value::List(self.items(depth + 1)?), anchor),
            Event::MappingStart(anchor, _) => (Value::Map(self.fields(depth + 1)?), anchor),
            Event::Alias(anchor) => match self.anchors.get(&anchor) {
                Some(tree) => (copy(tree, line, depth, &mut self.copied_bytes)?.value, 0),
                None => return Err(Mistake::at(line, "this alias is inside its own anchor; write the value out")),
            },
            _ => return Err(Mistake::at(line, "a value is missing here; add one")),
        };
        let tree = Tree { line, value };
        if anchor != 0 {
            self.anchors.insert(anchor, copy(&tree, line, depth, &mut self.copied_bytes)?);
        }
        Ok(tree)
    }

    fn items(&mut self, depth: usize) -> Result<Vec<Tree>, Mistake> {
        let mut items = Vec::new();
        loop {
            match self.next_event()? {
                (Event::SequenceEnd | Event::MappingEnd, _) => return Ok(items),
                (event, line) => items.push(self.tree(event, line, depth)?),
            }
        }
    }

    fn fields(&mut self, depth: usize) -> Result<Vec<Field>, Mistake> {
        let (mut fields, mut merged) = (Vec::new(), Vec::new());
        let mut items = self.items(depth)?.into_iter();
        while let (Some(Tree { line, value: key }), Some(tree)) = (items.next(), items.next()) {
            match key {
                Value::Text(key) if key == "<<" => merged.extend(fields_to_merge(tree)?),
                Value::Text(key) => fields.push(Field { line, key, tree }),
                _ => return Err(Mistake::at(line, "this key is not a name; write a name before the colon")),
            }
        }
        let mut keys: HashSet<_> = fields.iter().map(|field| field.key.clone()).collect();
        merged.retain(|field| keys.insert(field.key.clone()));
        merged.extend(fields);
        Ok(merged)
    }
}

fn is_null(text: &str) -> bool {
    matches!(text, "" | "~" | "null" | "Null" | "NULL")
}

fn fields_to_merge(tree: Tree) -> Result<Vec<Field>, Mistake> {
    match tree.value {
        Value::Map(fields) => Ok(fields),
        Value::List(maps) => Ok(maps.into_iter().map(fields_to_merge).collect::<Result<Vec<_>, _>>()?.concat()),
        _ => Err(Mistake::at(tree.line, "`<<` merges only maps; follow it with an alias such as `*defaults`")),
    }
}

/// A copy of `tree` that lies wholly on `line`, so that a problem with it is reported where it is used.
fn copy(tree: &Tree, line: usize, depth: usize, copied_bytes: &mut usize) -> Result<Tree, Mistake> {
    if depth > MAX_DEPTH {
        return Err(too_deep(line));
    }
    if *copied_bytes > MAX_COPIED_BYTES {
        return Err(Mistake::at(line, "the aliases expand to too much; write the values out"));
    }
    *copied_bytes += size_of::<Field>();
    let value = match &tree.value {
        Value::Nothing => Value::Nothing,
        Value::Text(text) => {
            *copied_bytes += text.len();
            Value::Text(text.clone())
        }
        Value::List(items) => {
            Value::List(items.iter().map(|item| copy(item, line, depth + 1, copied_bytes)).collect::<Result<_, _>>()?)
        }
        Value::Map(fields) => {
            let copy_field = |Field { key, tree, .. }: &Field| {
                *copied_bytes += key.len();
                Ok(Field { line, key: key.clone(), tree: copy(tree, line, depth + 1, copied_bytes)? })
            };
            Value::Map(fields.iter().map(copy_field).collect::<Result<_, _>>()?)
        }
    };
    Ok(Tree { line, value })
}

fn too_deep(line: usize) -> Mistake {
    Mistake::at(line, format!("this is nested more than {MAX_DEPTH} levels deep; check the indentation and brackets"))
}
