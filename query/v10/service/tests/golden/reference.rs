//! The method reference in `docs/reference` is generated from the library's tables, and each example in it is run.
//!
//! `UPDATE_REFERENCE=1` rewrites the pages.

use std::collections::BTreeMap;
use std::path::Path;
use std::{env, fs};

use dunlin_v10_library::{EXAMPLE_SETUP, library};
use dunlin_v10_runtime::Method;

use crate::session::Session;

const NOTICE: &str =
    "<!-- Generated from query/v10/library. To rewrite: UPDATE_REFERENCE=1 cargo test -p dunlin-v10 -->";

#[tokio::test]
async fn every_example_type_checks_and_gives_its_result() {
    let mut differences = Vec::new();
    for entry in pages().values().flat_map(|page| &page.entries) {
        let mut session = Session::new();
        for query in EXAMPLE_SETUP {
            assert_eq!(session.run(&["% quiet", query]).await, "ok");
        }
        let example = &entry.method.example;
        let expected = session.run(&["% format decorated", example.result]).await;
        let given = session.run(&["% typecheck on", example.query]).await;
        if !given.starts_with(&format!("{expected}\ntype: ")) {
            differences.push(format!("{}\n--- expected\n{expected}\n--- given\n{given}", example.query));
        }
    }
    assert!(differences.is_empty(), "{}", differences.join("\n\n"));
}

#[test]
fn the_reference_is_what_the_tables_generate() {
    let directory = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../../docs/reference");
    let pages = pages();
    let mut files = BTreeMap::from([("README.md".to_owned(), index(&pages))]);
    files.extend(pages.iter().filter_map(|(title, page)| Some((page.file_name(title)?, page.render(title)))));

    if env::var_os("UPDATE_REFERENCE").is_some() {
        fs::create_dir_all(&directory).unwrap();
        files.iter().for_each(|(name, text)| fs::write(directory.join(name), text).unwrap());
    }
    for file in fs::read_dir(&directory).unwrap().map(Result::unwrap) {
        let name = file.file_name().into_string().unwrap();
        let generated = files.remove(&name).unwrap_or_else(|| panic!("docs/reference/{name} is left over: delete it"));
        let is_current = fs::read_to_string(file.path()).unwrap() == generated;
        assert!(is_current, "docs/reference/{name} is stale: run this test with UPDATE_REFERENCE=1");
    }
    assert!(files.is_empty(), "{:?} are missing: run this test with UPDATE_REFERENCE=1", files.keys());
}

/// All that goes by one name: a type, its module, or both.
#[derive(Default)]
struct Page {
    introduction: Vec<&'static str>,
    entries: Vec<Entry>,
}

struct Entry {
    /// What a query writes before the dot; nothing for a global function.
    receiver: String,
    method: &'static Method,
}

fn pages() -> BTreeMap<&'static str, Page> {
    let tables = library().tables();
    let mut pages = BTreeMap::<_, Page>::new();
    let mut add =
        |title, doc: &'static str, receiver: &str, fields: &'static [Method], groups: &[&'static [Method]]| {
            let page = pages.entry(title).or_default();
            page.introduction.extend([doc].into_iter().filter(|doc| !doc.is_empty()));
            let methods = fields.iter().chain(groups.iter().copied().flatten());
            page.entries.extend(methods.map(|method| Entry { receiver: receiver.to_owned(), method }));
        };
    add("Globals", "Functions that belong to no module.", "", &[], &tables.functions);
    for prototype in &tables.prototypes {
        let title = prototype.self_type.split('<').next().unwrap_or_default();
        add(title, prototype.doc, &title.to_lowercase(), prototype.fields, prototype.methods);
    }
    for module in &tables.modules {
        add(module.name, module.doc, module.name, module.fields, module.methods);
    }
    for collection in &tables.collections {
        let receiver = if collection.native.is_some() { collection.name } else { "collection" };
        add(collection.name, collection.doc, receiver, collection.fields, collection.methods);
        add(collection.name, "", "document", &[], collection.document_methods);
    }
    pages
}

fn index(pages: &BTreeMap<&str, Page>) -> String {
    let row = |(title, page): (&&str, &Page)| {
        let name = page.file_name(title).map_or((*title).to_owned(), |file| format!("[{title}]({file})"));
        let summary = page.introduction[0].split_inclusive(". ").flat_map(str::lines).next().unwrap_or_default();
        format!("| {name} | {} |\n", summary.trim_end())
    };
    let (rows, setup) = (pages.iter().map(row).collect::<String>(), EXAMPLE_SETUP.join("\n```\n\n```fql\n"));
    format!(
        "{NOTICE}\n\n# FQL v10 reference\n\n\
         Every built-in function, method and field. The language itself is in [fql.md](../fql.md).\n\n\
         In a signature, `A` and `B` stand for any type. On an array or a set `A` is the type of its elements, and on a \
         collection or a document it is the document's type. An index, a count or a precision must be a whole number \
         that fits in 32 bits.\n\n\
         | Name | What it is |\n|---|---|\n{rows}\n\
         ## The examples' database\n\nEach example starts from what these queries make. A method that every collection has is \
         shown on `Plant`.\n\n```fql\n{setup}\n```\n"
    )
}

impl Page {
    /// A module that serves only for `isa` has a row in the index and no page.
    fn file_name(&self, title: &str) -> Option<String> {
        (!self.entries.is_empty()).then(|| format!("{}.md", title.to_lowercase().replace(' ', "-")))
    }

    fn render(&self, title: &str) -> String {
        let mut sections = BTreeMap::<_, Vec<_>>::new();
        for entry in &self.entries {
            sections.entry(entry.heading()).or_default().push(entry.render());
        }
        let mut blocks = vec![NOTICE.to_owned(), format!("# {title}"), self.introduction.join("\n\n")];
        blocks.extend(
            sections.iter().map(|(heading, overloads)| format!("## `{heading}`\n\n{}", overloads.join("\n\n"))),
        );
        blocks.join("\n\n") + "\n"
    }
}

impl Entry {
    fn heading(&self) -> String {
        match (self.receiver.as_str(), self.method.name) {
            ("", name) => name.to_owned(),
            (receiver, name @ (Method::APPLY | Method::INDEX)) => format!("{receiver}{name}"),
            (receiver, name) => format!("{receiver}.{name}"),
        }
    }

    fn render(&self) -> String {
        let Method { signature, doc, example, .. } = self.method;
        format!("`{signature}`\n\n{doc}\n\n```fql\n{}\n// {}\n```", example.query, example.result)
    }
}
