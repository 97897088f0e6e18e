//! Modules and collections as values, and the global names that lead to them.

use std::cmp::Ordering;
use std::sync::LazyLock;

use dunlin_model::{CollectionId, Rank, RuntimeValue, Text, Value};

use crate::evaluate::Found;
use crate::library::Members;
use crate::{Document, Interpreter, Kind, Method, Module, ModuleName, Result};

#[derive(Debug)]
pub(crate) struct ModuleValue {
    pub(crate) name: ModuleName,
    pub(crate) role: ModuleRole,
    pub(crate) members: &'static Members,
}

#[derive(Debug, Clone, Copy)]
pub(crate) enum ModuleRole {
    Builtin(&'static Module),
    Collection(CollectionId),
    DeletedCollection,
}

impl ModuleValue {
    pub(crate) fn builtin(module: &'static Module, members: &'static Members) -> Value {
        let name = ModuleName { name: Text::new_static(module.name), parent: None };
        Value::runtime(Self { name, role: ModuleRole::Builtin(module), members })
    }

    pub(crate) fn collection(id: CollectionId, name: Text, members: &'static Members) -> Value {
        Value::runtime(Self { name: ModuleName { name, parent: None }, role: ModuleRole::Collection(id), members })
    }

    /// The meaning of `isa`.
    pub(crate) fn contains(&self, value: &Value) -> bool {
        match self.role {
            ModuleRole::Builtin(module) => (module.contains)(value),
            ModuleRole::Collection(CollectionId::FUNCTION) if Kind::of(value) == Kind::Function => true,
            ModuleRole::Collection(id) => {
                Document::of(value).is_some_and(|document| document.reference.collection == id)
            }
            ModuleRole::DeletedCollection => false,
        }
    }
}

impl RuntimeValue for ModuleValue {
    fn type_name(&self) -> Text {
        self.name.name.clone()
    }

    fn rank(&self) -> Rank {
        Rank::Module
    }

    fn compare(&self, other: &Value) -> Option<Ordering> {
        let (left, right) = (&self.name, &other.downcast::<Self>()?.name);
        Some((left.parent, &left.name).cmp(&(right.parent, &right.name)))
    }
}

/// The collection that `value` is, if it is one.
pub fn collection_of(value: &Value) -> Option<CollectionId> {
    match value.downcast::<ModuleValue>()?.role {
        ModuleRole::Collection(id) => Some(id),
        _ => None,
    }
}

/// The name of `value`, if it is a module of the library other than a collection.
pub fn builtin_module_name(value: &Value) -> Option<&'static str> {
    match value.downcast::<ModuleValue>()?.role {
        ModuleRole::Builtin(module) => Some(module.name),
        _ => None,
    }
}

/// `Collection.Deleted`, which stands for any collection that is gone.
pub fn deleted_collection() -> Value {
    static NO_MEMBERS: LazyLock<Members> = LazyLock::new(Members::default);
    Value::runtime(ModuleValue { name: ModuleName::DELETED, role: ModuleRole::DeletedCollection, members: &NO_MEMBERS })
}

impl Interpreter<'_> {
    /// What `name` means where no variable has it.
    pub fn global(&mut self, name: &str) -> Result<Option<Value>> {
        let builtin = self.library().global(name).cloned();
        // An index entry must not depend on other definitions, which can change without it.
        if builtin.is_some() || self.is_indexing() {
            return Ok(builtin);
        }
        Ok(self.user_collection(name).or_else(|| self.user_function(name)))
    }

    /// The user collection that has `name` as its name or alias.
    pub fn user_collection(&self, name: &str) -> Option<Value> {
        let collection = self.schema().lookup(name).filter(|_| !self.is_indexing());
        collection.map(|collection| self.collection_value(collection.id, name.into()))
    }

    pub(crate) fn collection_value(&self, id: CollectionId, name: Text) -> Value {
        ModuleValue::collection(id, name, self.library().collection(id).collection)
    }

    /// The name of a collection, unless it has been deleted.
    pub(crate) fn collection_name(&self, id: CollectionId) -> Option<Text> {
        self.transaction.collection_name(id)
    }

    /// The members of a module that no table lists.
    pub(crate) fn find_in_module(&mut self, module: &ModuleValue, name: &str) -> Result<Found> {
        Ok(match module.role {
            ModuleRole::Builtin(module) if module.name == Module::NAMESPACE && name != Module::NAMESPACE => {
                self.library().global(name).cloned().into()
            }
            ModuleRole::Collection(id)
                if self.schema().collection(id).is_some_and(|found| found.index(name).is_some()) =>
            {
                module.members.get(Method::COLLECTION_INDEX).map_or(Found::Nothing, Found::Member)
            }
            _ => Found::Nothing,
        })
    }
}
