//! The root fields that every entity gets, and building definitions.

use apollo_compiler::ast::{FieldDefinition, InputValueDefinition, Type};
use apollo_compiler::{Name, Node};

use super::Root;
use super::names::{self, name};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Operation {
    Find,
    Create,
    Update,
    PartialUpdate,
    Delete,
}

impl Operation {
    pub(crate) const ALL: [Self; 5] = [Self::Find, Self::Create, Self::Update, Self::PartialUpdate, Self::Delete];

    pub(crate) fn root(self) -> Root {
        if self == Self::Find { Root::Query } else { Root::Mutation }
    }

    pub(crate) fn field(self, object: &Name) -> FieldDefinition {
        let id = input("id", named("ID").non_null(), format!("The '{object}' document's ID"));
        let data = |values| input("data", Type::NonNullNamed(values), format!("'{object}' input values"));
        let collection = format!("the collection of '{object}'");
        let (label, arguments, description) = match self {
            Self::Find => {
                (format!("find{object}ByID"), vec![id], format!("Find a document from {collection} by its id."))
            }
            Self::Create => (
                format!("create{object}"),
                vec![data(names::input(object))],
                format!("Create a new document in {collection}"),
            ),
            Self::Update => (
                format!("update{object}"),
                vec![id, data(names::input(object))],
                format!("Update an existing document in {collection}"),
            ),
            Self::PartialUpdate => (
                format!("partialUpdate{object}"),
                vec![id, data(names::partial_input(object))],
                format!(
                    "Partially updates an existing document in {collection}. It only modifies the values that are \
                     specified in the arguments. During execution, it verifies that required fields are not set to 'null'."
                ),
            ),
            Self::Delete => {
                (format!("delete{object}"), vec![id], format!("Delete an existing document in {collection}"))
            }
        };
        let result = if self == Self::Create { named(object).non_null() } else { named(object) };
        FieldDefinition { arguments, ..output(&label, result, description) }
    }
}

pub(crate) fn named(label: &str) -> Type {
    Type::Named(name(label))
}

pub(crate) fn output(label: &str, ty: Type, description: impl Into<Node<str>>) -> FieldDefinition {
    let (arguments, directives) = Default::default();
    FieldDefinition { description: Some(description.into()), name: name(label), arguments, ty, directives }
}

pub(crate) fn input(label: &str, ty: Type, description: impl Into<Node<str>>) -> Node<InputValueDefinition> {
    let (description, (default_value, directives)) = (Some(description.into()), Default::default());
    Node::new(InputValueDefinition { description, name: name(label), ty: Node::new(ty), default_value, directives })
}
