//! Values as text, for `toString`, interpolation, `log` and `dbg`.

use std::fmt::{self, Write};

use dunlin_algorithms::base64;
use dunlin_algorithms::numerals::{double_to_string, uuid_to_string};
use dunlin_model::{Object, Value};
use dunlin_syntax::write_quoted;

use crate::function::function_name;
use crate::limits::with_stack;
use crate::module::ModuleValue;
use crate::{Cursor, Document, DocumentKey, Interpreter, Kind, Result};

/// How to show a document. One inside another is only named, since documents may refer to each other.
#[derive(Clone, Copy)]
enum Documents {
    Whole,
    Named,
}

impl Interpreter<'_> {
    /// What `toString` and interpolation make of `value`.
    pub fn display(&mut self, value: &Value) -> Result<String> {
        let mut text = String::new();
        self.append_display(value, &mut text)?;
        Ok(text)
    }

    /// `value` as it would be written in a query, where it can be.
    pub fn debug(&mut self, value: &Value) -> Result<String> {
        let mut text = String::new();
        self.append_debug(value, Documents::Whole, &mut text)?;
        self.check_string(&text)?;
        Ok(text)
    }

    /// Adds to `text` what [`Interpreter::display`] gives.
    pub fn append_display(&mut self, value: &Value, text: &mut String) -> Result<()> {
        match value {
            Value::String(string) => text.push_str(string),
            Value::Id(id) => append(text, id),
            Value::Double(number) if number.fract() == 0.0 => append(text, number),
            Value::Bytes(bytes) => text.push_str(&base64::encode(bytes)),
            Value::Time(time) => append(text, time),
            Value::Date(date) => append(text, date),
            Value::Uuid(uuid) => text.push_str(&uuid_to_string(*uuid)),
            Value::TransactionTime => text.push_str("[transaction time]"),
            _ => match value.downcast::<Cursor>() {
                Some(cursor) => text.push_str(&self.cursor_text(cursor)),
                None => self.append_debug(value, Documents::Whole, text)?,
            },
        }
        self.check_string(text)
    }

    fn append_debug(&mut self, value: &Value, documents: Documents, text: &mut String) -> Result<()> {
        self.check_deadline()?;
        match value {
            Value::Null => text.push_str("null"),
            Value::Boolean(boolean) => append(text, boolean),
            Value::Int(number) => append(text, number),
            Value::Long(number) => append(text, number),
            Value::Double(number) => text.push_str(&double_to_string(*number)),
            Value::String(string) => drop(write_quoted(text, string)),
            Value::Id(id) => append(text, format_args!("ID(\"{id}\")")),
            Value::Bytes(bytes) => append(text, format_args!("Bytes(\"{}\")", base64::encode(bytes))),
            Value::Time(time) => append(text, format_args!("Time(\"{time}\")")),
            Value::Date(date) => append(text, format_args!("Date(\"{date}\")")),
            Value::Uuid(uuid) => append(text, format_args!("UUID(\"{}\")", uuid_to_string(*uuid))),
            Value::TransactionTime => text.push_str("TransactionTime()"),
            Value::Array(elements) => with_stack(|| self.append_array(elements, documents, text))?,
            Value::Object(object) => with_stack(|| self.append_object(object, documents, text))?,
            Value::Reference(_) | Value::Runtime(_) => match Document::of(value) {
                Some(document) => self.append_document(&document, documents, text)?,
                None => self.append_runtime(value, text),
            },
        }
        // A unit takes at most three bytes. This stops a runaway early, and the caller counts exactly.
        self.check_string_size(text.len() / 3)
    }

    fn append_array(&mut self, elements: &[Value], documents: Documents, text: &mut String) -> Result<()> {
        text.push('[');
        for (position, element) in elements.iter().enumerate() {
            text.push_str(if position == 0 { "" } else { ", " });
            self.append_debug(element, documents, text)?;
        }
        text.push(']');
        Ok(())
    }

    fn append_object(&mut self, object: &Object, documents: Documents, text: &mut String) -> Result<()> {
        text.push('{');
        for (position, (name, value)) in object.iter().enumerate() {
            text.push_str(if position == 0 { " " } else { ", " });
            if name.starts_with(char::is_alphabetic) && name.chars().all(|c| c == '_' || c.is_alphanumeric()) {
                text.push_str(name);
            } else {
                let _ = write_quoted(text, name);
            }
            text.push_str(": ");
            self.append_debug(value, documents, text)?;
        }
        text.push_str(if object.is_empty() { "}" } else { " }" });
        Ok(())
    }

    fn append_document(&mut self, document: &Document, documents: Documents, text: &mut String) -> Result<()> {
        match (documents, self.collection_name(document.reference.collection)) {
            (Documents::Whole, _) => match self.document_fields(document)? {
                Ok(fields) => self.append_object(&fields, Documents::Named, text)?,
                Err(_) => text.push_str("null"),
            },
            (Documents::Named, None) => text.push_str("null"),
            (Documents::Named, Some(collection)) => match self.document_key(document)? {
                DocumentKey::Id(id) => append(text, format_args!("[doc {id} in {collection}]")),
                DocumentKey::Name(name) => append(text, format_args!("[doc {name} in {collection}]")),
            },
        }
        Ok(())
    }

    fn append_runtime(&self, value: &Value, text: &mut String) {
        if let Some(module) = value.downcast::<ModuleValue>() {
            text.extend(module.name.parent.into_iter().flat_map(|parent| [parent, "."]));
            text.push_str(&module.name.name);
        } else if let Some(cursor) = value.downcast::<Cursor>() {
            append(text, format_args!("\"{}\"", self.cursor_text(cursor)));
        } else if Kind::of(value) == Kind::EventSource {
            text.push_str("[event source]");
        } else if let Some(name) = function_name(value) {
            append(text, format_args!("[function {name}()]"));
        } else {
            // A set is not read, so that logging one cannot make a query slow.
            text.push_str(if Kind::of(value) == Kind::Set { "[set]" } else { "[function <lambda>]" });
        }
    }
}

fn append(text: &mut String, value: impl fmt::Display) {
    write!(text, "{value}").expect("a string takes any text");
}
