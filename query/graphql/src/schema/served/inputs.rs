//! The served input types.

use apollo_compiler::ast::{
    FieldDefinition, InputObjectTypeDefinition, InputValueDefinition, ObjectTypeDefinition, Type,
};
use apollo_compiler::{Name, Node};

use super::Builder;
use crate::problem::Problem;
use crate::schema::names::{self, name};
use crate::schema::operations::{input, named};

type Inputs = Vec<Node<InputValueDefinition>>;

impl Builder<'_> {
    pub(super) fn add_inputs(&mut self) -> Result<(), Problem> {
        let declarations = self.declarations;
        for (name, declared) in &declarations.inputs {
            let mut served = declared.clone();
            served.make_mut().directives.clear();
            self.definitions.insert(name.clone(), served.into());
        }
        for object in declarations.objects.values() {
            let description = format!("'{}' input values", object.name);
            let whole = self.object_inputs(object, names::input, |ty| ty);
            self.add_input(&object.name, names::input(&object.name), &description, whole)?;
            let partial = self.object_inputs(object, names::partial_input, Type::nullable);
            self.add_input(&object.name, names::partial_input(&object.name), &description, partial)?;
            object.fields.iter().try_for_each(|field| self.add_relation_input(&object.name, field))?;
        }
        Ok(())
    }

    /// `embedded_input` names the input of an embedded type, and `relax` has the last word on each type.
    fn object_inputs(
        &self,
        object: &ObjectTypeDefinition,
        embedded_input: fn(&str) -> Name,
        relax: fn(Type) -> Type,
    ) -> Inputs {
        let inputs = object.fields.iter().map(|field| {
            let target = field.ty.inner_named_type();
            let ty = match self.relations.get(&object.name, &field.name) {
                Some(_) => Type::Named(names::relation_input(&object.name, &field.name)),
                None if self.declarations.entity(target).is_some() => with_element(&field.ty, name("ID")),
                None if self.declarations.objects.contains_key(target) => {
                    with_element(&field.ty, embedded_input(target))
                }
                None => field.ty.clone(),
            };
            field.same_location(InputValueDefinition {
                description: field.description.clone(),
                name: field.name.clone(),
                ty: field.same_location(relax(ty)),
                default_value: None,
                directives: Default::default(),
            })
        });
        inputs.collect()
    }

    /// An embedded type's single entity gets one too, as in Fauna, though nothing refers to it.
    fn add_relation_input(&mut self, object: &Name, field: &FieldDefinition) -> Result<(), Problem> {
        let (target, relation) = (field.ty.inner_named_type(), self.relations.get(object, &field.name));
        if relation.is_none() && (field.ty.is_list() || self.declarations.entity(target).is_none()) {
            return Ok(());
        }
        let purpose = format!("Allow manipulating the relationship between the types '{object}' and '{target}'");
        let (description, inputs) = if field.ty.is_list() {
            (format!("{purpose}."), list_inputs(target))
        } else {
            let can_disconnect = relation.map_or(!field.ty.is_non_null(), |relation| relation.can_disconnect);
            let mut inputs = single_inputs(target);
            inputs.retain(|input| can_disconnect || input.name != "disconnect");
            (format!("{purpose} using the field '{object}.{}'.", field.name), inputs)
        };
        self.add_input(&field.name, names::relation_input(object, &field.name), &description, inputs)
    }

    /// Adds an input that is generated from `origin`, unless the upload has its own.
    fn add_input(&mut self, origin: &Name, name: Name, description: &str, fields: Inputs) -> Result<(), Problem> {
        if self.declarations.inputs.contains_key(&name) {
            return Ok(());
        }
        if self.definitions.contains_key(&name) {
            let reason = format!("'{origin}' needs a generated input '{name}', but that name is taken.");
            return Err(Problem::new(origin.location(), reason));
        }
        let (description, directives) = (Some(description.into()), Default::default());
        let definition = InputObjectTypeDefinition { description, name: name.clone(), directives, fields };
        let definition = match origin.location() {
            Some(place) => Node::new_parsed(definition, place),
            None => Node::new(definition),
        };
        self.definitions.insert(name, definition.into());
        Ok(())
    }
}

fn list_inputs(target: &Name) -> Inputs {
    let (documents, ids) = (format!("documents of type '{target}'"), "the current document using their IDs.");
    vec![
        input(
            "create",
            Type::Named(names::input(target)).list(),
            format!("Create one or more {documents} and associate them with the current document."),
        ),
        input("connect", named("ID").list(), format!("Connect one or more {documents} with {ids}")),
        input("disconnect", named("ID").list(), format!("Disconnect the given {documents} from {ids}")),
    ]
}

fn single_inputs(target: &Name) -> Inputs {
    let document = format!("a document of type '{target}'");
    vec![
        input(
            "create",
            Type::Named(names::input(target)),
            format!("Create {document} and associate it with the current document."),
        ),
        input("connect", named("ID"), format!("Connect {document} with the current document using its ID.")),
        input("disconnect", named("Boolean"), format!("If true, disconnects this document from '{target}'")),
    ]
}

/// `element` inside the lists and `!` of `wrappers`.
fn with_element(wrappers: &Type, element: Name) -> Type {
    let nullable =
        if wrappers.is_list() { with_element(wrappers.item_type(), element).list() } else { Type::Named(element) };
    if wrappers.is_non_null() { nullable.non_null() } else { nullable }
}
