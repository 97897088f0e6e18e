//! From a changed definition to the migration that it calls for.

use super::edit::{Edit, Target};
use super::outline::Outline;
use super::rewind::{Fill, rewind, statement_path};
use super::{Migration, Statement, compare, problem};
use crate::encoding::value::normalize;
use crate::{Collection, Error, Limit, Result, Role, Schema, Transaction, Value};

/// The migration, in its stored form, that takes the documents of `live` to the type of `new`, if they need one.
///
/// `live` is `None` if there are no documents. The statements must then only make sense together. `before` is the
/// schema that `live` belongs to.
pub(crate) fn plan(
    transaction: &mut Transaction,
    before: &Schema,
    live: Option<&Collection>,
    new: &Collection,
) -> Result<Option<Value>> {
    let schema = transaction.schema.clone();
    let first = live.map_or(0, |live| Statement::first_new(&live.statements, &new.statements));
    let (start, edits) = rewind(Outline::of(new), &new.statements, first).map_err(Error::InvalidSchema)?;
    let names = |name: &str| schema.referent(name).or_else(|| before.referent(name));
    let problems = live.map(|live| compare::differences(live, &start, &names)).unwrap_or_default();
    if !problems.is_empty() {
        return Err(Error::InvalidSchema(problems));
    }
    let edits = edits.into_iter().map(|edit| evaluate(transaction, edit)).collect::<Result<Vec<_>>>()?;
    Ok((live.is_some() && !edits.is_empty()).then(|| Migration::encode(&edits, &names)))
}

fn evaluate(transaction: &mut Transaction, edit: Edit<Fill>) -> Result<Edit> {
    Ok(match edit {
        Edit::Add(target) => Edit::Add(fill(transaction, target)?),
        Edit::Drop(path) => Edit::Drop(path),
        Edit::Move { from, to } => Edit::Move { from, to },
        Edit::Split { from, to } => {
            Edit::Split { from, to: to.into_iter().map(|target| fill(transaction, target)).collect::<Result<_>>()? }
        }
        Edit::MoveConflicts(into) => Edit::MoveConflicts(into),
        Edit::MoveWildcard { into, keep } => Edit::MoveWildcard { into, keep },
    })
}

/// A backfill is evaluated once, so every document gets the same value.
fn fill(transaction: &mut Transaction, Target { path, field_type, backfill }: Target<Fill>) -> Result<Target> {
    let Some((position, code)) = backfill else { return Ok(Target { path, field_type, backfill: Value::Null }) };
    let refuse = |reason: String| {
        let message = format!("Failed to convert backfill value. {reason}");
        Error::InvalidSchema(vec![problem(statement_path(position), message, None)])
    };
    // A rehearsal makes anyone who may read the schema an admin, and a backfill must not see more than they can.
    let role = if transaction.role() == Role::Admin { Role::ServerReadOnly } else { transaction.role() };
    let backfill =
        match transaction.acting_as(role, |it| it.run(&code, &[], Limit::BACKFILL)).and_then(|value| normalize(&value))
        {
            Ok(value) => value.at_commit_time(transaction.snapshot_time().into()),
            Err(stop @ Error::Stopped(_)) => return Err(stop),
            Err(error) => return Err(refuse(format!("{path}: {error}"))),
        };
    match field_type.failures(&path, &backfill, &|name| transaction.schema.referent(name)).first() {
        Some(failure) => Err(refuse(failure.to_string())),
        None => Ok(Target { path, field_type, backfill }),
    }
}
