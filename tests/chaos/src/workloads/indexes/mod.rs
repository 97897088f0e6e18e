//! Compares every index and unique constraint of a database with its documents, knowing nothing of the workloads.

mod check;
mod definitions;

use dunlin_harness::{Reply, Result};
use serde::de::IgnoredAny;
use serde_json::{Value, json};

use self::check::{Document, Field, Index, Row};
use self::definitions::Collection;
use super::request::Request;
use super::session::Session;
use super::verdict::Tally;
use super::{Failure, Verdict};

const TERMS_PER_QUERY: usize = 500;

/// The entries of a constraint cannot be listed, so this many documents are offered to it again.
const PROBES_PER_CONSTRAINT: usize = 50;

const MAX_V4_PAGE_SIZE: usize = 100_000;

#[derive(Default)]
struct Findings {
    indexes: usize,
    entries: usize,
    violations: Vec<String>,
}

pub async fn check(session: &mut Session) -> Verdict {
    let mut findings = Findings::default();
    if let Err(error) = findings.check_database(session).await {
        findings.violations.push(format!("the check could not be made: {error}"));
    }
    let tallies =
        [Tally::of("indexes and constraints", 0..findings.indexes), Tally::of("entries", 0..findings.entries)];
    // Some workloads have no index.
    Verdict::of("indexes", &tallies.map(|tally| tally.needing(0)), findings.violations)
}

impl Findings {
    async fn check_database(&mut self, session: &mut Session) -> Result<()> {
        for collection in definitions::read(session).await? {
            for index in &collection.indexes {
                let fields: Vec<_> = index.terms.iter().chain(&index.columns).collect();
                let (time, documents) = read_documents(session, &collection, &fields).await?;
                let found = read_entries(session, &collection, index, index.terms_to_try(&documents), time).await?;
                self.indexes += 1;
                self.entries += found.iter().map(|(_, rows)| rows.len()).sum::<usize>();
                let problems = index.compare(&documents, &found).into_iter();
                self.violations.extend(problems.map(|problem| format!("{}.{} {problem}", collection.name, index.name)));
            }
            for fields in &collection.constraints {
                self.check_constraint(session, &collection, fields).await?;
            }
        }
        Ok(())
    }

    async fn check_constraint(
        &mut self,
        session: &mut Session,
        collection: &Collection,
        fields: &[Field],
    ) -> Result<()> {
        let (_, documents) = read_documents(session, collection, &fields.iter().collect::<Vec<_>>()).await?;
        let name = &collection.name;
        self.indexes += 1;
        self.violations.extend(check::duplicates(fields, &documents).map(|key| format!("{name} has {key} twice")));
        let keyed = documents.iter().filter(|document| document.values().any(|value| !value.is_null()));
        for document in keyed.step_by(documents.len() / PROBES_PER_CONSTRAINT + 1) {
            let probe =
                Request::fql(&format!("{name}.create(fields); abort('admitted')"), json!({ "fields": document }));
            match session.audit::<IgnoredAny>(probe).await.err() {
                Some(Failure::Reply(Reply { body, .. })) if body.to_string().contains("constraint_failure") => {
                    self.entries += 1
                }
                other => self.violations.push(format!("{name} did not refuse a second {}: {other:?}", json!(document))),
            }
        }
        Ok(())
    }
}

async fn read_documents(
    session: &mut Session,
    collection: &Collection,
    fields: &[&Field],
) -> Result<(i64, Vec<Document>)> {
    let fields: Vec<_> = fields.iter().map(|field| format!("{}: {}", json!(field.path), field.in_fql())).collect();
    session.audit_set(&format!("{}.all().map(document => {{ {} }})", collection.name, fields.join(", "))).await
}

/// The rows under each of `terms`, at `time`.
async fn read_entries(
    session: &mut Session,
    collection: &Collection,
    index: &Index,
    terms: Vec<Row>,
    time: i64,
) -> Result<Vec<(Row, Vec<Row>)>> {
    // An index covers its values, so these come from its entries.
    let columns: Vec<_> = index.columns.iter().map(Field::in_fql).collect();
    let arguments: Vec<_> = (0..index.terms.len()).map(|position| format!("terms[{position}]")).collect();
    let set = format!(
        "{}.{}({}).map(document => [{}])",
        collection.name,
        index.name,
        arguments.join(", "),
        columns.join(", ")
    );
    let at = format!("at (Time.epoch({time}, 'microseconds'))");
    let mut rows: Vec<Vec<Row>> = Vec::new();
    for batch in terms.chunks(TERMS_PER_QUERY) {
        if index.is_v4 {
            rows.extend(read_in_v4(session, index, batch, time).await?);
        } else if index.terms.is_empty() {
            rows.push(session.audit_set(&format!("{at} {{ {set} }}")).await?.1);
        } else {
            let query = format!("{at} {{ batch.map(terms => {set}.toArray()) }}");
            rows.extend(session.audit::<Vec<Vec<Row>>>(Request::fql(&query, json!({ "batch": batch }))).await?.1);
        }
    }
    Ok(terms.into_iter().zip(rows).collect())
}

async fn read_in_v4(session: &mut Session, index: &Index, batch: &[Row], time: i64) -> Result<Vec<Vec<Row>>> {
    let page = |terms: &Row| {
        let set = json!({ "match": { "index": index.name }, "terms": terms });
        json!({ "select": "data", "from": { "paginate": set, "size": MAX_V4_PAGE_SIZE } })
    };
    let query = json!({ "at": time, "expr": batch.iter().map(page).collect::<Value>() });
    let (_, pages) = session.audit::<Vec<Vec<Value>>>(Request::v4(query)).await?;
    let cell = |value: &Value| value["@ref"].get("id").unwrap_or(value).clone();
    let row =
        |entry: &Value| entry.as_array().map_or_else(|| vec![cell(entry)], |cells| cells.iter().map(cell).collect());
    Ok(pages.iter().map(|page| page.iter().map(row).collect()).collect())
}
