//! The directives of an upload: what each takes, and reading them.

use apollo_compiler::Node;
use apollo_compiler::ast::{Argument, Directive, DirectiveList, Value};

use super::names::name;
use crate::problem::Problem;

/// Those that introspection lists.
pub(super) const DEFINITIONS: &str = "
    directive @collection(name: String!) on OBJECT
    directive @embedded on OBJECT
    directive @index(name: String!) on FIELD_DEFINITION
    directive @relation(name: String) on FIELD_DEFINITION
    directive @resolver(name: String, paginated: Boolean! = false) on FIELD_DEFINITION
    directive @unique(index: String) on FIELD_DEFINITION";

/// What a directive stands on.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Place {
    Object,
    Input,
    Field,
    /// An argument, an input field or an enum value.
    Member,
    Other,
}

/// Where a directive may stand, and its arguments. Fauna accepted one on any field, even if it has no effect there.
pub(super) fn signature(directive: &str) -> Option<(&'static [Place], &'static [&'static str])> {
    Some(match directive {
        "collection" => (&[Place::Object], &["name"]),
        "embedded" => (&[Place::Object, Place::Input], &[]),
        "generateUDFResolvers" | "createdAt" => (&[Place::Object], &[]),
        "index" | "relation" => (&[Place::Field], &["name"]),
        "resolver" => (&[Place::Field], &["name", "paginated"]),
        "unique" => (&[Place::Field], &["index"]),
        "nonNullElements" | "relayConnection" => (&[Place::Field], &[]),
        "deprecated" => (&[Place::Field, Place::Member], &["reason"]),
        _ => return None,
    })
}

pub(super) fn check(directives: &DirectiveList, place: Place) -> Result<(), Problem> {
    for (position, directive) in directives.iter().enumerate() {
        let name = &directive.name;
        let refuse = |reason| Err(Problem::new(directive.location(), reason));
        let Some((places, arguments)) = signature(name) else {
            return refuse(format!("Unknown directive '@{name}'. Custom directives are not supported."));
        };
        if !places.contains(&place) {
            return refuse(format!("Directive '@{name}' may not be used here."));
        }
        if name != "resolver" && directives[..position].iter().any(|earlier| earlier.name == *name) {
            return refuse(format!("Directive '@{name}' can only be used once here."));
        }
        directive.arguments.iter().try_for_each(|argument| check_argument(name, arguments, argument))?;
        if name == "collection" && directives.text("collection", "name").is_none() {
            return refuse("Directive '@collection' needs the argument 'name'.".to_owned());
        }
    }
    Ok(())
}

fn check_argument(directive: &str, known: &[&str], argument: &Node<Argument>) -> Result<(), Problem> {
    let name = argument.name.as_str();
    let is_word = |text: &str| !text.is_empty() && text.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'_');
    let fault = match (name, &*argument.value) {
        _ if !known.contains(&name) => "is unknown",
        ("paginated", Value::Boolean(_)) => return Ok(()),
        ("paginated", _) => "must be a Boolean",
        (_, Value::String(text)) if directive == "relation" && !is_word(text) => {
            "may hold only letters, digits and '_'"
        }
        (_, Value::String(_) | Value::Null) => return Ok(()),
        _ => "must be a String",
    };
    Err(Problem::new(argument.location(), format!("Argument '{name}' of directive '@{directive}' {fault}.")))
}

/// The meaning of the directives on a type or a field.
pub(crate) trait Directives {
    /// A string argument of the first such directive.
    fn text(&self, directive: &str, argument: &str) -> Option<&str>;

    /// Gives the first such directive an argument, or takes it away. The directive is added if it is missing.
    fn set(&mut self, directive: &str, argument: &str, value: Option<Value>);

    fn is_embedded(&self) -> bool;

    fn is_paginated(&self) -> bool;

    /// Those that stay in the served schema.
    fn served(&self) -> DirectiveList;
}

impl Directives for DirectiveList {
    fn text(&self, directive: &str, argument: &str) -> Option<&str> {
        self.get(directive)?.specified_argument_by_name(argument)?.as_str()
    }

    fn set(&mut self, directive: &str, argument: &str, value: Option<Value>) {
        let position = self.iter().position(|it| it.name == directive).unwrap_or_else(|| {
            self.push(Directive::new(name(directive)));
            self.len() - 1
        });
        let arguments = &mut self[position].make_mut().arguments;
        arguments.retain(|it| it.name != argument);
        arguments.extend(value.map(|value| Node::new(Argument { name: name(argument), value: Node::new(value) })));
    }

    fn is_embedded(&self) -> bool {
        self.has("embedded")
    }

    fn is_paginated(&self) -> bool {
        let argument = self.get("resolver").and_then(|it| it.specified_argument_by_name("paginated"));
        argument.and_then(|value| value.to_bool()).unwrap_or(false)
    }

    fn served(&self) -> DirectiveList {
        self.get_all("deprecated").cloned().collect()
    }
}
