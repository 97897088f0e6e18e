//! Checks all the code in a schema before a change to it commits.
//!
//! Every definition is checked, not only those that changed: dropping a field can break a function that nobody touched.

use std::ops::Range;
use std::sync::Arc;

use dunlin_model::{
    Code, Collection, CollectionId, Dialect, Error, Item, Path, Result, Schema, SchemaChange, SchemaHook,
    SchemaProblem, Step, Transaction, Value,
};
use dunlin_syntax::{Diagnostic, Lambda, Source, is_identifier, parse_field_type, parse_lambda, quote};
use dunlin_types::{Purpose, Signature, check_stored};
use dunlin_v10_runtime::parse_code;

use super::catalog::{Catalog, field_signature};
use super::signatures;

/// No more definitions are looked at once this many problems are known.
const MAX_PROBLEMS: usize = 100;

pub(crate) struct SchemaCheck;

impl SchemaHook for SchemaCheck {
    fn run(&self, transaction: &mut Transaction, _: &SchemaChange) -> Result<()> {
        if !transaction.is_typechecked() {
            return Ok(());
        }
        let (schema, mut problems) = (transaction.schema().clone(), Vec::new());
        for item in schema.items() {
            if problems.len() < MAX_PROBLEMS {
                ItemCheck { transaction, schema: &schema, item, problems: &mut problems }.run()?;
            }
        }
        if problems.is_empty() { Ok(()) } else { Err(Error::InvalidSchema(problems)) }
    }
}

struct ItemCheck<'a> {
    transaction: &'a mut Transaction,
    schema: &'a Schema,
    item: &'a Item,
    problems: &'a mut Vec<SchemaProblem>,
}

impl ItemCheck<'_> {
    fn run(&mut self) -> Result<()> {
        let (schema, item) = (self.schema, self.item);
        let kind = item.reference.collection;
        if let Some(collection) = schema.lookup(item.name()).filter(|_| kind == CollectionId::COLLECTION) {
            return self.collection(collection);
        }
        if let Some(function) = schema.function(item.name()).filter(|_| kind == CollectionId::FUNCTION) {
            return self.code(&path(&["body"]), &function.body, function.signature.as_deref(), Purpose::Function);
        }
        item.code.iter().try_for_each(|(path, predicate)| self.code(path, predicate, None, Purpose::Other))
    }

    fn collection(&mut self, collection: &Collection) -> Result<()> {
        for field in &collection.document_type.fields {
            if let Some(default) = &field.default {
                let signature = field_signature(self.item, &field.name);
                self.code(&path(&["fields", &field.name, "default"]), default, signature, Purpose::Other)?;
            }
        }
        for field in &collection.computed_fields {
            let is_indexed = collection.indexed_computed_fields().any(|(_, indexed)| indexed.name == field.name);
            let purpose = Purpose::ComputedField { collection: &collection.name, is_indexed };
            let place = path(&["computed_fields", &field.name, "body"]);
            self.code(&place, &field.body, field.signature.as_deref(), purpose)?;
        }
        for index in &collection.indexes {
            let place = path(&["indexes", &index.name]);
            index
                .terms
                .iter()
                .chain(&index.values)
                .for_each(|field| self.indexed_field(collection, &place, &field.path));
        }
        self.constraints(collection)
    }

    fn constraints(&mut self, collection: &Collection) -> Result<()> {
        let constraints = self.item.fields.get("constraints").and_then(Value::as_array).unwrap_or_default();
        let mut checks = collection.checks.iter();
        for (position, constraint) in constraints.iter().enumerate() {
            let mut place = Path(vec![Step::Field("constraints".into()), Step::Index(position)]);
            if let Some(fields) = member(constraint, "unique").and_then(Value::as_array) {
                let fields =
                    fields.iter().filter_map(|field| Path::parse(member(field, "field").unwrap_or(field).as_str()?));
                fields.for_each(|field| self.indexed_field(collection, &place, &field));
            } else if let Some(check) = checks.next() {
                place.0.extend(path(&["check", "body"]).0);
                self.code(&place, &check.body, None, Purpose::Check(&collection.name))?;
            }
        }
        Ok(())
    }

    /// Reports an index or a unique constraint at `place` if no document can have its `field`.
    fn indexed_field(&mut self, collection: &Collection, place: &Path, field: &Path) {
        if field.first_field() == Some("data") {
            return;
        }
        let steps = field.0.iter().map(|step| match step {
            Step::Field(name) if is_identifier(name) => format!("?.{name}"),
            Step::Field(name) => format!("?.[{}]", quote(name)),
            Step::Index(index) => format!("?.[{index}]"),
        });
        let Ok(reader) = parse_lambda(&Source::new("*field*", format!("doc => doc{}", steps.collect::<String>())))
        else {
            return;
        };
        let purpose = Purpose::ComputedField { collection: &collection.name, is_indexed: false };
        for error in self.errors(&reader, None, purpose) {
            self.report(place.clone(), None, error.message);
        }
    }

    fn errors(&self, body: &Arc<Lambda>, signature: Option<&Signature>, purpose: Purpose<'_>) -> Vec<Diagnostic> {
        let mut catalog = Catalog { schema: self.schema, is_typechecked: true };
        check_stored(body, signature, purpose, signatures::library(), &mut catalog)
    }

    /// Checks the code at `place`. Its signature, if it has one, is stored beside it.
    fn code(&mut self, place: &Path, code: &Code, signature: Option<&str>, purpose: Purpose<'_>) -> Result<()> {
        self.transaction.charge(1)?;
        if code.dialect() == Dialect::V4 {
            return Ok(());
        }
        let signature = signature.and_then(|text| {
            let source = Source::new("*signature*", text);
            Some(Signature { written: parse_field_type(&source).ok()?.value, source })
        });
        let errors =
            parse_code(code).map_or_else(|error| vec![error], |body| self.errors(&body, signature.as_ref(), purpose));
        for error in errors {
            let mut place = place.clone();
            if signature.as_ref().is_some_and(|signature| signature.source == error.source) {
                place.0.pop();
                place.0.push(Step::Field("signature".into()));
            }
            self.report(place, Some(error.span.start as usize..error.span.end as usize), error.message);
        }
        Ok(())
    }

    fn report(&mut self, path: Path, span: Option<Range<usize>>, message: String) {
        self.problems.push(SchemaProblem { item: Some(self.item.reference.clone()), path, span, message, hint: None });
    }
}

fn member<'a>(object: &'a Value, name: &str) -> Option<&'a Value> {
    object.as_object()?.get(name)
}

fn path(fields: &[&str]) -> Path {
    Path(fields.iter().map(|name| Step::Field((*name).into())).collect())
}
