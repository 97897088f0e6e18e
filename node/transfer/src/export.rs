//! Writes a database in the layout of Fauna's snapshot exports.
//!
//! Each page is a query of its own that reads at the time of the first, so the files are one snapshot however many
//! queries they take. Past reads use the present schema, so a change of schema ends the export.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

use dunlin_model::is_reserved_field;
use serde_json::{Map, Value, json};

use crate::import::create_private;
use crate::{CREDENTIAL, Error, Result, SchemaFile, Server, ask, spreadsheet, tagged};

/// Fauna began a new file at this size.
const FILE_BYTES: u64 = 128 << 20;

/// Pages grow from the first size until they reach either bound.
const FIRST_PAGE_DOCUMENTS: usize = 16;
const PAGE_DOCUMENTS: usize = 4096;
const PAGE_BYTES: usize = 2 << 20;

const SURVEY: &str = "{
  time: Time.now(),
  collections: Collection.all().map(it => { name: it.name, computed: Object.keys(it.computed_fields ?? {}) }).toArray()
}";

/// Showing a whole document would run its computed fields, which may be slow or fail.
const PAGE: &str = r#"let source = if (name == "Credential") Credential else Collection(name)
at (time) {
  let page = source.all({ from: ID(first) }).take(size).toArray()
  if (computes) page.map(it => { id: it.id, coll: it.coll, ts: it.ts, ttl: it.ttl, data: it.data }) else page
}"#;

/// What to export, and where.
#[derive(Clone, Default)]
pub struct ExportOptions {
    /// A folder that is empty or does not exist.
    pub directory: PathBuf,
    /// The collections to export, or none for all of them and the credentials.
    pub collections: Vec<String>,
    /// Whether to write CSV rather than tagged JSON Lines.
    pub is_csv: bool,
}

/// What an export holds.
#[derive(Debug)]
pub struct Exported {
    /// How many documents.
    pub documents: u64,
    /// The time of its snapshot.
    pub time: String,
}

/// Exports the database, and tells `watcher` each collection and the count of documents so far.
pub async fn export(
    server: &dyn Server,
    options: &ExportOptions,
    watcher: &mut dyn FnMut(&str, u64),
) -> Result<Exported> {
    let directory = &options.directory;
    let failed = |error: io::Error| Error::in_file(directory, error);
    if fs::read_dir(directory).is_ok_and(|mut entries| entries.next().is_some()) {
        return Err(Error(format!("The folder {} is not empty; name a new one", directory.display())));
    }
    let survey = ask(server, SURVEY, "{}").await?.map_err(Error)?;
    let snapshot = Snapshot { server, time: &survey["data"]["time"], schema_version: &survey["schema_version"] };
    let collections = chosen(&survey["data"]["collections"], options)?;
    let schema = server.pull().await?;
    snapshot.ask("null", json!({})).await?.map_err(Error)?;
    fs::create_dir_all(directory).and_then(|()| save_schema(directory, &schema)).map_err(failed)?;

    let (mut documents, mut files, mut bytes) = (0, 0, 0);
    for (name, computed) in &collections {
        let mut out = Output::new(options, name);
        let (mut next, mut size) = (Some(0), FIRST_PAGE_DOCUMENTS);
        while let Some(first) = next {
            let page = snapshot.page(name, computed, first, &mut size).await?;
            let last = page.last().filter(|_| page.len() == size).and_then(|last| tagged::id_of(last.get("id")?));
            next = last.and_then(|last| last.checked_add(1));
            documents += page.len() as u64;
            let text: String = page.into_iter().map(|fields| tagged::object(fields).to_string() + "\n").collect();
            out.write(&text).map_err(failed)?;
            size = (size * PAGE_BYTES / text.len().max(1)).clamp(1, PAGE_DOCUMENTS.min(size * 4));
            watcher(name, documents);
        }
        for path in out.finish().map_err(failed)? {
            (files, bytes) = (files + 1, bytes + fs::metadata(path).map_err(failed)?.len());
        }
    }
    let time = snapshot.time["@time"].as_str().unwrap_or_default().to_owned();
    let (format, extension) = if options.is_csv { ("csv", "csv") } else { ("tagged", "jsonl") };
    let metadata = json!({
        "collections": collections.iter().map(|(name, _)| name).collect::<Vec<_>>(),
        "snapshot_ts": time,
        "doc_format": format,
        "datafile_format": extension,
        "datafile_compression": false,
        "datafile_ext": extension,
        "part": 0,
        "total_parts": 1,
        "files_count": files,
        "files_bytes": bytes,
    });
    // It comes last, and so marks an export as whole.
    save(&directory.join("metadata_00.json"), &format!("{metadata:#}\n")).map_err(failed)?;
    Ok(Exported { documents, time })
}

