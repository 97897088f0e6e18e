//! Pushes an import's FSL files, and reads the types of fields from the schema that results.

use std::collections::HashMap;

use dunlin_syntax::{Item, ItemKind, MemberKind, Setting, Source, parse_schema};

use crate::shape::Shape;
use crate::{Error, Result, SchemaFile, Server};

/// Pushes `files`, and gives the shape of each collection.
pub(crate) async fn prepare(
    server: &dyn Server,
    mut files: Vec<SchemaFile>,
    is_rehearsal: bool,
) -> Result<HashMap<String, Shape>> {
    let present = server.pull().await?;
    if !files.is_empty() {
        keep_other_items(&mut files, &present);
        let advice =
            |error| Error(format!("{error}\nThe schema was not pushed; --no-schema imports the data without it"));
        server.push(&files, is_rehearsal).await.map_err(advice)?;
    }
    let collections = present.iter().chain(&files).flat_map(items).filter(|item| item.kind == ItemKind::Collection);
    Ok(collections.map(|item| (item.name.text.to_string(), shape(&item))).collect())
}

/// A file that does not parse has none, and the server says why.
fn items(file: &SchemaFile) -> Vec<Item> {
    parse_schema(&Source::new(file.name.as_str(), file.text.as_str())).unwrap_or_default()
}

/// A file replaces the one of its name, which would delete the collections that only the old one defines, with their
/// documents. So those definitions are carried over.
fn keep_other_items(files: &mut [SchemaFile], present: &[SchemaFile]) {
    let pushed: Vec<_> = files.iter().flat_map(items).collect();
    let is_pushed = |item: &Item| pushed.iter().any(|new| new.kind == item.kind && new.name.text == item.name.text);
    for file in files {
        let Some(old) = present.iter().find(|old| old.name == file.name) else { continue };
        for item in items(old).iter().filter(|item| !is_pushed(item)) {
            file.text.extend(["\n", item.source.slice(item.span), "\n"]);
        }
    }
}

fn shape(collection: &Item) -> Shape {
    let mut shape = Shape::default();
    for member in &collection.members {
        match (member.kind, &member.name, &member.setting) {
            (MemberKind::Field, Some(name), Setting::Field(field, _)) => {
                shape.field_mut(&name.text).admit(&field.value)
            }
            (MemberKind::Computed, Some(name), _) => shape.field_mut(&name.text).is_computed = true,
            _ => {}
        }
    }
    shape
}
