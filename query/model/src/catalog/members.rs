//! The parts of a collection's definition that hold code or types: fields, computed fields, checks and migrations.

use super::shape::{Field, Shape};
use super::{Fields, code_failures, names};
use crate::migration::Statement;
use crate::{
    Code, CodeKind, ConstraintFailure, FieldDefinition, FieldType, Language, MAX_TYPE_DEPTH, Object, ObjectType, Path,
    Step, Text, Transaction, Value, is_reserved_field,
};

/// The most fields, computed fields, checks or migration statements in a collection.
const MAX_MEMBERS: usize = 4096;

pub(super) const FIELDS: Field = Field::optional("fields", Shape::Map(&FIELD)).with(field_names);

pub(super) const COMPUTED_FIELDS: Field = Field::optional("computed_fields", Shape::Map(&COMPUTED)).with(field_names);

pub(super) const MIGRATIONS: Field = Field::optional("migrations", Shape::Array(&STATEMENT)).with(statement_kinds);

pub(super) const CHECK: Shape = Shape::Record(&[Field::required("name", Shape::String).with(names::check_local), BODY]);

const BODY: Field = Field::required("body", Shape::String);

const FIELD: Shape =
    Shape::Record(&[Field::required("signature", Shape::String), Field::optional("default", Shape::String)]);

const COMPUTED: Shape = Shape::Record(&[BODY, Field::optional("signature", Shape::String)]);

const STATEMENT: Shape = Shape::Record(&[
    Field::optional("backfill", Shape::Record(&[path("field"), Field::required("value", Shape::String)])),
    Field::optional("drop", Shape::Record(&[path("field")])),
    Field::optional(
        "split",
        Shape::Record(&[path("field"), Field::required("to", Shape::Array(&Shape::String)).with(check_paths)]),
    ),
    Field::optional("move", Shape::Record(&[path("field"), path("to")])),
    Field::optional("add", Shape::Record(&[path("field")])),
    Field::optional("move_conflicts", Shape::Record(&[path("into")])),
    Field::optional("move_wildcard", Shape::Record(&[path("into")])),
    Field::optional("add_wildcard", Shape::Record(&[])),
]);

/// A field that is worked out from its document on each read.
#[derive(Debug)]
pub struct ComputedField {
    /// Its name.
    pub name: Text,
    /// A function of the document.
    pub body: Code,
    /// Its declared type.
    pub signature: Option<Text>,
}

/// A condition that each written document must meet.
#[derive(Debug)]
pub struct Check {
    /// What a failure calls it.
    pub name: Text,
    /// A function of the document.
    pub body: Code,
}

const fn path(name: &'static str) -> Field {
    Field::required(name, Shape::String).with(check_path)
}

/// The type of the documents, or the first signature that cannot be read.
pub(super) fn document_type(language: &dyn Language, definition: &Object) -> Result<ObjectType, ConstraintFailure> {
    let parse = |path: Path, signature: &str| match language.parse_type(signature) {
        Ok(parsed) if parsed.depth() <= MAX_TYPE_DEPTH => Ok(parsed),
        Ok(_) => Err(ConstraintFailure::at(path, format!("Types may nest only {MAX_TYPE_DEPTH} levels deep."))),
        Err(reason) => Err(ConstraintFailure::at(path, reason)),
    };
    let collection = definition.text("name").cloned().unwrap_or_default();
    let fields = members(definition, "fields").map(|(name, field)| {
        let signature = field.text("signature").map_or("", Text::as_str);
        let code = |text: &Text| Code::new(text.clone(), CodeKind::Expression, format!("*field:{collection}:{name}*"));
        let field_type = parse(Path::from("fields").field(name).field("signature"), signature)?;
        Ok(FieldDefinition { name: name.clone(), field_type, default: field.text("default").map(code) })
    });
    let fields = fields.collect::<Result<Vec<_>, _>>()?;
    let wildcard = match definition.text("wildcard") {
        Some(signature) if signature.trim() != "Any" => Some(parse("wildcard".into(), signature)?),
        declared => (declared.is_some() || fields.is_empty()).then_some(FieldType::Any),
    };
    Ok(ObjectType { fields, wildcard: wildcard.map(Box::new) })
}

