//! Migrations as a collection's definition keeps them: `{ version, edits: [[kind, parts...], ...] }`.
//!
//! A path is an array of names, and a target is `[path, type, backfill]`.

use dunlin_kv::Timestamp;

use super::Migration;
use super::edit::{Edit, Target};
use crate::types::Names;
use crate::{FieldType, Object, Path, Step, Value};

impl Migration {
    /// The migration with these `edits` that the present transaction commits.
    pub(super) fn encode(edits: &[Edit], names: Names<'_>) -> Value {
        let edits = edits.iter().map(|edit| encode_edit(edit, names)).collect();
        Object::from_iter([("version", Value::from(Timestamp::PENDING)), ("edits", edits)]).into()
    }

    pub(crate) fn decode(stored: &Value) -> Option<Self> {
        let stored = stored.as_object()?;
        let edits = stored.get("edits")?.as_array()?.iter().map(decode_edit).collect::<Option<_>>()?;
        Some(Self { version: stored.get("version")?.as_timestamp()?, edits })
    }
}

fn encode_edit(edit: &Edit, names: Names<'_>) -> Value {
    let path = |path: &Path| -> Value {
        path.0
            .iter()
            .filter_map(|step| if let Step::Field(name) = step { Some(name.clone().into()) } else { None })
            .collect()
    };
    let target = |target: &Target| -> Value {
        vec![path(&target.path), target.field_type.encode(names), target.backfill.clone()].into()
    };
    Value::from(match edit {
        Edit::Add(added) => vec!["add".into(), target(added)],
        Edit::Drop(dropped) => vec!["drop".into(), path(dropped)],
        Edit::Move { from, to } => vec!["move".into(), path(from), path(to)],
        Edit::Split { from, to } => vec!["split".into(), path(from), to.iter().map(target).collect()],
        Edit::MoveConflicts(into) => vec!["move_conflicts".into(), path(into)],
        Edit::MoveWildcard { into, keep } => {
            vec!["move_wildcard".into(), path(into), keep.iter().cloned().map(Value::from).collect()]
        }
    })
}

fn decode_edit(stored: &Value) -> Option<Edit> {
    let texts = |list: &Value| list.as_array()?.iter().map(|name| name.as_text().cloned()).collect::<Option<Vec<_>>>();
    let path = |path: &Value| Some(Path(texts(path)?.into_iter().map(Step::Field).collect()));
    let target = |target: &Value| {
        let [place, field_type, backfill] = target.as_array()? else { return None };
        Some(Target { path: path(place)?, field_type: FieldType::decode(field_type)?, backfill: backfill.clone() })
    };
    let (kind, parts) = stored.as_array()?.split_first()?;
    Some(match (kind.as_str()?, parts) {
        ("add", [added]) => Edit::Add(target(added)?),
        ("drop", [dropped]) => Edit::Drop(path(dropped)?),
        ("move", [from, to]) => Edit::Move { from: path(from)?, to: path(to)? },
        ("split", [from, to]) => {
            Edit::Split { from: path(from)?, to: to.as_array()?.iter().map(target).collect::<Option<_>>()? }
        }
        ("move_conflicts", [into]) => Edit::MoveConflicts(path(into)?),
        ("move_wildcard", [into, keep]) => Edit::MoveWildcard { into: path(into)?, keep: texts(keep)? },
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::encoding::Writer;
    use crate::{CollectionId, FieldDefinition, ObjectType};

    /// Stored data depends on these bytes. If this fails, the change needs a new kind of edit, not new bytes.
    #[test]
    fn migrations_match_their_golden_bytes() {
        let home = FieldDefinition { name: "home".into(), field_type: FieldType::Ref("Dock".into()), default: None };
        let field_type = FieldType::Union(vec![
            FieldType::Array(Box::new(FieldType::Literal(1.into()))),
            FieldType::Tuple(vec![FieldType::Named("UUID".into())]),
            FieldType::Object(ObjectType { fields: vec![home], ..ObjectType::open() }),
        ]);
        let target = |field_type| Target { path: "b".into(), field_type, backfill: Value::Null };
        let edits = [
            Edit::Add(target(field_type)),
            Edit::Drop(Path::from("a").field("b")),
            Edit::Move { from: "a".into(), to: "b".into() },
            Edit::Split { from: "a".into(), to: vec![target(FieldType::Int)] },
            Edit::MoveConflicts("c".into()),
            Edit::MoveWildcard { into: "c".into(), keep: vec!["c".into()] },
        ];
        let stored = Migration::encode(&edits, &|name| (name == "Dock").then_some(CollectionId(1024)));
        assert_eq!(Migration::encode(&Migration::decode(&stored).unwrap().edits, &crate::types::pinned), stored);

        let mut writer = Writer::default();
        writer.value(&stored).unwrap();
        assert_eq!(writer.bytes.escape_ascii().to_string(), include_str!("golden.txt").trim_end());
    }
}
