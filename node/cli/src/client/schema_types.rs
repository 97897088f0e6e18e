//! `dunlin schema types`.

use dunlin_api::Client;
use dunlin_syntax::{Source, TypeExpr, TypeKind, is_identifier, parse_field_type, parse_type};
use serde_json::Value;

use super::target::Target;
use super::typescript::{Collection, Schema};
use crate::arguments::TargetOptions;
use crate::problem::{Problem, Result, refuse};
use crate::{print, server};

/// `explain` fails for a caller to whom the sets would only look empty, and a fold is not bounded as `toArray` is.
const DEFINITIONS: &str = "[
  Collection.all() { name, alias, fields, wildcard, computed_fields },
  Function.all() { name, signature }
].map(set => { set.explain(); set.fold([], (all, each) => all.append(each)) })";

pub fn schema_types(options: &TargetOptions) -> Result<()> {
    let Target { client, .. } = Target::find(options)?;
    print(server::runtime("client", 1)?.block_on(read_schema(&client))?.to_typescript())
}

async fn read_schema(client: &Client) -> Result<Schema> {
    let answer = client.query(DEFINITIONS, &[("x-typecheck", "false".to_owned())]).await.map_err(Problem::new)?;
    let (Some(collections), Some(functions)) = (answer.body["data"][0].as_array(), answer.body["data"][1].as_array())
    else {
        refuse!("cannot read the schema ({}); pass an admin or server secret", answer.message().trim_end_matches('.'));
    };
    let mut schema = Schema::default();
    schema.functions.extend(functions.iter().map(|function| (name(function), signature(function))));
    for definition in collections {
        let fields = signatures(&definition["fields"]);
        let mut computed_fields = signatures(&definition["computed_fields"]);
        for (field, written) in computed_fields.iter_mut().filter(|(_, written)| written.is_none()) {
            *written = infer(client, definition, field).await?;
        }
        let is_open = fields.is_empty() || !definition["wildcard"].is_null();
        let alias = definition["alias"].as_str().map(str::to_owned);
        schema.collections.insert(name(definition), Collection { alias, fields, computed_fields, is_open });
    }
    Ok(schema)
}

/// The type that the server's checker finds for a computed field. The query reads no document.
async fn infer(client: &Client, collection: &Value, field: &str) -> Result<Option<TypeExpr>> {
    let global = collection["alias"].as_str().map_or_else(|| name(collection), str::to_owned);
    if !is_identifier(&global) || !is_identifier(field) {
        return Ok(None);
    }
    let query = format!("{global}.all().take(0).map(document => document.{field})");
    let answer = client.query(&query, &[("x-typecheck", "true".to_owned())]).await.map_err(Problem::new)?;
    let set = answer.body["static_type"].as_str().and_then(|text| parse_type(&Source::new("*type*", text)).ok());
    Ok(set.and_then(|set| if let TypeKind::Named(_, element) = &set.kind { element.first().cloned() } else { None }))
}

fn name(definition: &Value) -> String {
    definition["name"].as_str().unwrap_or_default().to_owned()
}

fn signatures(fields: &Value) -> Vec<(String, Option<TypeExpr>)> {
    fields.as_object().into_iter().flatten().map(|(name, field)| (name.clone(), signature(field))).collect()
}

fn signature(definition: &Value) -> Option<TypeExpr> {
    parse_field_type(&Source::new("*signature*", definition["signature"].as_str()?)).ok().map(|parsed| parsed.value)
}
