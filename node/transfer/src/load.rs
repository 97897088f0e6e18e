//! Writes batches of documents.
//!
//! Every document has an id before it is sent, so sending it again cannot make a second one. A batch first goes as
//! plain creates. If that fails it goes again, passing over the ids that are taken; and if that fails, in halves,
//! until the rows at fault stand alone.

use std::path::Path;
use std::sync::Arc;

use serde_json::{Value, json};

use crate::{CREDENTIAL, Result, Server, ask, tagged};

const TARGET: &str = r#"let target = if (name == "Credential") Credential else Collection(name)"#;
const CREATE: &str = "rows.forEach(row => target.create(row))";
const CREATE_MISSING: &str = r#"rows.map(row => {
  let old = target.byId(row[0].id)
  if (old.exists()) {
    if (name == "Credential") ({ document: old.document }) else old.data
  } else {
    let created = target.create(row[0])
    if (row[1] != null) {
      let ttl = created.ttl
      created.updateData(row[1])
      created.update({ ttl: ttl })
    }
    null
  }
})"#;

/// Documents of one file, for one collection.
pub(crate) struct Batch {
    pub(crate) file: Arc<Path>,
    pub(crate) collection: String,
    /// The collections that its references name.
    pub(crate) referenced: Vec<String>,
    pub(crate) documents: Vec<Document>,
}

pub(crate) struct Document {
    pub(crate) line: u64,
    pub(crate) has_own_id: bool,
    /// The JSON for `create`.
    pub(crate) fields: String,
    /// The JSON for `updateData`.
    pub(crate) shadowed: Option<String>,
}

#[derive(Default)]
pub(crate) struct Outcome<'a> {
    pub(crate) created: u64,
    pub(crate) present: u64,
    pub(crate) rejected: Vec<(&'a Document, String)>,
}

pub(crate) async fn write<'a>(server: &dyn Server, batch: &'a Batch) -> Result<Outcome<'a>> {
    let send = async |query: &str, rows: Vec<String>| {
        let arguments = format!(r#"{{"name":{},"rows":[{}]}}"#, json!(batch.collection), rows.join(","));
        drop(rows);
        ask(server, &format!("{TARGET}\n{query}"), arguments).await
    };
    let mut outcome = Outcome::default();
    if batch.documents.iter().all(|document| document.shadowed.is_none())
        && send(CREATE, batch.documents.iter().map(|document| document.fields.clone()).collect()).await?.is_ok()
    {
        outcome.created = batch.documents.len() as u64;
        return Ok(outcome);
    }
    let mut parts = vec![batch.documents.as_slice()];
    while let Some(part) = parts.pop() {
        match (send(CREATE_MISSING, part.iter().map(Document::pair).collect()).await?, part) {
            (Ok(mut reply), _) => {
                for (document, stored) in part.iter().zip(reply["data"].as_array_mut().into_iter().flatten()) {
                    outcome.count(document, stored, &batch.collection);
                }
            }
            (Err(reason), [document]) => outcome.rejected.push((document, reason)),
            (Err(_), _) => {
                let (first, second) = part.split_at(part.len() / 2);
                parts.extend([second, first]);
            }
        }
    }
    Ok(outcome)
}

impl<'a> Outcome<'a> {
    /// `stored` is the data that already had the document's id, or null.
    fn count(&mut self, document: &'a Document, stored: &mut Value, collection: &str) {
        tagged::shorten_references(stored);
        if stored.is_null() {
            self.created += 1;
        } else if document.matches(stored, collection) {
            self.present += 1;
        } else if document.has_own_id {
            self.rejected.push((document, "A different document already has this id.".to_owned()));
        } else {
            let reason =
                "A file of this name was imported with a different row here; rename a new file to add its rows.";
            self.rejected.push((document, reason.to_owned()));
        }
    }
}

impl Document {
    fn pair(&self) -> String {
        format!("[{},{}]", self.fields, self.shadowed.as_deref().unwrap_or("null"))
    }

    /// Its fields as one object, the shadowed ones under `data`.
    pub(crate) fn to_json(&self) -> Value {
        let mut fields = parse(&self.fields);
        fields.extend(self.shadowed.as_deref().map(|shadowed| ("data".to_owned(), parse(shadowed).into())));
        fields.into()
    }

    fn matches(&self, stored: &Value, collection: &str) -> bool {
        let mut given = parse(&self.fields);
        given.retain(
            |name, _| if collection == CREDENTIAL { name == "document" } else { name != "id" && name != "ttl" },
        );
        given.extend(self.shadowed.as_deref().map(parse).unwrap_or_default());
        tagged::is_within(&tagged::object(given), stored)
    }
}

fn parse(json: &str) -> serde_json::Map<String, Value> {
    serde_json::from_str(json).ok().and_then(tagged::fields).unwrap_or_default()
}
