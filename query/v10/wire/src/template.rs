//! Query templates, which is how drivers compose queries without pasting users' data into source text.
//!
//! ```text
//! {"fql": ["Plant.byName(", {"value": "sage"}, ")"]}    becomes    Plant.byName(␀value>)  and  ["sage"]
//! ```
//!
//! A value leaves only a mark in the text, so it is never parsed, and queries that differ only in their values share
//! one parsed form. The mark starts with NUL, which no fragment may contain.

use std::collections::HashSet;

use dunlin_model::Text;
use dunlin_syntax::{HOLE, quote};

use crate::json::Json;
use crate::{InvalidRequest, with_stack};

#[derive(Debug, Default)]
pub(crate) struct Template {
    pub(crate) text: String,
    /// In the tagged format, one for each mark in `text`.
    pub(crate) values: Vec<Json>,
}

/// What a part of a template came to.
#[derive(PartialEq, Eq)]
enum Part {
    OneValue,
    Source,
}

type Result<T> = std::result::Result<T, InvalidRequest>;

impl Template {
    pub(crate) fn flatten(query: Json) -> Result<Self> {
        let mut template = Self::default();
        template.part(query)?;
        Ok(template)
    }

    fn part(&mut self, part: Json) -> Result<Part> {
        match part {
            Json::String(source) if source.contains('\0') => {
                Err(InvalidRequest::because("FQL strings cannot contain NUL characters"))
            }
            Json::String(source) => {
                self.text += &source;
                Ok(Part::Source)
            }
            Json::Object(fields) => with_stack(|| self.node(fields)),
            other => Err(InvalidRequest::unexpected(other.label(), Some("query template"))),
        }
    }

    fn node(&mut self, mut fields: Vec<(Text, Json)>) -> Result<Part> {
        let (kind, content) = fields.pop().ok_or_else(|| InvalidRequest::unexpected("Object End", None))?;
        match (fields.is_empty().then_some(kind.as_str()), content) {
            (Some("value"), value) => Ok(self.value(value)),
            (Some("fql"), Json::Array(parts)) => {
                parts.into_iter().try_for_each(|part| self.part(part).map(drop))?;
                Ok(Part::Source)
            }
            (Some("array"), Json::Array(elements)) => self.array(elements),
            (Some("object"), Json::Object(fields)) => self.object(fields),
            (Some("fql" | "array" | "object"), other) => Err(InvalidRequest::unexpected(other.label(), None)),
            _ => Err(InvalidRequest::unexpected(
                "Object Field Name",
                Some("an object with a single key 'fql', 'value', 'array', or 'object'"),
            )),
        }
    }

    fn value(&mut self, value: Json) -> Part {
        self.text += HOLE;
        self.values.push(value);
        Part::OneValue
    }

    fn array(&mut self, elements: Vec<Json>) -> Result<Part> {
        let values = self.container(["[", "]"], elements.into_iter().map(|element| (None, element)))?;
        Ok(values.map_or(Part::Source, |values| self.value(Json::Array(values))))
    }

    fn object(&mut self, fields: Vec<(Text, Json)>) -> Result<Part> {
        let (names, members): (Vec<_>, Vec<_>) = fields.into_iter().unzip();
        let mut seen = HashSet::with_capacity(names.len());
        if let Some(name) = names.iter().find(|&name| !seen.insert(name)) {
            return Err(InvalidRequest::because(&format!("Duplicate object field `{name}`")));
        }
        let values = self.container(["{ ", " }"], names.iter().map(Some).zip(members))?;
        Ok(values.map_or(Part::Source, |values| {
            let object = Json::Object(names.into_iter().zip(values).collect());
            self.value(Json::Object(vec![(Text::new_static("@object"), object)]))
        }))
    }

    /// Writes an array or an object. If it held values alone, takes it back and returns them, so that it can become
    /// one value and the text need not depend on its size.
    fn container<'a>(
        &mut self,
        [open, close]: [&str; 2],
        members: impl Iterator<Item = (Option<&'a Text>, Json)>,
    ) -> Result<Option<Vec<Json>>> {
        let (text_start, values_start) = (self.text.len(), self.values.len());
        let mut values_alone = true;
        self.text += open;
        for (place, (name, member)) in members.enumerate() {
            if place > 0 {
                self.text += ", ";
            }
            if let Some(name) = name {
                self.text += &quote(name);
                self.text += ": ";
            }
            values_alone &= self.member(member)? == Part::OneValue;
        }
        self.text += close;
        Ok(values_alone.then(|| {
            self.text.truncate(text_start);
            self.values.split_off(values_start)
        }))
    }

    /// Source text goes in parentheses, so that it cannot run into its neighbours.
    fn member(&mut self, member: Json) -> Result<Part> {
        if matches!(&member, Json::Object(fields) if fields.iter().all(|(kind, _)| kind != "fql")) {
            return self.part(member);
        }
        self.text.push('(');
        self.part(member)?;
        self.text.push(')');
        Ok(Part::Source)
    }
}
