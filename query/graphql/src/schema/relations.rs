//! Pairing the ends of relations, and deciding where each is stored.
//!
//! A field of an entity that names an entity is one end of a relation, unless it is a list without `@relation`. It looks
//! for a partner: an end in the other type that points back and has the same name, or likewise none.
//!
//! | This end | Partner            | Kind         | Stored                                     |
//! |----------|--------------------|--------------|--------------------------------------------|
//! | one      | one                | one-to-one   | in the type whose name sorts last          |
//! | one      | list, or none      | many-to-one  | here                                       |
//! | list     | one                | one-to-many  | in the partner                             |
//! | list     | list, or none      | many-to-many | in a link collection, one document a pair  |

use apollo_compiler::Name;
use apollo_compiler::ast::{FieldDefinition, ObjectTypeDefinition};
use indexmap::IndexMap;

use super::names::{default_relation, link_field, lower_first, relation_index};
use super::{Declarations, Directives};
use crate::problem::Problem;

/// Every end of a relation, by type and field.
#[derive(Debug, Default)]
pub(crate) struct Relations(IndexMap<(Name, Name), Relation>);

/// One end of a relation.
#[derive(Debug, Clone)]
pub(crate) struct Relation {
    /// What the metadata calls it.
    pub(crate) name: String,
    pub(crate) target: Name,
    pub(crate) link: Link,
    pub(crate) is_list: bool,
    pub(crate) can_disconnect: bool,
}

/// Where the references of a relation are, as seen from one end.
#[derive(Debug, Clone)]
pub(crate) enum Link {
    /// In this field.
    Held,
    /// In `field` of the target, which `index` has as its term.
    Back { field: Name, index: String },
    /// In the documents of the collection that has the relation's name.
    Table {
        /// The field that refers to this end, and is the term of `index`.
        own: String,
        /// The field that refers to the target, and is its value.
        other: String,
        index: String,
        /// The unique index that has both as terms.
        pair_index: String,
        /// Whether `own` is the first of those.
        is_first: bool,
    },
}

/// A field that is an end of a relation.
#[derive(Clone, Copy)]
struct End<'a> {
    object: &'a Name,
    field: &'a FieldDefinition,
}

impl Relations {
    pub(crate) fn find(declarations: &Declarations) -> Result<Self, Problem> {
        let mut relations = IndexMap::new();
        for object in declarations.entities() {
            let mut names = Vec::new();
            for end in ends(declarations, object) {
                if let Some(name) = end.name().filter(|name| names.contains(name)) {
                    return Err(
                        end.problem(format!("Type '{}' has more than one relation named '{name}'.", end.object))
                    );
                }
                names.extend(end.name());
                relations.insert((end.object.clone(), end.field.name.clone()), end.relation(declarations)?);
            }
        }
        Ok(Self(relations))
    }

    pub(crate) fn get(&self, object: &Name, field: &Name) -> Option<&Relation> {
        self.0.get(&(object.clone(), field.clone()))
    }

    /// Whether `object` is at either end of any.
    pub(crate) fn involve(&self, object: &Name) -> bool {
        self.0.iter().any(|((source, _), relation)| source == object || relation.target == *object)
    }
}

fn ends<'a>(declarations: &'a Declarations, object: &'a ObjectTypeDefinition) -> impl Iterator<Item = End<'a>> {
    let ends = object.fields.iter().map(|field| End { object: &object.name, field });
    ends.filter(|end| !end.is_list() || end.field.directives.has("relation"))
        .filter(|end| declarations.entity(end.target()).is_some())
}

impl<'a> End<'a> {
    fn target(self) -> &'a Name {
        self.field.ty.inner_named_type()
    }

    fn is_list(self) -> bool {
        self.field.ty.is_list()
    }

    fn name(self) -> Option<&'a str> {
        self.field.directives.text("relation", "name")
    }

    fn problem(self, reason: impl Into<String>) -> Problem {
        Problem::new(self.field.name.location(), reason)
    }

    fn relation(self, declarations: &'a Declarations) -> Result<Relation, Problem> {
        if self.is_list() && self.target() == self.object {
            return Err(self.problem("Many to many self-references are not allowed."));
        }
        if self.field.ty.item_type().is_list() {
            return Err(self.problem("A relation cannot be a list of lists."));
        }
        let partner = self.partner(declarations)?;
        let default = [Some(self), partner].into_iter().flatten().map(|it| default_relation(it.object, &it.field.name));
        let name = self.name().map(str::to_owned).or_else(|| default.min()).unwrap_or_default();
        let index = relation_index(&name, self.object);
        let link = match partner.filter(|partner| !partner.is_list()) {
            Some(partner) if self.is_list() && !partner.holds_reference(declarations)? => {
                return Err(self.ambiguity());
            }
            Some(partner) if self.is_list() || self.object < self.target() => {
                Link::Back { field: partner.field.name.clone(), index }
            }
            None if self.is_list() => {
                let last = lower_first(self.object.max(self.target()));
                let pair_index = format!("{}_and_{last}", relation_index(&name, self.object.min(self.target())));
                let (own, other) = (link_field(self.object), link_field(self.target()));
                if own == other {
                    return Err(self.problem("The names of these two types differ only in their first letter's case."));
                }
                Link::Table { own, other, index, pair_index, is_first: self.object < self.target() }
            }
            _ => Link::Held,
        };
        let can_disconnect = self.is_list() || !partner.unwrap_or(self).field.ty.is_non_null();
        Ok(Relation { name, target: self.target().clone(), link, is_list: self.is_list(), can_disconnect })
    }

    /// Whether this end, which is no list, is stored in its own field.
    fn holds_reference(self, declarations: &'a Declarations) -> Result<bool, Problem> {
        Ok(self.object > self.target() || self.partner(declarations)?.is_none())
    }

    /// The end that it pairs with. A many-to-one end needs none, and neither does one that names its own type.
    fn partner(self, declarations: &'a Declarations) -> Result<Option<Self>, Problem> {
        let target = declarations.entity(self.target()).filter(|_| self.target() != self.object);
        let candidates = target.into_iter().flat_map(|target| ends(declarations, target));
        let (lists, singles): (Vec<_>, Vec<_>) =
            candidates.filter(|it| it.target() == self.object && it.name() == self.name()).partition(|it| it.is_list());
        match (if singles.is_empty() && self.is_list() { lists } else { singles }).as_slice() {
            [] => Ok(None),
            [partner] => Ok(Some(*partner)),
            _ => Err(self.ambiguity()),
        }
    }

    fn ambiguity(self) -> Problem {
        self.problem(format!(
            "The relation of '{}.{}' with '{}' is ambiguous. Name it at both ends with @relation(name: \"...\").",
            self.object,
            self.field.name,
            self.target()
        ))
    }
}
