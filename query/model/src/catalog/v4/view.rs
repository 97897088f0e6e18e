//! A document as FQL v4 shows it.

use crate::catalog::{Fields, public_fields};
use crate::{CollectionId, Document, Object, Reference, Result, Transaction, Value};

impl Transaction {
    /// Every field that FQL v4 shows of a document from [`Transaction::get`], but `ref` and `ts`.
    pub fn v4_fields(&mut self, document: &Document) -> Result<Object> {
        let reference = document.reference();
        if !reference.collection.is_native() {
            return stored_fields(document);
        }
        let mut fields = renamed(document, document.fields()?);
        match reference.collection {
            CollectionId::FUNCTION => {
                let role = fields.text("role").and_then(|name| self.schema.item(CollectionId::ROLE, name));
                fields.extend(role.map(|role| ("role", role.reference.clone().into())));
            }
            CollectionId::KEY | CollectionId::TOKEN | CollectionId::CREDENTIAL => {
                let Some(stored) = self.guarded(|this| this.live(&reference))? else { return Ok(fields) };
                let stored = stored.fields()?;
                fields.extend(database_of(&stored));
                // A token's hash is left out where its secret is shown.
                if reference.collection != CollectionId::TOKEN || !fields.contains_key("secret") {
                    fields.extend(hash(&stored));
                }
            }
            _ => {}
        }
        Ok(fields)
    }
}

/// [`Transaction::v4_fields`] as far as it follows from the stored version alone, which is what an index may hold.
pub(crate) fn stored_fields(document: &Document) -> Result<Object> {
    let stored = document.fields()?;
    if document.reference().collection.is_native() {
        let mut fields = renamed(document, public_fields(&stored));
        fields.extend(database_of(&stored));
        return Ok(fields);
    }
    let has_data = !stored.is_empty() || !document.header().lacks_data;
    let ttl = document.ttl().map(|ttl| ("ttl".into(), ttl.into()));
    Ok(Object::from_distinct(has_data.then(|| ("data".into(), stored.into())).into_iter().chain(ttl).collect()))
}

/// The public `fields` of a catalog document, under the names that v4 has for them.
fn renamed(document: &Document, fields: Object) -> Object {
    let kind = document.reference().collection;
    let shown = fields.into_iter().filter_map(|(name, value)| match (name.as_str(), &value) {
        ("migrations", _) if kind == CollectionId::COLLECTION => None,
        ("indexes", Value::Object(indexes)) if indexes.is_empty() => None,
        ("constraints", Value::Array(constraints)) if constraints.is_empty() => None,
        ("document", _) => Some(("instance".into(), value)),
        _ => Some((name, value)),
    });
    Object::from_distinct(shown.chain(document.ttl().map(|ttl| ("ttl".into(), ttl.into()))).collect())
}

fn database_of(key: &Object) -> Option<(&'static str, Value)> {
    Some(("database", Reference::new(CollectionId::DATABASE, key.integer("#database")?).into()))
}

fn hash(stored: &Object) -> Option<(&'static str, Value)> {
    Some(match stored.get("#hash")? {
        Value::Bytes(hash) => {
            ("hashed_secret", hash.iter().map(|byte| format!("{byte:02x}")).collect::<String>().into())
        }
        hash => ("hashed_password", hash.clone()),
    })
}
