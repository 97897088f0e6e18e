//! A small library, and a schema that uses every kind of declaration.

use dunlin_syntax::{Source, TypeExpr, parse_lambda, parse_path, parse_type};
use dunlin_types::{Collection, Definition, FieldDefinition, Index, Library, Owner, Schema, Term};

const SIGNATURES: &[(Owner<'_>, &str, &str)] = &[
    (Owner::Global, "abort", "(value: Any) => Never"),
    (Owner::Global, "now", "() => Time"),
    (Owner::Global, "sum", "(first: Number, ...others: Number) => Number"),
    (Owner::Global, "fromEntries", "(entries: Array<[String, A]>) => { *: A }"),
    (Owner::Global, "twice", "(value: Number) => Number"),
    (Owner::Global, "twice", "(value: String) => String"),
    (Owner::Type("String"), "length", "Number"),
    (Owner::Type("String"), "slice", "(start: Number) => String"),
    (Owner::Type("String"), "slice", "(start: Number, end: Number) => String"),
    (Owner::Type("Number"), "toString", "() => String"),
    (Owner::Type("Array"), "[]", "(index: Number) => A"),
    (Owner::Type("Array"), "map", "(mapper: A => B) => Array<B>"),
    (Owner::Type("Array"), "append", "(element: B) => Array<A | B>"),
    (Owner::Type("Array"), "flatMap", "(mapper: A => Array<B>) => Array<B>"),
    (Owner::Type("Array"), "fold", "(seed: B, reducer: (B, A) => B) => B"),
    (Owner::Type("Array"), "reduce", "(reducer: (A, A) => A) => A | Null"),
    (Owner::Type("Set"), "map", "(mapper: A => B) => Set<B>"),
    (Owner::Type("Set"), "where", "(predicate: A => Boolean | Null) => Set<A>"),
    (Owner::Type("Set"), "first", "() => A | Null"),
    (Owner::Type("EmptyRef"), "id", "ID"),
    (Owner::Collection, "all", "() => Set<A>"),
    (Owner::Collection, "byId", "(id: ID) => Ref<A>"),
];

pub fn library() -> Library {
    let mut library = Library::default();
    for &(owner, name, signature) in SIGNATURES {
        library.add(owner, name, signature).unwrap();
    }
    library
}

pub struct Harbour;

impl Schema for Harbour {
    fn collection(&mut self, name: &str) -> Option<Collection> {
        Some(match name {
            "Dock" => Collection {
                name: "Dock".into(),
                computed_fields: vec![("boats".into(), definition(None, "dock => Boat.byHome(dock)"))],
                document_ttls: true,
                ..Collection::default()
            },
            "Boat" | "Vessel" => Collection {
                name: "Boat".into(),
                fields: vec![
                    field("name", "String", &[]),
                    field("masts", "Int", &[]),
                    field("rig", "'sloop' | 'ketch'", &[&[]]),
                    field("crew", "Array<String>", &[&[]]),
                    field("hull", "{ metres: Number }?", &[]),
                    field("flag", "{ colour: String }", &[&["colour"]]),
                    field("home", "Ref<Dock>?", &[]),
                ],
                computed_fields: vec![
                    ("ropes".into(), definition(Some("Number"), "boat => boat.masts * 3")),
                    ("label".into(), definition(None, "boat => boat.name + '!'")),
                    ("echo".into(), definition(None, "boat => boat.echo")),
                ],
                indexes: vec![
                    index("byHome", &[(".home", false)]),
                    index("byHand", &[(".crew", true), (".flag.colour", false)]),
                ],
                ..Collection::default()
            },
            "Buoy" => Collection {
                name: "Buoy".into(),
                fields: vec![field("depth", "Number", &[])],
                wildcard: Some(written("String")),
                document_ttls: true,
                ..Collection::default()
            },
            _ => return None,
        })
    }

    fn function(&mut self, name: &str) -> Option<Definition> {
        Some(match name {
            "launch" => definition(Some("(masts: Number) => Boat"), "masts => abort(masts)"),
            "same" => definition(Some("(value: T) => T"), "value => value"),
            "fleet" => definition(None, "() => Boat.all()"),
            "countdown" => definition(None, "n => if (n == 0) 'done' else countdown(n - 1)"),
            "broken" => definition(None, "() => secret.length"),
            "opaque" => Definition::default(),
            _ => return None,
        })
    }
}

fn written(text: &str) -> TypeExpr {
    parse_type(&Source::new("*schema*", text)).unwrap()
}

fn field(name: &str, signature: &str, defaults: &[&[&str]]) -> FieldDefinition {
    let defaults = defaults.iter().map(|path| path.iter().map(|&step| step.into()).collect()).collect();
    FieldDefinition { name: name.into(), signature: written(signature), defaults }
}

fn definition(signature: Option<&str>, body: &str) -> Definition {
    Definition { signature: signature.map(written), body: Some(parse_lambda(&Source::new("*schema*", body)).unwrap()) }
}

fn index(name: &str, terms: &[(&str, bool)]) -> Index {
    let term =
        |&(path, multi_value): &(&str, bool)| Term { path: parse_path(&Source::query(path)).unwrap(), multi_value };
    Index { name: name.into(), terms: terms.iter().map(term).collect() }
}
