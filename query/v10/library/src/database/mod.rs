//! The part of the library that reaches the database: sets, collections, documents and the global functions.

mod access;
mod additions;
mod collection;
mod document;
mod events;
mod function;
mod global;
mod index;
mod set;
mod set_read;

use dunlin_v10_runtime::Tables;

pub(crate) use additions::ARRAY_METHODS;

/// The queries that prepare an empty database for the examples of this module, to be run one by one.
pub const EXAMPLE_SETUP: &[&str] = &[
    "Collection.create({
  name: 'Plant',
  indexes: { byBed: { terms: [{ field: '.bed' }], values: [{ field: '.height' }] } }
})",
    "Plant.create({ id: '1', name: 'sage', bed: 'north', height: 40 })
Plant.create({ id: '2', name: 'dill', bed: 'south', height: 90 })
Plant.create({ id: '3', name: 'chive', bed: 'north', height: 25 })",
    "Key.definition.update({ indexes: { byLabel: { terms: [{ field: '.data.label' }] } } })",
    "Function.create({ name: 'inches', body: 'cm => cm / 2.54' })",
];

pub(crate) fn register(tables: &mut Tables) {
    tables.prototypes.extend([&set::PROTOTYPE, &set::CURSOR_PROTOTYPE, &events::PROTOTYPE, &function::PROTOTYPE]);
    tables.modules.extend([
        &set::MODULE,
        &set::CURSOR_MODULE,
        &document::MODULE,
        &global::QUERY,
        &global::NAMESPACE,
        &function::SCHEMA,
    ]);
    tables.functions.push(global::FUNCTIONS);
    tables.collections.extend(&collection::COLLECTIONS);
}
