//! The methods of documents.

use dunlin_model::{Object, Reference, Transaction, Value, WriteMode};
use dunlin_v10_runtime::{Call, Document, Effect, Example, Kind, Method, Module, Result};

pub(super) static MODULE: Module = Module {
    name: "Doc",
    doc: "`x isa Doc` holds for a document of any collection, whether or not it exists.",
    contains: |value| Kind::of(value) == Kind::Document,
    fields: &[],
    methods: &[&[Method {
        name: "createdAt",
        signature: "(doc: { ts: Time, *: Any }) => Time",
        doc: "Dunlin addition. When `doc` was created. Updates leave it as it is, and it needs no history.",
        example: Example { query: "Doc.createdAt(Plant.byId('1')!) == Plant.byId('1')!.ts", result: "true" },
        body: |call| {
            let document = call.argument("doc")?;
            call.check_effect("createdAt", Effect::Read)?;
            call.created_at(&document)
        },
    }]],
};

pub(super) static METHODS: &[Method] = &[
    Method {
        name: "delete",
        signature: "() => Null",
        doc: "Deletes the document. What it returns is a missing document, which equals null.",
        example: Example { query: "Plant.byId('1')!.delete() == null", result: "true" },
        body: delete,
    },
    Method {
        name: "exists",
        signature: "() => Boolean",
        doc: "Whether the document exists and may be read.",
        example: Example { query: "Plant.byId('9').exists()", result: "false" },
        body: exists,
    },
    Method {
        name: "replace",
        signature: "(data: { *: Any }) => A",
        doc: "Sets the fields to `data`, and removes all others.",
        example: Example {
            query: "Plant.byId('1')!.replace({ name: 'rue' }) { name, height }",
            result: "{ name: 'rue', height: null }",
        },
        body: |call| write(call, Transaction::replace, WriteMode::Fields),
    },
    Method {
        name: "update",
        signature: "(data: { *: Any }) => A",
        doc: "Merges `data` into the fields, at every depth of objects. A null removes a field.",
        example: Example {
            query: "Plant.byId('1')!.update({ height: 45 }) { name, height }",
            result: "{ name: 'sage', height: 45 }",
        },
        body: |call| write(call, Transaction::update, WriteMode::Fields),
    },
];

pub(super) static DATA_METHODS: &[Method] = &[
    Method {
        name: "replaceData",
        signature: "(data: { *: Any }) => A",
        doc: "`replace`, with every name in `data` taken as a plain field, even `id` or `ttl`.",
        example: Example { query: "Plant.byId('1')!.replaceData({ ttl: 'long' }).data", result: "{ ttl: 'long' }" },
        body: |call| write(call, Transaction::replace, WriteMode::Data),
    },
    Method {
        name: "updateData",
        signature: "(data: { *: Any }) => A",
        doc: "`update`, with every name in `data` taken as a plain field, even `id` or `ttl`.",
        example: Example { query: "Plant.byId('1')!.updateData({ id: 'S-1' }).data.id", result: "'S-1'" },
        body: |call| write(call, Transaction::update, WriteMode::Data),
    },
];

type Change = fn(&mut Transaction, &Reference, &Object, WriteMode) -> dunlin_model::Result<()>;

fn write(call: &mut Call<'_>, change: Change, mode: WriteMode) -> Result<Value> {
    let (document, data): (Document, _) = (call.receiver()?, call.argument("data")?);
    call.check_effect(call.name().trim_end_matches("Data"), Effect::Write)?;
    call.write(|transaction| change(transaction, document.reference(), data, mode))?;
    Ok(document.into())
}

fn delete(call: &mut Call<'_>) -> Result<Value> {
    let document: Document = call.receiver()?;
    call.check_effect("delete", Effect::Write)?;
    call.write(|transaction| transaction.delete(document.reference()))?;
    Ok(document.deleted().into())
}

fn exists(call: &mut Call<'_>) -> Result<Value> {
    let document = call.receiver()?;
    Ok(call.exists(&document)?.into())
}
