//! Each operation, inside its transaction.

use std::collections::HashSet;

use dunlin_model::{CollectionId, DatabaseId, Role, ScanOptions, Selection, Timestamp, Transaction};
use dunlin_syntax::{Item, ItemKind, Source, check_item_names, parse_schema};

use crate::apply::{Target, apply, commit, definition, rehearse};
use crate::diff::{self, DiffFormat};
use crate::document::{document, migrations};
use crate::error::{Result, SchemaError};
use crate::files::{Files, Key, MAIN, key};
use crate::patch::{Edits, append, reconcile};
use crate::store::Shelf;
use crate::upload::{Upload, decode};
use crate::{Answer, FoundItem, Operation, Options, Request, Status, json};

pub(crate) fn perform(transaction: &mut Transaction, request: &Request) -> Result<Answer> {
    let Request { operation, options, .. } = request;
    admit(transaction, operation, options)?;
    let stored = Shelf::ACTIVE.read(transaction)?;
    let active = reconcile(&stored, transaction.schema())?;
    let staged = transaction.schema().staged().cloned();
    let staged = staged.map(|schema| reconcile(&Shelf::STAGED.read(transaction)?, &schema)).transpose()?;
    let mut work = Work { transaction, options: *options, active: &active, staged: staged.as_ref() };
    match operation {
        Operation::ListFiles => Ok(Answer::Files(work.chosen().by_name.keys().cloned().collect())),
        Operation::ReadFile(name) => {
            let file = work.chosen().by_name.get(name).ok_or(SchemaError::NotFound)?;
            Ok(Answer::Content(file.source.text().into()))
        }
        Operation::Push(uploads) => work.push(&work.receive(work.latest(), uploads.as_deref())?).map(|()| Answer::Done),
        Operation::Diff(uploads) => work.preview(work.chosen(), &work.receive(work.chosen(), uploads.as_deref())?),
        Operation::Status => work.status(),
        Operation::Commit => work.commit().map(|()| Answer::Done),
        Operation::Abandon => work.abandon().map(|()| Answer::Done),
        Operation::ReadItem(kind, name) => work.show(work.latest().find(*kind, name)?).map(Answer::Item),
        Operation::AddItem(kind, text) => work.add_item(&snippet(*kind, text)?),
        Operation::ReplaceItem(kind, name, text) => work.replace_item(name, &snippet(*kind, text)?),
        Operation::DeleteItem(kind, name) => work.delete_item(*kind, name),
    }
}

fn admit(transaction: &Transaction, operation: &Operation, options: &Options) -> Result<()> {
    use Operation::{Abandon, AddItem, Commit, DeleteItem, Push, ReplaceItem, Status};
    let writes = match operation {
        Push(_) | Commit | Abandon => true,
        AddItem(..) | ReplaceItem(..) | DeleteItem(..) => !options.validate_only,
        _ => false,
    };
    match transaction.role() {
        Role::Admin => {}
        Role::Server | Role::ServerReadOnly if !writes => {}
        _ => return Err(SchemaError::Forbidden),
    }
    if options.version.is_some_and(|version| version != transaction.schema().version().micros()) {
        return Err(SchemaError::Stale);
    }
    let is_about_staging = matches!(operation, Status | Commit | Abandon) || (writes && options.staged);
    if is_about_staging && transaction.database() == DatabaseId::ROOT {
        return Err(SchemaError::invalid("Schema cannot be staged in the root database"));
    }
    Ok(())
}

/// The one item in a request's body.
fn snippet(kind: ItemKind, bytes: &[u8]) -> Result<Item> {
    let source = decode("*fsl*", bytes)?;
    if source.text().trim().is_empty() {
        return Err(SchemaError::invalid("No FSL snippet provided"));
    }
    let [item] = <[Item; 1]>::try_from(parse_schema(&source)?)
        .map_err(|items| SchemaError::Invalid(format!("Expected a single schema item, got: {}", items.len())))?;
    if item.kind != kind {
        let article = if kind == ItemKind::AccessProvider { "an" } else { "a" };
        return Err(SchemaError::Invalid(format!("Wrong FSL snippet. Expected {article} {}", kind.keyword())));
    }
    check_item_names([&item])?;
    Ok(item)
}

struct Work<'a> {
    transaction: &'a mut Transaction,
    options: Options,
    active: &'a Files,
    staged: Option<&'a Files>,
}

