//! Checks all the code in a schema before a change to it commits.
//!
//! Every definition is checked, not only those that changed: dropping a field can break a function that nobody touched.

use dunlin_model::{
    Code, Collection, CollectionId, Error, Item, Path, Result, Schema, SchemaChange, SchemaHook, SchemaProblem, Step,
    Transaction, Value,
};
use dunlin_syntax::{Source, parse_field_type};
use dunlin_types::{Purpose, Signature, check_stored};
use dunlin_v10_runtime::parse_code;

use super::catalog::{Catalog, field_signature};
use super::signatures;

/// No more definitions are looked at once this many problems are known.
const MAX_PROBLEMS: usize = 100;

/// The fields that every document has.
const METADATA: [&str; 5] = ["id", "coll", "ts", "ttl", "data"];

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
            self.indexed_fields(collection);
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
        let constraints = self.item.fields.get("constraints").and_then(Value::as_array).unwrap_or_default();
        let is_check = |position: &usize| constraints[*position].as_object().is_some_and(|it| it.contains_key("check"));
        for (position, check) in (0..constraints.len()).filter(is_check).zip(&collection.checks) {
            let mut place = path(&["constraints", "check", "body"]);
            place.0.insert(1, Step::Index(position));
            self.code(&place, &check.body, None, Purpose::Check(&collection.name))?;
        }
        Ok(())
    }

    /// Reports the indexes on fields that no document can have.
    fn indexed_fields(&mut self, collection: &Collection) {
        let document_type = &collection.document_type;
        let exists = |name: &str| {
            document_type.wildcard.is_some()
                || METADATA.contains(&name)
                || document_type.fields.iter().any(|field| field.name == name)
                || collection.computed_field(name).is_some()
        };
        for index in &collection.indexes {
            let names = index.terms.iter().chain(&index.values).filter_map(|field| field.path.first_field());
            for name in names.filter(|name| !exists(name)) {
                let message = format!("Type `{}` does not have field `{name}`", collection.name);
                self.report(path(&["indexes", &index.name]), None, message);
            }
        }
    }

    /// Checks the code at `place`. Its signature, if it has one, is stored beside it.
    fn code(&mut self, place: &Path, code: &Code, signature: Option<&str>, purpose: Purpose<'_>) -> Result<()> {
        self.transaction.charge(1)?;
        let signature = signature.and_then(|text| {
            let source = Source::new("*signature*", text);
            Some(Signature { written: parse_field_type(&source).ok()?.value, source })
        });
        let errors = match parse_code(code) {
            Ok(body) => check_stored(
                &body,
                signature.as_ref(),
                purpose,
                signatures::library(),
                &mut Catalog { schema: self.schema, is_typechecked: true },
            ),
            Err(error) => vec![error],
        };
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

    fn report(&mut self, path: Path, span: Option<std::ops::Range<usize>>, message: String) {
        self.problems.push(SchemaProblem { item: Some(self.item.reference.clone()), path, span, message, hint: None });
    }
}

fn path(fields: &[&str]) -> Path {
    Path(fields.iter().map(|name| Step::Field((*name).into())).collect())
}
