//! The types and globals that every database has.

use std::collections::HashMap;

use dunlin_syntax::{Diagnostic, Source, parse_type};

use crate::lower::lower;
use crate::types::{Kind, NULL, Name, Type};

/// The signatures of the standard library.
///
/// A signature is a type in FQL's own notation. In it a single capital letter is a generic
/// parameter, and `A` is the element of an array or a set, or the document of a user's collection.
/// Members of one name are overloads. The member `()` is what calling the value does, and `[]` is
/// what indexing it does.
#[derive(Debug)]
pub struct Library {
    shapes: HashMap<Name, Shape>,
    pub(crate) globals: Shape,
    pub(crate) collection: Shape,
    pub(crate) document: Shape,
}

/// What a signature belongs to.
#[derive(Clone, Copy, Debug)]
pub enum Owner<'a> {
    /// Nothing: it is a module or a function that any query may name.
    Global,
    /// The type of this name, such as `Array` or `MathModule`.
    Type(&'a str),
    /// Every collection that a user defines.
    Collection,
    /// The documents of those collections.
    Document,
}

/// What the values of a named type can do.
#[derive(Debug, Default)]
pub(crate) struct Shape {
    pub members: HashMap<Name, Type>,
    /// What else they are: a missing document is also `Null`, and a present one is also an object.
    pub alias: Option<Type>,
    pub is_generic: bool,
}

pub(crate) const CALL: &str = "()";
pub(crate) const INDEX: &str = "[]";

impl Default for Library {
    /// Just the types that the language itself speaks of, without methods.
    fn default() -> Self {
        let mut library = Self {
            shapes: HashMap::new(),
            globals: Shape::default(),
            collection: Shape::default(),
            document: Shape::default(),
        };
        let scalars =
            "Null Boolean Number Int Long Double Float String Bytes ID UUID Time TransactionTime Date SetCursor";
        for name in scalars.split(' ') {
            library.shape_mut(Owner::Type(name));
        }
        let element = Type::new(Kind::Variable("A".into()));
        let of_element = |name| Type::named(name, [element.clone()]);
        for (name, alias) in [
            ("Array", None),
            ("Set", None),
            ("EventSource", None),
            ("Stream", Some(of_element("EventSource"))),
            ("UserFunction", Some(element.clone())),
            ("Ref", Some(Type::union([element.clone(), of_element("EmptyRef")]))),
            ("NamedRef", Some(Type::union([element.clone(), of_element("EmptyNamedRef")]))),
            ("EmptyRef", Some(NULL.clone())),
            ("EmptyNamedRef", Some(NULL.clone())),
        ] {
            library.shapes.insert(name.into(), Shape { alias, is_generic: true, ..Shape::default() });
        }
        library
    }
}

impl Library {
    /// Declares a type, if it is new.
    pub fn add_type(&mut self, name: &str) {
        self.shape_mut(Owner::Type(name));
    }

    /// Declares a field or a method, or one more overload of it.
    pub fn add(&mut self, owner: Owner<'_>, name: &str, signature: &str) -> Result<(), Diagnostic> {
        let added = parse(signature)?;
        let members = &mut self.shape_mut(owner).members;
        let combined = match members.get(name).map(|earlier| (earlier, earlier.kind())) {
            Some((_, Kind::Intersection(overloads))) if overloads.contains(&added) => return Ok(()),
            Some((_, Kind::Intersection(overloads))) => {
                Type::new(Kind::Intersection([&overloads[..], &[added]].concat()))
            }
            Some((earlier, _)) if *earlier != added => Type::new(Kind::Intersection(vec![earlier.clone(), added])),
            _ => added,
        };
        members.insert(name.into(), combined);
        Ok(())
    }

    /// Declares a field or a method, in place of any of that name.
    pub fn replace(&mut self, owner: Owner<'_>, name: &str, signature: &str) -> Result<(), Diagnostic> {
        self.shape_mut(owner).members.insert(name.into(), parse(signature)?);
        Ok(())
    }

    /// Fixes `A`, in the members of the type `name` so far, as the type `element`.
    pub fn bind_element(&mut self, name: &str, element: &Type) {
        for member in self.shape_mut(Owner::Type(name)).members.values_mut() {
            *member = member.with_element(element);
        }
    }

    /// Declares that the values of the type `name` are also of the type `signature`.
    pub fn add_alias(&mut self, name: &str, signature: &str) -> Result<(), Diagnostic> {
        self.shape_mut(Owner::Type(name)).alias = Some(parse(signature)?);
        Ok(())
    }

    pub(crate) fn shape(&self, name: &str) -> Option<&Shape> {
        self.shapes.get(name)
    }

    fn shape_mut(&mut self, owner: Owner<'_>) -> &mut Shape {
        match owner {
            Owner::Global => &mut self.globals,
            Owner::Type(name) => self.shapes.entry(name.into()).or_default(),
            Owner::Collection => &mut self.collection,
            Owner::Document => &mut self.document,
        }
    }
}

fn parse(signature: &str) -> Result<Type, Diagnostic> {
    let written = parse_type(&Source::new("*signature*", signature))?;
    let lowered = lower(&written, &mut |name, arguments, _| match name.text.as_bytes() {
        [b'A'..=b'Z'] => Type::new(Kind::Variable(name.text.clone())),
        _ => Type::named(&name.text, arguments),
    });
    Ok(lowered.with_any_number())
}
