//! Works out the entries that an index should have, and compares them with those that it has.

use std::cmp::Ordering;
use std::collections::{BTreeMap, HashMap, HashSet};

use serde_json::{Value, json};

/// The most integers that are tried as terms beyond those that documents have.
const MAX_SPARE_TERMS: usize = 2000;

/// The value at each path that is indexed.
pub type Document = BTreeMap<String, Value>;

pub type Row = Vec<Value>;

pub struct Index {
    pub name: String,
    pub is_v4: bool,
    pub terms: Vec<Field>,
    /// What an entry shows: the index's values, and the id where that can be read.
    pub columns: Vec<Field>,
}

pub struct Field {
    pub path: String,
    pub is_multiple: bool,
    pub is_descending: bool,
}

impl Index {
    /// FQL cannot list an index's terms. So that an entry which was left behind is found, these are the documents'
    /// terms and, if those are single integers, the numbers among and beside them.
    pub fn terms_to_try(&self, documents: &[Document]) -> Vec<Row> {
        if self.terms.is_empty() {
            return vec![Vec::new()];
        }
        let mut terms: HashSet<Row> = self.entries(documents).into_keys().collect();
        let integers = || terms.iter().filter(|row| row.len() == 1).filter_map(|row| row[0].as_i64());
        if let Some((lowest, highest)) = integers().min().zip(integers().max()) {
            let around = (lowest.saturating_sub(8)..highest.saturating_add(8)).map(|number| vec![json!(number)]);
            let spare: Vec<_> = around.filter(|row| !terms.contains(row)).take(MAX_SPARE_TERMS).collect();
            terms.extend(spare);
        }
        terms.into_iter().collect()
    }

    /// `found` has the rows that the index gave for each of [`Index::terms_to_try`].
    pub fn compare(&self, documents: &[Document], found: &[(Row, Vec<Row>)]) -> Vec<String> {
        let (mut expected, mut problems) = (self.entries(documents), Vec::new());
        for (terms, rows) in found {
            let mut surplus: HashMap<&Row, i64> = HashMap::new();
            let due = expected.remove(terms).unwrap_or_default();
            rows.iter().for_each(|row| *surplus.entry(row).or_default() += 1);
            due.iter().for_each(|row| *surplus.entry(row).or_default() -= 1);
            for (row, surplus) in surplus.into_iter().filter(|(_, surplus)| *surplus != 0) {
                let what = if surplus > 0 { "has the stray entry" } else { "lacks the entry" };
                problems.push(format!("{what} {} under {}", json!(row), json!(terms)));
            }
            let disorder = rows.windows(2).find(|pair| self.order(&pair[0], &pair[1]) == Some(Ordering::Greater));
            problems.extend(disorder.map(|pair| format!("is out of order at {}", json!(pair))));
        }
        problems.extend(expected.keys().map(|terms| format!("was not read under {}", json!(terms))));
        problems
    }

    fn entries(&self, documents: &[Document]) -> HashMap<Row, Vec<Row>> {
        let mut entries: HashMap<Row, Vec<Row>> = HashMap::new();
        for document in documents {
            let has_entry = |row: &Row| row.is_empty() || row.iter().any(|value| !value.is_null());
            for terms in rows(&self.terms, document).into_iter().filter(has_entry) {
                entries.entry(terms).or_default().extend(rows(&self.columns, document).into_iter().filter(has_entry));
            }
        }
        entries
    }

    /// Only integers and ids are compared: the order of other values is not known here.
    fn order(&self, first: &Row, second: &Row) -> Option<Ordering> {
        let mut cells = self.columns.iter().zip(first.iter().zip(second));
        let (field, (first, second)) = cells.find(|(_, (first, second))| first != second)?;
        let number = |value: &Value| if field.path == "id" { value.as_str()?.parse().ok() } else { value.as_i64() };
        let order = number(first)?.cmp(&number(second)?);
        Some(if field.is_descending { order.reverse() } else { order })
    }
}

