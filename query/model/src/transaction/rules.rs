//! The rules that a user collection sets for its documents: defaults, types and checks.

use super::{Change, Transaction};
use crate::encoding::value::normalize;
use crate::{
    Code, Collection, ConstraintFailure, Error, FieldType, Limit, Object, ObjectType, Path, Reference, Result, Step,
    Value,
};

impl Transaction {
    /// Stores a change to a user document, or nothing if it breaks a rule.
    pub(crate) fn store_checked(&mut self, mut change: Change) -> Result<()> {
        let collection = change.collection.clone();
        let Some((header, _)) = &mut change.new else { return self.store(&collection, change.id, None) };
        header.migration = collection.migration_version();
        self.check_type(&change)?;
        if collection.checks.is_empty() {
            return self.store(&collection, change.id, change.new);
        }
        // A check sees the database as the write leaves it.
        self.atomically(|this| {
            this.store(&collection, change.id, change.new.clone())?;
            change.check(this.failed_checks(&collection, change.id)?)
        })
    }

    /// Fails unless the collection's type admits the new version.
    pub(crate) fn check_type(&self, change: &Change) -> Result<()> {
        let (document_type, names) = (&change.collection.document_type, |name: &str| self.schema.referent(name));
        match &change.new {
            Some((_, fields)) if !document_type.is_open() && !document_type.admits(fields, &names) => {
                // That a value cannot be stored at all is the more useful thing to hear.
                normalize(&fields.clone().into())?;
                change.check(document_type.failures(fields, &names))
            }
            _ => Ok(()),
        }
    }

    fn failed_checks(&mut self, collection: &Collection, id: i64) -> Result<Vec<ConstraintFailure>> {
        let mut failures = Vec::new();
        for check in &collection.checks {
            let name = &check.name;
            let message =
                match *self.run(&check.body, &[Reference::new(collection.id, id).into()], Limit::CHECK)?.plain() {
                    Value::Boolean(true) => continue,
                    Value::Boolean(false) | Value::Null => format!("Document failed check constraint `{name}`"),
                    _ => format!("Error evaluating check constraint `{name}`: function returned a non-boolean value"),
                };
            failures.push(ConstraintFailure { paths: Vec::new(), message });
        }
        Ok(failures)
    }

    /// Turns the objects that spell references into references. Predicates must see the result, so this comes first.
    pub(super) fn take_references(&self, change: &mut Change) {
        if let Some((_, fields)) = change.new.as_mut().filter(|_| change.collection.has_references) {
            let names = |name: &str| self.schema.referent(name);
            *fields = change.collection.document_type.with_references(std::mem::take(fields), &names);
        }
    }

    /// Fills in the fields that a create or a replace has left out. An explicit null stays.
    pub(super) fn add_defaults(&mut self, change: &mut Change) -> Result<()> {
        let (document_type, mut failures) = (&change.collection.document_type, Vec::new());
        if let Some((_, fields)) = &mut change.new {
            self.fill_object(document_type, &Path::default(), fields, &mut failures)?;
        }
        self.take_references(change);
        change.check(failures)
    }

    fn fill_object(
        &mut self,
        object_type: &ObjectType,
        path: &Path,
        fields: &mut Object,
        failures: &mut Vec<ConstraintFailure>,
    ) -> Result<()> {
        for field in &object_type.fields {
            let mut fill = |value| self.fill(&field.field_type, &path.field(&field.name), value, failures);
            let value = match (fields.get(&field.name), &field.default, &field.field_type) {
                (Some(value), _, FieldType::Object(_) | FieldType::Array(_)) => fill(value)?,
                (None, None, FieldType::Object(_)) => fill(&Object::new().into())?,
                (None, Some(default), _) => self.default_value(default, path.field(&field.name), failures)?,
                _ => continue,
            };
            fields.insert(field.name.clone(), value);
        }
        Ok(())
    }

    fn fill(
        &mut self,
        field_type: &FieldType,
        path: &Path,
        value: &Value,
        failures: &mut Vec<ConstraintFailure>,
    ) -> Result<Value> {
        match (field_type, value) {
            (FieldType::Object(object_type), Value::Object(fields)) => {
                let mut fields = fields.clone();
                self.fill_object(object_type, path, &mut fields, failures)?;
                Ok(fields.into())
            }
            (FieldType::Array(element), Value::Array(values))
                if matches!(**element, FieldType::Object(_) | FieldType::Array(_)) =>
            {
                let values = values.iter().enumerate();
                values
                    .map(|(index, value)| self.fill(element, &path.join(Step::Index(index)), value, failures))
                    .collect()
            }
            _ => Ok(value.clone()),
        }
    }

    /// The value of the default of the field at `path`. If there is none, it is null and `failures` says why.
    pub(crate) fn default_value(
        &mut self,
        default: &Code,
        path: Path,
        failures: &mut Vec<ConstraintFailure>,
    ) -> Result<Value> {
        let reason = match self.run(default, &[], Limit::DEFAULT).map(|value| (normalize(&value), value)) {
            Ok((Ok(value), _)) => return Ok(value),
            Err(stop @ Error::Stopped(_)) | Ok((Err(stop @ Error::Stopped(_)), _)) => return Err(stop),
            Ok((Err(_), value)) => format!("Value has type {}, which cannot be persisted", value.type_name()),
            Err(error) => format!("error: {error}"),
        };
        failures.push(ConstraintFailure::at(path, format!("Default field evaluation failed.\n{reason}")));
        Ok(Value::Null)
    }
}
