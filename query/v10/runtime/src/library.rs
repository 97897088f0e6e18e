//! The library's tables, arranged for look-up.

use std::collections::HashMap;

use dunlin_model::{CollectionId, Value};
use dunlin_syntax::{ParameterType, Source, TypeExpr, TypeKind, parse_type};

use crate::function::{Arity, BoundMethod};
use crate::module::ModuleValue;
use crate::{CollectionModule, Failure, FromValue, Id, Kind, Method, Module, Prototype, Result, type_name};

/// Everything that a library declares.
#[derive(Debug, Default)]
pub struct Tables {
    /// The members of each type of value.
    pub prototypes: Vec<&'static Prototype>,
    /// The global modules, apart from collections.
    pub modules: Vec<&'static Module>,
    /// The global functions, in groups.
    pub functions: Vec<&'static [Method]>,
    /// The native collections, and one entry for all user collections.
    pub collections: Vec<&'static CollectionModule>,
}

/// The built-in names of the language. It is made once and lives as long as the process.
pub struct Library {
    tables: Tables,
    prototypes: [Members; Kind::COUNT],
    globals: HashMap<&'static str, Value>,
    collections: Vec<CollectionMembers>,
}

pub(crate) struct CollectionMembers {
    pub(crate) table: &'static CollectionModule,
    pub(crate) collection: &'static Members,
    pub(crate) documents: Members,
}

impl Library {
    /// Reads the signatures of `tables`.
    ///
    /// # Panics
    /// If a signature is malformed, or no entry describes user collections.
    pub fn new(tables: Tables) -> Self {
        let mut prototypes: [Members; Kind::COUNT] = Default::default();
        for prototype in &tables.prototypes {
            for kind in prototype.kinds {
                prototypes[*kind as usize].add(prototype.fields, prototype.methods);
            }
        }
        let collections: Vec<_> = tables.collections.iter().map(|table| CollectionMembers::new(table)).collect();
        assert!(collections.iter().any(|members| members.table.native.is_none()), "user collections have a table");

        let mut globals = HashMap::new();
        for (name, member) in &Members::new(&[], &tables.functions).leak().0 {
            globals.insert(*name, BoundMethod::value(Value::Null, name, member));
        }
        for module in &tables.modules {
            globals
                .insert(module.name, ModuleValue::builtin(module, Members::new(module.fields, module.methods).leak()));
        }
        for members in &collections {
            if let Some(id) = members.table.native {
                let name = members.table.name;
                for global in members.table.global_names() {
                    globals.insert(global, ModuleValue::collection(id, name.into(), members.collection));
                }
            }
        }
        Self { tables, prototypes, globals, collections }
    }

    /// The declarations.
    pub fn tables(&self) -> &Tables {
        &self.tables
    }

    /// The built-in module or function called `name`.
    pub fn global(&self, name: &str) -> Option<&Value> {
        self.globals.get(name)
    }

    pub(crate) fn prototype(&self, kind: Kind) -> &Members {
        &self.prototypes[kind as usize]
    }

    pub(crate) fn collection(&self, id: CollectionId) -> &CollectionMembers {
        let find = |native| self.collections.iter().find(|members| members.table.native == native);
        find(Some(id)).or_else(|| find(None)).expect("checked when the library was made")
    }
}

impl CollectionMembers {
    fn new(table: &'static CollectionModule) -> Self {
        let collection = Members::new(table.fields, table.methods).leak();
        Self { table, collection, documents: Members::new(&[], table.document_methods) }
    }
}

/// The fields and methods of one type or module, by name. There are few enough that a search beats hashing.
#[derive(Debug, Default)]
pub(crate) struct Members(Vec<(&'static str, Member)>);

impl Members {
    fn new(fields: &'static [Method], methods: &[&'static [Method]]) -> Self {
        let mut members = Self::default();
        members.add(fields, methods);
        members
    }

    fn add(&mut self, fields: &'static [Method], methods: &[&'static [Method]]) {
        for method in fields {
            let overload = Overload { method, parameters: Vec::new(), rest: None };
            *self.entry(method.name) = Member { is_field: true, overloads: vec![overload] };
        }
        for method in methods.iter().copied().flatten() {
            let signature = parse_type(&Source::new(method.name, method.signature));
            let signature = signature.unwrap_or_else(|error| panic!("a signature is malformed: {error}"));
            self.entry(method.name).add(method, &signature);
        }
    }

    fn entry(&mut self, name: &'static str) -> &mut Member {
        let position = self.0.iter().position(|(known, _)| *known == name).unwrap_or_else(|| {
            self.0.push((name, Member::default()));
            self.0.len() - 1
        });
        &mut self.0[position].1
    }

    /// Values point at members, and may outlive any borrow of the library.
    fn leak(self) -> &'static Self {
        Box::leak(Box::new(self))
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Member> {
        self.0.iter().find(|(known, _)| *known == name).map(|(_, member)| member)
    }
}