impl Field {
    pub fn named(path: &str) -> Self {
        Self { path: path.to_owned(), is_multiple: false, is_descending: false }
    }

    /// The expression that takes it from `document`.
    pub fn in_fql(&self) -> String {
        format!("document.{}", self.path.replace('.', "?."))
    }
}

/// The keys of a unique constraint that several documents have.
pub fn duplicates<'a>(fields: &'a [Field], documents: &'a [Document]) -> impl Iterator<Item = Value> + 'a {
    let mut seen = HashSet::new();
    let keys = documents.iter().flat_map(|document| rows(fields, document));
    keys.filter(move |key| key.iter().any(|value| !value.is_null()) && !seen.insert(key.clone())).map(Value::from)
}

/// Every distinct combination of the fields' values.
fn rows(fields: &[Field], document: &Document) -> HashSet<Row> {
    fields.iter().fold(HashSet::from([Vec::new()]), |starts, field| {
        let values = match document.get(&field.path).unwrap_or(&Value::Null) {
            Value::Array(elements) if field.is_multiple => &elements[..],
            value => std::slice::from_ref(value),
        };
        starts
            .iter()
            .flat_map(|start| values.iter().map(|value| [&start[..], std::slice::from_ref(value)].concat()))
            .collect()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workloads::fixtures::Example;

    struct Run {
        index: Index,
        documents: Vec<Document>,
        /// The index's rows under the terms 1, 2 and 3.
        stored: [Vec<Row>; 3],
    }

    fn row(size: i64, id: &str) -> Row {
        vec![json!(size), json!(id)]
    }

    impl Example for Run {
        fn good() -> Self {
            let terms = vec![Field { is_multiple: true, ..Field::named("tags") }];
            let columns = vec![Field { is_descending: true, ..Field::named("size") }, Field::named("id")];
            let documents = json!([
                { "id": "9", "size": -5, "tags": [1, 3, 3] },
                { "id": "10", "size": -5, "tags": [1] },
                { "id": "11", "size": 7, "tags": [1] },
                { "id": "12", "size": 7, "tags": null },
            ]);
            Self {
                index: Index { name: "byTag".to_owned(), is_v4: false, terms, columns },
                documents: serde_json::from_value(documents).unwrap(),
                stored: [vec![row(7, "11"), row(-5, "9"), row(-5, "10")], vec![], vec![row(-5, "9")]],
            }
        }

        fn violations(&self) -> Vec<String> {
            let read = |terms: Row| {
                let stored = (1..).zip(&self.stored).find(|(term, _): &(i64, _)| terms[0] == *term);
                (terms, stored.map(|(_, rows)| rows.clone()).unwrap_or_default())
            };
            let found: Vec<_> = self.index.terms_to_try(&self.documents).into_iter().map(read).collect();
            self.index.compare(&self.documents, &found)
        }
    }

    #[test]
    fn an_index_has_just_the_entries_of_its_documents() {
        Run::accepts(|_| {});
        Run::rejects(r#"lacks the entry [-5,"9"] under [3]"#, |run| run.stored[2].clear());
        Run::rejects(r#"stray entry [-5,"9"] under [2]"#, |run| run.stored[1].push(row(-5, "9")));
        Run::rejects(r#"stray entry [-5,"9"] under [3]"#, |run| run.stored[2].push(row(-5, "9")));
        Run::rejects(r#"stray entry [6,"11"]"#, |run| run.stored[0][0] = row(6, "11"));
        Run::rejects("out of order", |run| run.stored[0].swap(0, 1));
        Run::rejects("out of order", |run| run.stored[0].swap(1, 2));
    }

    #[test]
    fn a_unique_key_has_one_document() {
        let documents = Run::good().documents;
        assert_eq!(duplicates(&[Field::named("id")], &documents).count(), 0);
        assert_eq!(duplicates(&[Field::named("size")], &documents).collect::<Vec<_>>(), [json!([-5]), json!([7])]);
    }
}
