//! Reads which indexes and constraints a database has, in both FQLs.

use std::collections::BTreeMap;

use dunlin_harness::{Result, wait_for};
use serde::Deserialize;
use serde_json::{Value, json};

use super::check::{Field, Index};
use crate::workloads::request::Request;
use crate::workloads::session::Session;

pub struct Collection {
    pub name: String,
    pub indexes: Vec<Index>,
    /// The fields of each unique constraint.
    pub constraints: Vec<Vec<Field>>,
}

#[derive(Deserialize)]
struct Definition {
    name: String,
    indexes: BTreeMap<String, Shape<String>>,
    constraints: Vec<Constraint>,
}

#[derive(Deserialize)]
struct Constraint {
    unique: Option<Vec<String>>,
}

#[derive(Deserialize)]
struct V4Index {
    name: String,
    source: Value,
    #[serde(flatten)]
    shape: Shape<Vec<String>>,
}

/// A path is `.a.b` in FQL v10, and `["data", "a", "b"]` in v4.
#[derive(Deserialize)]
struct Shape<Path> {
    terms: Option<Vec<Part<Path>>>,
    values: Option<Vec<Part<Path>>>,
    status: Option<String>,
    active: Option<bool>,
}

#[derive(Deserialize)]
struct Part<Path> {
    field: Path,
    mva: Option<bool>,
    order: Option<String>,
    reverse: Option<bool>,
}

/// Waits until every build has ended.
pub async fn read(session: &mut Session) -> Result<Vec<Collection>> {
    let page = json!({ "paginate": { "indexes": null }, "size": 1000 });
    let get = json!({ "lambda": "index", "expr": { "get": { "var": "index" } } });
    let all_v4 = json!({ "select": "data", "from": { "map": get, "collection": page } });
    wait_for("every index to be built", async || {
        let (_, definitions) =
            session.audit_set::<Definition>("Collection.all() { name, indexes, constraints }").await?;
        let (_, v4) = session.audit::<Vec<V4Index>>(Request::v4(all_v4.clone())).await?;
        let mut shapes = definitions.iter().flat_map(|definition| definition.indexes.values());
        let is_built = shapes.all(Shape::is_built) && v4.iter().all(|index| index.shape.is_built());
        Ok(is_built.then(|| definitions.iter().map(|definition| definition.with(&v4)).collect()))
    })
    .await
}

impl Definition {
    fn with(&self, v4: &[V4Index]) -> Collection {
        let own = self.indexes.iter().map(|(name, shape)| {
            let mut index = shape.index(name, |path| path.trim_start_matches('.').to_owned());
            index.columns.push(Field::named("id"));
            index
        });
        let older =
            v4.iter().filter(|index| index.source["@ref"]["id"] == self.name).map(|V4Index { name, shape, .. }| {
                let index =
                    shape.index(name, |path| if *path == ["ref"] { "id".to_owned() } else { path[1..].join(".") });
                let columns = if index.columns.is_empty() { vec![Field::named("id")] } else { index.columns };
                Index { is_v4: true, columns, ..index }
            });
        let unique = self.constraints.iter().filter_map(|constraint| constraint.unique.as_ref());
        let constraints =
            unique.map(|paths| paths.iter().map(|path| Field::named(path.trim_start_matches('.'))).collect());
        Collection { name: self.name.clone(), indexes: own.chain(older).collect(), constraints: constraints.collect() }
    }
}

impl<Path> Shape<Path> {
    fn is_built(&self) -> bool {
        self.status.as_deref() == Some("complete") || self.active == Some(true)
    }

    fn index(&self, name: &str, dotted: impl Fn(&Path) -> String) -> Index {
        let field = |part: &Part<Path>| Field {
            path: dotted(&part.field),
            // Only v4 has `active`, and there every array gives an entry for each element.
            is_multiple: part.mva.unwrap_or(self.active.is_some()),
            is_descending: part.order.as_deref() == Some("desc") || part.reverse == Some(true),
        };
        let [terms, columns] = [&self.terms, &self.values].map(|parts| parts.iter().flatten().map(&field).collect());
        Index { name: name.to_owned(), is_v4: false, terms, columns }
    }
}