impl<'a> Work<'a> {
    /// The files that a change builds on.
    fn latest(&self) -> &'a Files {
        self.staged.unwrap_or(self.active)
    }

    /// The files that the request asks about.
    fn chosen(&self) -> &'a Files {
        if self.options.staged { self.latest() } else { self.active }
    }

    /// What `base` becomes with `uploads`.
    fn receive(&self, base: &Files, uploads: Option<&[Upload]>) -> Result<Files> {
        let uploads = uploads.ok_or_else(|| SchemaError::invalid("Request is not a valid multipart request"))?;
        let mut names = HashSet::new();
        let sources = uploads.iter().map(Upload::read).collect::<Result<Vec<_>>>()?;
        if let Some(twice) = sources.iter().find(|source| !names.insert(source.name())) {
            return Err(SchemaError::Invalid(format!("Duplicate filename `{}`", twice.name())));
        }
        let mut files = base.clone();
        if !self.options.keep_other_files {
            files.by_name.clear();
        }
        files.with(sources)
    }

    /// While a schema is staged, every change goes to it.
    fn target(&self) -> Target {
        if self.options.staged || self.staged.is_some() { Target::Staged } else { Target::Active }
    }

    fn push(&mut self, files: &Files) -> Result<()> {
        let target = self.target();
        let files = apply(self.transaction, self.active, files, target)?;
        if target == Target::Staged { Shelf::STAGED } else { Shelf::ACTIVE }.write(self.transaction, &files)
    }

    fn commit(&mut self) -> Result<()> {
        let staged = self.clear_staged_files("commit")?;
        if let Some(obstacle) = Status::of(self.transaction.schema()).obstacle() {
            return Err(SchemaError::invalid(obstacle));
        }
        commit(self.transaction, self.active, staged)?;
        Shelf::ACTIVE.write(self.transaction, staged)
    }

    fn abandon(&mut self) -> Result<()> {
        self.clear_staged_files("abandon")?;
        Ok(self.transaction.abandon_staged()?)
    }

    fn clear_staged_files(&mut self, verb: &str) -> Result<&'a Files> {
        let staged = self.staged.ok_or_else(|| SchemaError::Invalid(format!("There is no staged schema to {verb}")))?;
        Shelf::STAGED.write(self.transaction, &Files::default())?;
        Ok(staged)
    }

    fn status(&mut self) -> Result<Answer> {
        let diff = match (self.options.format, self.staged) {
            (None, _) => None,
            (Some(_), None) => Some(String::new()),
            (Some(_), Some(staged)) => {
                // Documents written since it was staged may have made it impossible.
                rehearse(self.transaction, self.active, staged, Target::Staged)?;
                Some(self.describe(self.active, staged)?)
            }
        };
        Ok(Answer::Status(Status::of(self.transaction.schema()), diff))
    }

    fn preview(&mut self, before: &Files, after: &Files) -> Result<Answer> {
        rehearse(self.transaction, self.active, after, self.target())?;
        self.describe(before, after).map(Answer::Diff)
    }

    fn describe(&mut self, before: &Files, after: &Files) -> Result<String> {
        let format = self.options.format.unwrap_or(DiffFormat::Semantic);
        let mut populated = HashSet::<Key>::new();
        for item in after.items().filter(|item| format == DiffFormat::Semantic && !migrations(item).is_empty()) {
            let Some(id) = after.ids.get(&key(item)).and_then(|id| u32::try_from(*id).ok()) else { continue };
            let options = ScanOptions { expected: 1, ..ScanOptions::default() };
            if self.transaction.scan(&Selection::all(CollectionId(id)), options)?.next(self.transaction)?.is_some() {
                populated.insert(key(item));
            }
        }
        Ok(diff::render(before, after, &populated, format, self.options.color))
    }

    fn add_item(&mut self, item: &Item) -> Result<Answer> {
        let mut main = self.latest().text(MAIN).to_owned();
        append(&mut main, item.source.text().trim());
        self.save_item(&self.latest().clone().with(vec![Source::new(MAIN, main)])?, item)
    }

    fn replace_item(&mut self, name: &str, item: &Item) -> Result<Answer> {
        let old = self.latest().find(item.kind, name)?;
        let mut files = self.edited(old, |edits| edits.replace(old.span, item.source.text().trim()))?;
        if let Some(id) = files.ids.remove(&key(old)) {
            files.ids.insert(key(item), id);
        }
        self.save_item(&files, item)
    }

    fn save_item(&mut self, files: &Files, item: &Item) -> Result<Answer> {
        if self.options.validate_only {
            return self.preview(self.latest(), files);
        }
        self.push(files)?;
        self.show(files.find(item.kind, &item.name.text)?).map(Answer::Item)
    }

    fn delete_item(&mut self, kind: ItemKind, name: &str) -> Result<Answer> {
        let old = self.latest().find(kind, name)?;
        let files = self.edited(old, |edits| edits.remove(old.span))?;
        if self.options.validate_only {
            return self.preview(self.latest(), &files);
        }
        let shown = self.show(old)?;
        self.push(&files)?;
        Ok(Answer::Item(shown))
    }

    /// The latest files, with an edit to the one that holds `item`.
    fn edited(&self, item: &Item, edit: impl FnOnce(&mut Edits)) -> Result<Files> {
        let mut edits = Edits::new(item.source.text());
        edit(&mut edits);
        let changed = edits.finish().map(|text| Source::new(item.source.name(), text));
        self.latest().clone().with(changed.into_iter().collect())
    }

    fn show(&mut self, item: &Item) -> Result<FoundItem> {
        let schema = self.transaction.schema().clone();
        let definition = match definition(schema.latest(), item) {
            Some(stored) => {
                let is_readable = self.transaction.can_read(stored.reference.collection);
                let document = if is_readable { self.transaction.get(&stored.reference)? } else { None };
                let ts = document.map_or(schema.version(), |document| document.ts());
                json::definition(&schema, item.kind, ts, &stored.fields)
            }
            None => json::definition(&schema, item.kind, Timestamp::PENDING, &document(item)),
        };
        let units = |offset: u32| item.source.text()[..offset as usize].encode_utf16().count();
        Ok(FoundItem {
            filename: item.source.name().into(),
            span: units(item.span.start)..units(item.span.end),
            content: item.source.slice(item.span).into(),
            definition,
        })
    }
}