/// The collections to export, each with the names of its computed fields.
fn chosen<'a>(listed: &'a Value, options: &ExportOptions) -> Result<Vec<(&'a str, &'a [Value])>> {
    let entry = |it: &'a Value| Some((it["name"].as_str()?, it["computed"].as_array()?.as_slice()));
    let mut all: Vec<_> = listed.as_array().into_iter().flatten().filter_map(entry).collect();
    // Spreadsheets get passed around, so they hold hashes of passwords only on request.
    if !options.is_csv || !options.collections.is_empty() {
        all.push((CREDENTIAL, &[]));
    }
    if let Some(unknown) = options.collections.iter().find(|wanted| all.iter().all(|(name, _)| name != wanted)) {
        return Err(Error(format!("There is no collection `{unknown}`")));
    }
    all.retain(|(name, _)| options.collections.is_empty() || options.collections.iter().any(|wanted| wanted == name));
    all.iter().try_for_each(|(name, _)| check_inside(name).map_err(|error| Error(error.to_string())))?;
    Ok(all)
}

fn check_inside(name: &str) -> io::Result<()> {
    let is_inside = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    if is_inside { Ok(()) } else { Err(io::Error::other(format!("`{name}` cannot be the name of a file"))) }
}

fn save_schema(directory: &Path, files: &[SchemaFile]) -> io::Result<()> {
    files.iter().try_for_each(|file| {
        check_inside(&file.name).and_then(|()| save(&directory.join("schema").join(&file.name), &file.text))
    })
}

fn save(path: &Path, text: &str) -> io::Result<()> {
    let mut file = create(path)?;
    file.write_all(text.as_bytes()).and_then(|()| file.sync_all())
}

fn create(path: &Path) -> io::Result<File> {
    path.parent().map_or(Ok(()), fs::create_dir_all).and_then(|()| create_private(path))
}

struct Snapshot<'a> {
    server: &'a dyn Server,
    time: &'a Value,
    schema_version: &'a Value,
}