/// A field, or all the overloads of a method.
#[derive(Debug, Default)]
pub(crate) struct Member {
    pub(crate) is_field: bool,
    overloads: Vec<Overload>,
}

impl Member {
    fn add(&mut self, method: &'static Method, signature: &TypeExpr) {
        match &signature.kind {
            TypeKind::Intersection(signatures) => signatures.iter().for_each(|signature| self.add(method, signature)),
            TypeKind::Function(function) => self.overloads.push(Overload {
                method,
                parameters: function.parameters.iter().map(Parameter::new).collect(),
                rest: function.rest.as_ref().map(Parameter::new),
            }),
            _ => panic!("the signature of `{}` is not that of a function", method.name),
        }
    }

    pub(crate) fn is_addition(&self) -> bool {
        self.overloads.iter().all(|overload| overload.method.is_addition())
    }

    pub(crate) fn arity(&self) -> Arity {
        let arities = self.overloads.iter().map(Overload::arity);
        arities.reduce(Arity::or).unwrap_or(Arity::Exactly(0))
    }

    /// The overload that takes `arguments`. A method without overloads reports wrong types itself, by parameter.
    pub(crate) fn choose(&self, name: &str, arguments: &[Value]) -> Result<&Overload> {
        let candidates = || self.overloads.iter().filter(|overload| overload.arity().accepts(arguments.len()));
        let first = candidates().next().ok_or_else(|| Failure::arity(self.arity(), arguments.len()))?;
        if self.overloads.len() == 1 {
            return Ok(first);
        }
        candidates().find(|overload| overload.fits(arguments)).ok_or_else(|| {
            let expected: Vec<_> = candidates().map(Overload::expected).collect();
            let received: Vec<_> = arguments.iter().map(type_name).collect();
            let (expected, received) = (expected.join(" | "), received.join(", "));
            let name = if name == Method::APPLY { "apply" } else { name };
            let message = format!("expected arguments to `{name}` of type {expected}, received ({received})");
            Failure::new("invalid_argument", message)
        })
    }
}

#[derive(Debug)]
pub(crate) struct Overload {
    pub(crate) method: &'static Method,
    pub(crate) parameters: Vec<Parameter>,
    pub(crate) rest: Option<Parameter>,
}

impl Overload {
    fn arity(&self) -> Arity {
        Arity::new(self.parameters.len(), self.rest.is_some())
    }

    fn fits(&self, arguments: &[Value]) -> bool {
        self.parameters.iter().zip(arguments).all(|(parameter, argument)| (parameter.fits)(argument))
    }

    fn expected(&self) -> String {
        let types: Vec<_> = self.parameters.iter().map(|parameter| parameter.expected).collect();
        format!("({})", types.join(", "))
    }
}

#[derive(Debug)]
pub(crate) struct Parameter {
    pub(crate) name: Box<str>,
    /// What can be seen of its static type at run time.
    expected: &'static str,
    fits: fn(&Value) -> bool,
}

impl Parameter {
    fn new(parameter: &ParameterType) -> Self {
        let (expected, fits): (_, fn(&Value) -> bool) = match &parameter.value.kind {
            TypeKind::Function(_) => ("Function", |value| Kind::of(value) == Kind::Function),
            TypeKind::Tuple(_) => ("Array<Any>", |value| Kind::of(value) == Kind::Array),
            TypeKind::Named(name, _) => match &*name.text {
                "Array" => ("Array<Any>", |value| Kind::of(value) == Kind::Array),
                "Set" => ("Set<Any>", |value| Kind::of(value) == Kind::Set),
                "String" => ("String", |value| Kind::of(value) == Kind::String),
                "Boolean" => ("Boolean", |value| Kind::of(value) == Kind::Boolean),
                "Time" => ("Time", |value| Kind::of(value) == Kind::Time),
                "Date" => ("Date", |value| Kind::of(value) == Kind::Date),
                "Number" => ("Number", |value| f64::from_value(value).is_some()),
                "ID" => ("ID", |value| Id::from_value(value).is_some()),
                _ => ("Any", |_| true),
            },
            _ => ("Any", |_| true),
        };
        Self { name: parameter.name.as_ref().map_or("", |name| &name.text).into(), expected, fits }
    }
}
