//! What a name means after a dot.

use std::sync::Arc;

use dunlin_model::{Object, Value};

use crate::document::Missing;
use crate::failure::Site;
use crate::function::BoundMethod;
use crate::library::{Member, Members};
use crate::module::ModuleValue;
use crate::{Document, Interpreter, Kind, Result};

pub(crate) enum Found {
    /// A field of an object or a document.
    Value(Value),
    /// A field or a method from the library.
    Member(&'static Member),
    Nothing,
    NullReceiver,
    MissingReceiver(Arc<Missing>),
}

impl From<Option<Value>> for Found {
    fn from(value: Option<Value>) -> Self {
        value.map_or(Self::Nothing, Self::Value)
    }
}

impl Interpreter<'_> {
    /// The library's members for any value but a document.
    pub(super) fn members(&self, value: &Value) -> &'static Members {
        match value.downcast::<ModuleValue>() {
            Some(module) => module.members,
            None => self.library().prototype(Kind::of(value)),
        }
    }

    pub(super) fn find(&mut self, receiver: &Value, name: &str) -> Result<Found> {
        if let Value::Object(object) = receiver {
            return Ok(object.get(name).cloned().into());
        }
        if let Some(document) = Document::of(receiver) {
            return self.find_in_document(&document, name);
        }
        if let Some(member) = self.members(receiver).get(name) {
            return Ok(Found::Member(member));
        }
        match receiver.downcast::<ModuleValue>() {
            Some(module) => self.find_in_module(module, name),
            None if receiver.is_null() => Ok(Found::NullReceiver),
            None => Ok(Found::Nothing),
        }
    }

    /// The value of a field, or a method as a function.
    pub(super) fn member_value(
        &mut self,
        member: &'static Member,
        name: &str,
        receiver: &Value,
        site: Site<'_>,
    ) -> Result<Value> {
        if member.is_field {
            self.call_member(member, name, receiver, &[], site)
        } else {
            Ok(BoundMethod::value(receiver.clone(), name, member))
        }
    }

    /// `receiver.name`, or `None` if there is no such member or the receiver is null or missing.
    pub fn field(&mut self, receiver: &Value, name: &str) -> Result<Option<Value>> {
        match self.find(receiver, name)? {
            Found::Value(value) => Ok(Some(value)),
            Found::Member(member) => self.member_value(member, name, receiver, Site::nowhere()).map(Some),
            Found::Nothing | Found::NullReceiver | Found::MissingReceiver(_) => Ok(None),
        }
    }

    /// All the fields of an object or of a document that exists, and `None` for anything else.
    pub fn fields(&mut self, value: &Value) -> Result<Option<Object>> {
        match Document::of(value) {
            Some(document) => Ok(self.document_fields(&document)?.ok()),
            None => Ok(value.as_object().cloned()),
        }
    }
}