impl Snapshot<'_> {
    async fn ask(&self, query: &str, arguments: Value) -> Result<std::result::Result<Value, String>> {
        match ask(self.server, query, arguments).await? {
            Ok(reply) if reply["schema_version"] != *self.schema_version => {
                Err(Error("The schema changed during the export; empty the folder and run it again".to_owned()))
            }
            reply => Ok(reply.map(|mut reply| reply["data"].take())),
        }
    }

    /// Up to `size` documents from the id `first` on. It lowers `size` if they are too much for one query.
    async fn page(
        &self,
        name: &str,
        computed: &[Value],
        first: i64,
        size: &mut usize,
    ) -> Result<Vec<Map<String, Value>>> {
        let mut page = loop {
            let arguments = json!({
                "name": name,
                "time": self.time,
                "first": first.to_string(),
                "size": tagged::integer(*size as i64),
                "computes": !computed.is_empty(),
            });
            match self.ask(PAGE, arguments).await? {
                Ok(page) => break page,
                Err(_) if *size > 1 => *size /= 2,
                Err(reason) => return Err(Error(format!("Cannot export `{name}` from id {first}: {reason}"))),
            }
        };
        let documents = page.as_array_mut().into_iter().flatten().filter_map(|it| tagged::fields(it.take()));
        let mut documents: Vec<_> = documents.map(|fields| tidy(fields, computed)).collect();
        if name == CREDENTIAL && !documents.is_empty() {
            self.add_hashes(&mut documents).await?;
        }
        Ok(documents)
    }

    /// Only FQL v4 shows the hash of a password.
    async fn add_hashes(&self, credentials: &mut [Map<String, Value>]) -> Result<()> {
        let hash = |credential: &Map<String, Value>| {
            let reference = json!({ "ref": { "@ref": { "id": "credentials" } }, "id": credential.get("id") });
            json!({ "select": "hashed_password", "from": { "get": reference }, "default": null })
        };
        let hashes: Vec<_> = credentials.iter().map(hash).collect();
        let reply =
            self.server.query_v4(json!({ "at": { "@ts": self.time["@time"] }, "expr": hashes }).to_string()).await?;
        let hashes =
            reply["resource"].as_array().ok_or_else(|| Error(format!("Cannot export credentials: {reply}")))?;
        for (credential, hash) in credentials.iter_mut().zip(hashes).filter(|(_, hash)| !hash.is_null()) {
            credential.insert("hashed_password".to_owned(), hash.clone());
        }
        Ok(())
    }
}

/// Lays a document out as Fauna did: only the fields whose names are reserved or computed stay under `data`.
fn tidy(mut fields: Map<String, Value>, computed: &[Value]) -> Map<String, Value> {
    fields.values_mut().for_each(tagged::shorten_references);
    if !computed.is_empty() {
        let data = fields.shift_remove("data").and_then(tagged::fields).unwrap_or_default();
        let is_shadowed = |name: &str| is_reserved_field(name) || computed.iter().any(|field| field == name);
        let (shadowed, plain): (Map<_, _>, Map<_, _>) = data.into_iter().partition(|(name, _)| is_shadowed(name));
        fields.retain(|_, value| !value.is_null());
        fields.extend(plain);
        fields.extend((!shadowed.is_empty()).then(|| ("data".to_owned(), tagged::object(shadowed))));
    }
    fields
}

/// The files of one collection. A table is first written as lines, since its columns are known only at the end.
struct Output<'a> {
    options: &'a ExportOptions,
    collection: &'a str,
    paths: Vec<PathBuf>,
    file: Option<File>,
    bytes: u64,
}

impl<'a> Output<'a> {
    fn new(options: &'a ExportOptions, collection: &'a str) -> Self {
        Self { options, collection, paths: Vec::new(), file: None, bytes: 0 }
    }

    fn write(&mut self, text: &str) -> io::Result<()> {
        if text.is_empty() {
            return Ok(());
        }
        if self.bytes >= FILE_BYTES && !self.options.is_csv {
            self.close()?;
        }
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let (name, ordinal) = (self.collection, self.paths.len());
                let path = self.options.directory.join(match self.options.is_csv {
                    true => format!(".{name}.partial"),
                    false => format!("data/collections/{name}/{name}_00_{ordinal:06}.jsonl"),
                });
                let file = none.insert(create(&path)?);
                self.paths.push(path);
                file
            }
        };
        self.bytes += text.len() as u64;
        file.write_all(text.as_bytes())
    }

    fn close(&mut self) -> io::Result<()> {
        self.bytes = 0;
        self.file.take().map_or(Ok(()), |file| file.sync_all())
    }

    fn finish(mut self) -> io::Result<Vec<PathBuf>> {
        self.close()?;
        if let (true, [lines]) = (self.options.is_csv, self.paths.as_mut_slice()) {
            let table = self.options.directory.join(format!("{}.csv", self.collection));
            spreadsheet::convert(lines, &table)?;
            fs::remove_file(std::mem::replace(lines, table))?;
        }
        Ok(self.paths)
    }
}
