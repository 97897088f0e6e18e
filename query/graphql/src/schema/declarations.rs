//! What uploads have declared.

use apollo_compiler::ast::{EnumTypeDefinition, FieldDefinition, InputObjectTypeDefinition, ObjectTypeDefinition};
use apollo_compiler::{Name, Node};
use indexmap::IndexMap;

use super::{Directives, names};

/// The types and root fields of one upload, or of all that a database serves.
#[derive(Debug, Clone, Default)]
pub(crate) struct Declarations {
    /// Entities, which have a collection, and embedded types.
    pub(crate) objects: IndexMap<Name, Node<ObjectTypeDefinition>>,
    pub(crate) enums: IndexMap<Name, Node<EnumTypeDefinition>>,
    pub(crate) inputs: IndexMap<Name, Node<InputObjectTypeDefinition>>,
    pub(crate) root_fields: IndexMap<(Root, Name), Node<FieldDefinition>>,
    pub(crate) root_descriptions: IndexMap<Root, Node<str>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) enum Root {
    Query,
    Mutation,
}

impl Root {
    pub(crate) const ALL: [Self; 2] = [Self::Query, Self::Mutation];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Query => "Query",
            Self::Mutation => "Mutation",
        }
    }

    pub(crate) fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|root| root.name() == name)
    }
}

impl Declarations {
    pub(crate) fn is_empty(&self) -> bool {
        self.type_count() == 0 && self.root_fields.is_empty()
    }

    pub(crate) fn type_count(&self) -> usize {
        self.objects.len() + self.enums.len() + self.inputs.len()
    }

    pub(crate) fn field_count(&self) -> usize {
        let objects = self.objects.values().map(|object| object.fields.len());
        objects.chain(self.inputs.values().map(|input| input.fields.len())).sum::<usize>() + self.root_fields.len()
    }

    pub(crate) fn declares(&self, name: &str) -> bool {
        self.objects.contains_key(name) || self.enums.contains_key(name) || self.inputs.contains_key(name)
    }

    pub(crate) fn entity(&self, name: &str) -> Option<&Node<ObjectTypeDefinition>> {
        self.objects.get(name).filter(|object| !object.directives.is_embedded())
    }

    pub(crate) fn entities(&self) -> impl Iterator<Item = &Node<ObjectTypeDefinition>> {
        self.objects.values().filter(|object| !object.directives.is_embedded())
    }

    /// Whether `name` is a scalar, a declared type, or may be generated from one.
    pub(crate) fn knows(&self, name: &str) -> bool {
        let input = name.strip_suffix("Input");
        let origins = [input, input.and_then(|it| it.strip_prefix("PartialUpdate")), name.strip_suffix("Page")];
        let is_relation_input =
            || name.ends_with("Relation") && self.objects.keys().any(|object| name.starts_with(object.as_str()));
        names::is_scalar(name)
            || self.declares(name)
            || origins.into_iter().flatten().any(|origin| self.objects.contains_key(origin))
            || is_relation_input()
    }

    /// Adds `upload`, whose types and root fields take the place of those with the same names.
    pub(crate) fn overlay(&mut self, upload: Self) {
        self.objects.retain(|name, _| !upload.declares(name));
        self.enums.retain(|name, _| !upload.declares(name));
        self.inputs.retain(|name, _| !upload.declares(name));
        self.objects.extend(upload.objects);
        self.enums.extend(upload.enums);
        self.inputs.extend(upload.inputs);
        self.root_fields.extend(upload.root_fields);
        self.root_descriptions.extend(upload.root_descriptions);
    }

    /// Drops the fields that use a type which neither these nor `others` know, and the types that are left empty.
    /// That happens when a collection is deleted or loses its metadata.
    pub(crate) fn prune(&mut self, others: &Self) {
        loop {
            let known = self.clone();
            let knows = |name: &Name| known.knows(name) || others.knows(name);
            let is_whole = |field: &Node<FieldDefinition>| {
                let arguments = field.arguments.iter().map(|argument| &*argument.ty);
                arguments.chain([&field.ty]).all(|it| knows(it.inner_named_type()))
            };
            self.root_fields.retain(|_, field| is_whole(field));
            self.objects.retain(|_, object| {
                object.make_mut().fields.retain(is_whole);
                !object.fields.is_empty()
            });
            self.inputs.retain(|_, input| {
                input.make_mut().fields.retain(|field| knows(field.ty.inner_named_type()));
                !input.fields.is_empty()
            });
            if self.type_count() == known.type_count() {
                return;
            }
        }
    }
}
