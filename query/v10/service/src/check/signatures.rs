//! Hands the signatures in the library's method tables to the checker.

use std::sync::LazyLock;

use dunlin_model::CollectionId;
use dunlin_syntax::Diagnostic;
use dunlin_types::{Library, Owner, Type};
use dunlin_v10_runtime::{CollectionModule, Method, Module, Tables};

use super::native;

type Added = Result<(), Diagnostic>;

pub(super) fn library() -> &'static Library {
    static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
        let mut library = Library::default();
        let added = add_tables(&mut library, dunlin_v10_library::library().tables());
        added.unwrap_or_else(|error| panic!("a built-in signature is malformed: {error}"));
        library
    });
    &LIBRARY
}

fn add_tables(library: &mut Library, tables: &Tables) -> Added {
    for prototype in &tables.prototypes {
        let name = prototype.self_type.trim_end_matches("<A>");
        // Of all functions, only stored ones have members that a checked query can reach.
        let name = if name == "Function" { "UserFunction" } else { name };
        add_members(library, Owner::Type(name), prototype.fields, prototype.methods)?;
    }
    for module in &tables.modules {
        // A module inside another is a field of that one.
        let inner = module.name.split_once('.').map(|(_, inner)| inner);
        let name = format!("{}Module", inner.unwrap_or(module.name));
        library.add_type(&name);
        if inner.is_none() {
            add_global(library, module.name, &name)?;
        }
        add_members(library, Owner::Type(&name), module.fields, module.methods)?;
    }
    for function in tables.functions.iter().copied().flatten() {
        add_global(library, function.name, function.signature)?;
    }
    for collection in &tables.collections {
        match collection.native {
            Some(id) => add_native_collection(library, id, collection)?,
            None => {
                add_members(library, Owner::Collection, collection.fields, collection.methods)?;
                add_members(library, Owner::Document, &[], collection.document_methods)?;
            }
        }
    }
    add_missing_document(library, "EmptyRef", ("id", "ID"), "Any")?;
    add_missing_document(library, "EmptyNamedRef", ("name", "String"), "Any")
}

fn add_members(library: &mut Library, owner: Owner<'_>, fields: &[Method], methods: &[&[Method]]) -> Added {
    let members = fields.iter().chain(methods.iter().copied().flatten());
    let mut members = members.filter(|member| member.name != Method::COLLECTION_INDEX);
    members.try_for_each(|member| library.add(owner, member.name, member.signature))
}

fn add_global(library: &mut Library, name: &str, signature: &str) -> Added {
    library.add(Owner::Type(&format!("{}Module", Module::NAMESPACE)), name, signature)?;
    library.add(Owner::Global, name, signature)
}

fn add_native_collection(library: &mut Library, id: CollectionId, table: &CollectionModule) -> Added {
    let native::Native { document, fields, created_from } = native::describe(table.name);
    let (module, missing) = (native::module_type(table.name), format!("Null{document}"));
    table.global_names().try_for_each(|name| add_global(library, name, &module))?;

    add_members(library, Owner::Type(&module), table.fields, table.methods)?;
    if let Some(data) = created_from {
        library.replace(Owner::Type(&module), "create", &format!("(data: {data}) => A"))?;
    }

    add_members(library, Owner::Type(document), &[], table.document_methods)?;
    library.replace(Owner::Type(document), "coll", &module)?;
    library.replace(Owner::Type(document), "exists", "() => true")?;
    library.replace(Owner::Type(document), "delete", &format!("() => {missing}"))?;
    library.replace(Owner::Type(document), Method::INDEX, "(key: String) => Any")?;
    library.add_alias(document, fields)?;

    for owner in [&module, document] {
        library.bind_element(owner, &Type::named(document, []));
    }
    library.add_alias(&missing, "Null")?;
    add_missing_document(library, &missing, if id.is_named() { ("name", "String") } else { ("id", "ID") }, &module)
}

/// What can still be asked of a document that does not exist.
fn add_missing_document(library: &mut Library, name: &str, key: (&str, &str), collection: &str) -> Added {
    let mut members = [key, ("coll", collection), ("exists", "() => false")].into_iter();
    members.try_for_each(|(member, signature)| library.add(Owner::Type(name), member, signature))
}
