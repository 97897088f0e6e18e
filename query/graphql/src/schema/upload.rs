//! Reading an upload, and refusing what is not supported. Faults that involve several types are found later.

use apollo_compiler::ast::{
    Definition, Document, FieldDefinition, InputValueDefinition, ObjectTypeDefinition, SchemaDefinition, Type,
};
use apollo_compiler::{Name, Node};

use super::directives::{self, Place};
use super::{Declarations, Directives, Root, names};
use crate::limits::{MAX_LIST_DEPTH, MAX_TYPE_FIELDS};
use crate::problem::Problem;

pub(crate) fn read(document: &Document) -> Result<Declarations, Problem> {
    let (mut declarations, mut roots) = (Declarations::default(), Vec::new());
    for definition in &document.definitions {
        let unsupported = |what| Err(Problem::new(definition.location(), format!("{what} are not supported.")));
        match definition {
            Definition::ObjectTypeDefinition(object) => match Root::named(&object.name) {
                Some(root) if roots.contains(&root) => return Err(defined_twice(&object.name)),
                Some(root) => {
                    roots.push(root);
                    add_root(&mut declarations, root, object)?;
                }
                None => add_object(&mut declarations, object)?,
            },
            Definition::EnumTypeDefinition(it) => {
                check_type_name(&declarations, &it.name)?;
                directives::check(&it.directives, Place::Other)?;
                it.values.iter().try_for_each(|value| directives::check(&value.directives, Place::Member))?;
                declarations.enums.insert(it.name.clone(), it.clone());
            }
            Definition::InputObjectTypeDefinition(it) => {
                check_type_name(&declarations, &it.name)?;
                directives::check(&it.directives, Place::Input)?;
                check_inputs(&it.name, &it.fields)?;
                declarations.inputs.insert(it.name.clone(), it.clone());
            }
            // Editors want what is built in to be declared, so people do.
            Definition::ScalarTypeDefinition(it) if names::EXTRA_SCALARS.contains(&it.name.as_str()) => {}
            Definition::DirectiveDefinition(it) if directives::signature(&it.name).is_some() => {}
            Definition::SchemaDefinition(it) => check_roots(it)?,
            Definition::ScalarTypeDefinition(_) => return unsupported("Custom scalars"),
            Definition::DirectiveDefinition(_) => return unsupported("Custom directives"),
            Definition::InterfaceTypeDefinition(_) => return unsupported("Interfaces"),
            Definition::UnionTypeDefinition(_) => return unsupported("Unions"),
            Definition::OperationDefinition(_) | Definition::FragmentDefinition(_) => {
                return Err(Problem::new(definition.location(), "A schema cannot hold operations or fragments."));
            }
            _ => return unsupported("Extensions"),
        }
    }
    Ok(declarations)
}

fn check_roots(schema: &Node<SchemaDefinition>) -> Result<(), Problem> {
    directives::check(&schema.directives, Place::Other)?;
    match schema.root_operations.iter().find(|it| it.0.is_subscription() || it.0.default_type_name() != it.1) {
        Some(root) => Err(Problem::new(root.location(), "The only root types are 'Query' and 'Mutation'.")),
        None => Ok(()),
    }
}

fn add_root(declarations: &mut Declarations, root: Root, object: &Node<ObjectTypeDefinition>) -> Result<(), Problem> {
    check_object(object, Place::Other)?;
    declarations.root_descriptions.extend(object.description.clone().map(|description| (root, description)));
    for field in &object.fields {
        if declarations.root_fields.insert((root, field.name.clone()), field.clone()).is_some() {
            return Err(defined_twice(&field.name));
        }
    }
    Ok(())
}

fn add_object(declarations: &mut Declarations, object: &Node<ObjectTypeDefinition>) -> Result<(), Problem> {
    let (name, directives) = (&object.name, &object.directives);
    check_type_name(declarations, name)?;
    check_object(object, Place::Object)?;
    check_count(name, object.fields.len())?;
    if object.fields.is_empty() {
        return Err(Problem::new(name.location(), format!("Type '{name}' has no fields.")));
    }
    let needs_collection = directives.iter().find(|it| it.name == "generateUDFResolvers" || it.name == "createdAt");
    if let Some(directive) = needs_collection.filter(|_| directives.is_embedded()) {
        let reason = format!("Directive '@{}' cannot be used on the embedded type '{name}'.", directive.name);
        return Err(Problem::new(directive.location(), reason));
    }
    declarations.objects.insert(name.clone(), object.clone());
    Ok(())
}

fn check_object(object: &ObjectTypeDefinition, place: Place) -> Result<(), Problem> {
    if let Some(interface) = object.implements_interfaces.first() {
        return Err(Problem::new(interface.location(), "Interfaces are not supported."));
    }
    directives::check(&object.directives, place)?;
    object.fields.iter().try_for_each(|field| check_field(field))
}

fn check_field(field: &FieldDefinition) -> Result<(), Problem> {
    check_member(&field.name, &field.ty)?;
    directives::check(&field.directives, Place::Field)?;
    check_inputs(&field.name, &field.arguments)
}

fn check_inputs(owner: &Name, inputs: &[Node<InputValueDefinition>]) -> Result<(), Problem> {
    check_count(owner, inputs.len())?;
    inputs.iter().try_for_each(|input| {
        check_member(&input.name, &input.ty)?;
        directives::check(&input.directives, Place::Member)
    })
}

fn check_member(name: &Name, declared: &Type) -> Result<(), Problem> {
    check_name(name)?;
    let lists = std::iter::successors(Some(declared), |it| Some(it.item_type())).take_while(|it| it.is_list());
    if lists.count() > MAX_LIST_DEPTH {
        return Err(Problem::new(name.location(), format!("Lists may be nested {MAX_LIST_DEPTH} deep at most.")));
    }
    Ok(())
}

fn check_count(owner: &Name, members: usize) -> Result<(), Problem> {
    if members > MAX_TYPE_FIELDS {
        let reason = format!("'{owner}' has more than {MAX_TYPE_FIELDS} fields or arguments.");
        return Err(Problem::new(owner.location(), reason));
    }
    Ok(())
}

fn check_type_name(declarations: &Declarations, name: &Name) -> Result<(), Problem> {
    let reason = match name.as_str() {
        // Without a `schema` definition, this name makes the type a root.
        "Subscription" => "Subscriptions are not supported.".to_owned(),
        _ if names::is_scalar(name) || Root::named(name).is_some() => format!("The name '{name}' is reserved."),
        _ if declarations.declares(name) => return Err(defined_twice(name)),
        _ => return check_name(name),
    };
    Err(Problem::new(name.location(), reason))
}

fn check_name(name: &Name) -> Result<(), Problem> {
    if name.starts_with('_') {
        return Err(Problem::new(name.location(), format!("The name '{name}' starts with '_', which is reserved.")));
    }
    Ok(())
}

fn defined_twice(name: &Name) -> Problem {
    Problem::new(name.location(), format!("'{name}' is defined more than once."))
}