pub(super) fn computed_fields(definition: &Object) -> Vec<ComputedField> {
    let collection = definition.text("name").cloned().unwrap_or_default();
    let fields = members(definition, "computed_fields").filter_map(|(name, field)| {
        let body =
            Code::new(field.text("body")?.clone(), CodeKind::UNARY, format!("*computed_field:{collection}:{name}*"));
        Some(ComputedField { name: name.clone(), body, signature: field.text("signature").cloned() })
    });
    fields.collect()
}

pub(super) fn checks(definition: &Object) -> impl Iterator<Item = Check> {
    definition.list("constraints").iter().filter_map(|constraint| {
        let check = constraint.as_object()?.object("check")?;
        let name = check.text("name")?.clone();
        let body = Code::new(check.text("body")?.clone(), CodeKind::UNARY, format!("*check_constraint:{name}*"));
        Some(Check { name, body })
    })
}

/// What is wrong with the members of a definition that has the right shape.
pub(super) fn failures(transaction: &Transaction, definition: &Object) -> Vec<ConstraintFailure> {
    let count = |name| definition.list(name).len() + definition.object(name).map_or(0, Object::len);
    let lists = ["fields", "computed_fields", "constraints", "migrations"];
    if let Some(name) = lists.into_iter().find(|name| count(name) > MAX_MEMBERS) {
        return vec![ConstraintFailure::at(name, format!("A collection may have {MAX_MEMBERS} of these."))];
    }
    let mut failures = code_failures(transaction, code(definition));
    failures.extend(document_type(transaction.shared.language(), definition).err());

    let checks: Vec<_> = checks(definition).map(|check| check.name).collect();
    for (position, name) in checks.iter().enumerate() {
        if checks[..position].iter().filter(|&earlier| earlier == name).count() == 1 {
            failures.push(ConstraintFailure::at("constraints", format!("Duplicate check constraint name '{name}'")));
        }
    }
    for (name, _) in members(definition, "computed_fields") {
        if definition.object("fields").is_some_and(|fields| fields.contains_key(name)) {
            let message = format!("Computed field '{name}' collides with a defined field");
            failures.push(ConstraintFailure::at("computed_fields", message));
        }
    }
    failures
}

/// All the code in a definition, each piece with its place.
fn code(definition: &Object) -> Vec<(Path, Code)> {
    let mut code = Vec::new();
    let mut add = |parent: Path, fields: Option<&Object>, name: &str, kind| {
        let text = fields.and_then(|fields| fields.text(name));
        code.extend(text.map(|text| (parent.field(name), Code::new(text.clone(), kind, format!("*{name}*")))));
    };
    for (name, field) in members(definition, "fields") {
        add(Path::from("fields").field(name), Some(field), "default", CodeKind::Expression);
    }
    for (name, field) in members(definition, "computed_fields") {
        add(Path::from("computed_fields").field(name), Some(field), "body", CodeKind::UNARY);
        add(Path::from("computed_fields").field(name), Some(field), "signature", CodeKind::Signature);
    }
    for (list, member, name, kind) in
        [("constraints", "check", "body", CodeKind::UNARY), ("migrations", "backfill", "value", CodeKind::Expression)]
    {
        for (position, entry) in definition.list(list).iter().enumerate() {
            let path = Path::from(list).join(Step::Index(position)).field(member);
            add(path, entry.as_object().and_then(|entry| entry.object(member)), name, kind);
        }
    }
    code
}

fn members<'a>(definition: &'a Object, name: &str) -> impl Iterator<Item = (&'a Text, &'a Object)> + use<'a> {
    definition.object(name).into_iter().flatten().filter_map(|(name, member)| Some((name, member.as_object()?)))
}

fn field_names(fields: &Value) -> Option<String> {
    fields.as_object()?.keys().find_map(|name| names::check_member(name, is_reserved_field(name)))
}

fn statement_kinds(statements: &Value) -> Option<String> {
    let is_single = |statement: &Value| statement.as_object().is_some_and(|statement| statement.len() == 1);
    (!statements.as_array()?.iter().all(is_single))
        .then(|| "Each migration must hold exactly one statement.".to_owned())
}

fn check_path(path: &Value) -> Option<String> {
    let text = path.as_str()?;
    Statement::parse_path(path).is_none().then(|| format!("Value `{text}` is not a valid FQL path expression."))
}

fn check_paths(paths: &Value) -> Option<String> {
    paths.as_array()?.iter().find_map(check_path)
}
