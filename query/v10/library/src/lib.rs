//! The standard library of FQL v10.
//!
//! Each method is one entry in a table, with its name, signature, description, example and body. The interpreter
//! calls the body, the type checker reads the signature, the reference prints the rest, and a test runs the example.
//! Entries that share a name are overloads.

mod array;
mod bytes;
mod database;
mod date;
mod math;
mod object;
mod position;
mod scalar;
mod string;
mod time;

use std::sync::LazyLock;

use dunlin_v10_runtime::{Library, Tables};

pub use database::EXAMPLE_SETUP;

/// Every built-in module, method and function.
pub fn library() -> &'static Library {
    static LIBRARY: LazyLock<Library> = LazyLock::new(|| {
        let mut tables = Tables {
            prototypes: vec![
                &array::PROTOTYPE,
                &bytes::PROTOTYPE,
                &date::PROTOTYPE,
                &string::PROTOTYPE,
                &time::PROTOTYPE,
            ],
            modules: vec![
                &array::MODULE,
                &bytes::MODULE,
                &date::MODULE,
                &math::MODULE,
                &object::MODULE,
                &string::MODULE,
                &time::MODULE,
            ],
            functions: Vec::new(),
            collections: Vec::new(),
        };
        tables.prototypes.extend(&scalar::PROTOTYPES);
        tables.modules.extend(&scalar::MODULES);
        database::register(&mut tables);
        Library::new(tables)
    });
    &LIBRARY
}
