//! Values in replies, in the simple and tagged formats.
//!
//! The two differ only in tags: where the tagged format has `{"@date": "2031-05-06"}`, the simple one has what is
//! inside. Numbers are the exception, as a tag holds them in a string to keep their precision and type.

use std::fmt::Display;
use std::io::Write;
use std::slice::Iter;

use dunlin_algorithms::base64;
use dunlin_algorithms::numerals::{double_to_string, uuid_to_string};
use dunlin_model::{Part, Parts, Text, Time, Timestamp, Value};
use dunlin_v10_runtime::{DocumentKey, Output, OutputReference, Verbatim};

use crate::{Format, decorated, with_stack, write_json_string};

/// Appends `output` to `out` as one JSON value. `txn_time` takes the place of the transaction's own time, which was
/// not known while the query ran.
pub fn encode(output: &Output, format: Format, txn_time: Timestamp, out: &mut Vec<u8>) {
    match format {
        Format::Simple | Format::Tagged => Encoder { out, tagged: format == Format::Tagged, txn_time }.output(output),
        Format::Decorated => write_json_string(&decorated::render(output, txn_time), out),
    }
}

struct Encoder<'a> {
    out: &'a mut Vec<u8>,
    tagged: bool,
    txn_time: Timestamp,
}

impl Encoder<'_> {
    fn output(&mut self, output: &Output) {
        match output {
            Output::Scalar(value) => self.scalar(value),
            Output::Array(elements) => self.list(*b"[]", elements, Self::output),
            Output::Object(fields) => self.object(fields),
            Output::Module(module) => self.tag("@mod", |this| this.string(&module.name)),
            Output::Function(None) => self.string("[function <lambda>]"),
            Output::Function(Some(name)) => self.string(&format!("[function {name}()]")),
            Output::Document(fields) => self.tag("@doc", |this| this.object(fields)),
            Output::Verbatim(document) => self.tag("@doc", |this| this.verbatim(document)),
            Output::Reference(reference) => self.reference(reference, None),
            Output::Missing(reference, cause) if self.tagged => self.reference(reference, Some(cause)),
            Output::Missing(..) => self.raw("null"),
            Output::Page(fields) => self.tag("@set", |this| this.object(fields)),
            Output::UnreadSet(token) => self.tag("@set", |this| this.string(&token.text(this.txn_time))),
            Output::EventSource(token) => self.tag("@stream", |this| this.string(&token.text(this.txn_time))),
            Output::Cursor(token) => self.string(&token.text(self.txn_time)),
        }
    }

    fn scalar(&mut self, value: &Value) {
        match value {
            Value::Boolean(boolean) => self.raw(if *boolean { "true" } else { "false" }),
            Value::Int(number) => self.number("@int", itoa::Buffer::new().format(*number)),
            Value::Long(number) => self.number("@long", itoa::Buffer::new().format(*number)),
            Value::Double(number) if number.is_finite() => self.number("@double", &double_to_string(*number)),
            // JSON has no NaN and no infinity, so they are strings in both formats.
            Value::Double(number) => self.tagged_text("@double", double_to_string(*number)),
            Value::String(text) => self.string(text),
            Value::Bytes(bytes) => self.tagged_text("@bytes", base64::encode(bytes)),
            Value::Time(time) => self.tagged_text("@time", time),
            Value::TransactionTime => self.tagged_text("@time", Time::from(self.txn_time)),
            Value::Date(date) => self.tagged_text("@date", date),
            Value::Uuid(uuid) => self.tagged_text("@uuid", uuid_to_string(*uuid)),
            Value::Id(id) => self.string(itoa::Buffer::new().format(*id)),
            Value::Null | Value::Array(_) | Value::Object(_) | Value::Reference(_) | Value::Runtime(_) => {
                debug_assert!(value.is_null(), "only scalars are left in an output");
                self.raw("null");
            }
        }
    }

    fn object(&mut self, fields: &[(Text, Output)]) {
        let write = |this: &mut Self| {
            this.list(*b"{}", fields, |this, (name, value)| {
                this.string(name);
                this.out.push(b':');
                this.output(value);
            });
        };
        // A name that starts with `@` would be taken for a tag.
        if fields.iter().any(|(name, _)| name.starts_with('@')) { self.tag("@object", write) } else { write(self) }
    }

    fn verbatim(&mut self, document: &Verbatim) {
        for (place, (name, value)) in document.head.iter().enumerate() {
            self.name(if place == 0 { b'{' } else { b',' }, name);
            self.output(value);
        }
        let ((count, mut parts), mut references) = (document.data(), document.references.iter());
        for _ in 0..count {
            self.name(b',', parts.name().unwrap_or_default());
            self.part(&mut parts, &mut references);
        }
        self.out.push(b'}');
    }

    fn part(&mut self, parts: &mut Parts<'_>, references: &mut Iter<'_, OutputReference>) {
        match parts.part().unwrap_or_default() {
            Part::String(text) => self.string(text),
            Part::Array(count) => self.list(*b"[]", 0..count, |this, _| this.part(parts, references)),
            Part::Object(count) => self.list(*b"{}", 0..count, |this, _| {
                this.string(parts.name().unwrap_or_default());
                this.out.push(b':');
                this.part(parts, references);
            }),
            Part::Other(Value::Reference(_)) if let Some(target) = references.next() => self.reference(target, None),
            Part::Other(value) => self.scalar(&value),
        }
    }

    fn name(&mut self, before: u8, name: &str) {
        self.out.push(before);
        self.string(name);
        self.out.push(b':');
    }

    fn reference(&mut self, reference: &OutputReference, missing_because: Option<&str>) {
        self.tag("@ref", |this| {
            match &reference.key {
                DocumentKey::Id(id) => {
                    this.raw(r#"{"id":"#);
                    this.string(itoa::Buffer::new().format(*id));
                }
                DocumentKey::Name(name) => {
                    this.raw(r#"{"name":"#);
                    this.string(name);
                }
            }
            this.raw(r#","coll":"#);
            this.tag("@mod", |this| this.string(&reference.collection.name));
            if let Some(cause) = missing_because {
                this.raw(r#","exists":false,"cause":"#);
                this.string(cause);
            }
            this.out.push(b'}');
        });
    }

    fn list<T>(
        &mut self,
        [open, close]: [u8; 2],
        items: impl IntoIterator<Item = T>,
        mut write: impl FnMut(&mut Self, T),
    ) {
        self.out.push(open);
        with_stack(|| {
            for (place, item) in items.into_iter().enumerate() {
                if place > 0 {
                    self.out.push(b',');
                }
                write(self, item);
            }
        });
        self.out.push(close);
    }

    fn number(&mut self, tag: &str, digits: &str) {
        if self.tagged { self.tag(tag, |this| this.string(digits)) } else { self.raw(digits) }
    }

    /// `text` must need no escapes.
    fn tagged_text(&mut self, tag: &str, text: impl Display) {
        self.tag(tag, |this| write!(this.out, "\"{text}\"").expect("a vector accepts every write"));
    }

    fn tag(&mut self, tag: &str, content: impl FnOnce(&mut Self)) {
        if !self.tagged {
            return content(self);
        }
        self.raw("{\"");
        self.raw(tag);
        self.raw("\":");
        content(self);
        self.out.push(b'}');
    }

    fn string(&mut self, text: &str) {
        write_json_string(text, self.out);
    }

    fn raw(&mut self, json: &str) {
        self.out.extend_from_slice(json.as_bytes());
    }
}
