//! A document type part of the way back through its statements. Each field remembers how it came to be as it is.

use crate::{Code, Collection, FieldDefinition, FieldType, ObjectType, Path, Step, Text};

pub(super) struct Outline {
    pub(super) slots: Vec<Slot>,
    pub(super) wildcard: Wildcard,
}

pub(super) struct Slot {
    pub(super) name: Text,
    pub(super) contents: Contents,
    pub(super) source: Source,
}

pub(super) enum Contents {
    Plain(FieldType),
    Record { slots: Vec<Slot>, wildcard: Option<Box<FieldType>> },
}

/// The nearest thing that happens to a field from this point on.
#[derive(Clone)]
pub(super) enum Source {
    /// Nothing: it ends up in the definition, with this default.
    Declared(Option<Code>),
    /// The statement at this position backfills it, so an earlier one must declare it.
    Backfilled(usize, Code),
    Dropped,
    Split,
    // These three bring it into being, so it does not exist yet.
    Added,
    SplitInto,
    MovedInto,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Wildcard {
    None,
    /// A collection that declares no fields admits any.
    Implicit,
    Declared,
    /// It does not exist yet.
    Added,
}

pub(super) enum Miss {
    NotFound,
    /// Statements cannot reach into an object that has a wildcard.
    BesideWildcard,
}

impl Outline {
    pub(super) fn of(collection: &Collection) -> Self {
        let wildcard = match collection.document_type.wildcard {
            None => Wildcard::None,
            Some(_) if collection.declares_wildcard => Wildcard::Declared,
            Some(_) => Wildcard::Implicit,
        };
        Self { slots: collection.document_type.fields.iter().map(Slot::declared).collect(), wildcard }
    }

    pub(super) fn has_wildcard(&self) -> bool {
        matches!(self.wildcard, Wildcard::Implicit | Wildcard::Declared)
    }

    pub(super) fn get(&self, path: &[Step]) -> Result<&Slot, Miss> {
        let (last, parents) = path.split_last().ok_or(Miss::NotFound)?;
        let mut siblings = &self.slots;
        for step in parents {
            siblings = match siblings.iter().find(|slot| slot.is_at(step)) {
                Some(Slot { contents: Contents::Record { slots, wildcard }, source: Source::Declared(_), .. }) => {
                    if wildcard.is_some() { Err(Miss::BesideWildcard) } else { Ok(slots) }?
                }
                _ => return Err(Miss::NotFound),
            };
        }
        siblings.iter().find(|slot| slot.is_at(last)).ok_or(Miss::NotFound)
    }

    /// Sets the field at `path`, and returns what it was. Nothing happens if its parent is no object.
    pub(super) fn put(&mut self, path: &Path, contents: Contents, source: Source) -> Option<Slot> {
        let (last @ Step::Field(name), parents) = path.0.split_last()? else { return None };
        let mut siblings = &mut self.slots;
        for step in parents {
            let parent = siblings.iter_mut().find(|slot| slot.is_at(step))?;
            let Contents::Record { slots, .. } = &mut parent.contents else { return None };
            siblings = slots;
        }
        let slot = Slot { name: name.clone(), contents, source };
        let Some(position) = siblings.iter().position(|slot| slot.is_at(last)) else {
            siblings.push(slot);
            return None;
        };
        Some(std::mem::replace(&mut siblings[position], slot))
    }

    /// Sets a field of which nothing is known, or that does not exist yet, and returns what it was.
    pub(super) fn mark(&mut self, path: &Path, source: Source) -> Option<Slot> {
        self.put(path, Contents::Plain(FieldType::Any), source)
    }
}

impl Slot {
    fn declared(field: &FieldDefinition) -> Self {
        let contents = match &field.field_type {
            FieldType::Object(ObjectType { fields, wildcard }) => {
                Contents::Record { slots: fields.iter().map(Self::declared).collect(), wildcard: wildcard.clone() }
            }
            other => Contents::Plain(other.clone()),
        };
        Self { name: field.name.clone(), contents, source: Source::Declared(field.default.clone()) }
    }

    fn is_at(&self, step: &Step) -> bool {
        matches!(step, Step::Field(name) if *name == self.name)
    }

    pub(super) fn exists(&self) -> bool {
        !matches!(self.source, Source::Added | Source::SplitInto | Source::MovedInto)
    }

    pub(super) fn children(&self) -> &[Self] {
        if let Contents::Record { slots, .. } = &self.contents { slots } else { &[] }
    }

    pub(super) fn field_type(&self) -> FieldType {
        match &self.contents {
            Contents::Plain(plain) => plain.clone(),
            Contents::Record { slots, wildcard } => {
                let fields = slots.iter().filter(|slot| slot.exists()).map(|slot| FieldDefinition {
                    name: slot.name.clone(),
                    field_type: slot.field_type(),
                    default: None,
                });
                FieldType::Object(ObjectType { fields: fields.collect(), wildcard: wildcard.clone() })
            }
        }
    }
}
