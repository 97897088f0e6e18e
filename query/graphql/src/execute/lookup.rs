//! Fields that read an index.

use std::collections::HashSet;

use dunlin_model::{CollectionId, Match, MatchScan, Object, Reference, Schema, Transaction, Value};
use dunlin_v4_values::{Failure, Result};

use super::record::Record;
use super::resolver::{encode, page};
use super::{Executor, Slot, undefined};
use crate::cursor::Side;
use crate::request::{Paging, Planned};
use crate::schema::{Lookup, Shape};

/// The most scans that are open at once.
const MAX_OPEN_SCANS: usize = 1 << 13;

type DocumentKey = (CollectionId, i64);

/// A slot that waits for the matches of an index.
pub(super) struct WantedMatches<'a> {
    slot: usize,
    planned: &'a Planned<'a>,
    lookup: &'a Lookup,
    /// The document that has the field, if that is the term.
    parent: Option<Reference>,
}

/// A part of the matches, in the order of the index.
struct Matches {
    entries: Vec<Entry>,
    /// The next one in the direction of the scan.
    next: Option<Entry>,
}

struct Entry {
    /// The document that has the entry.
    reference: Reference,
    /// What it links to, if it is a link.
    link: Option<Value>,
}

impl<'a> Executor<'a, '_> {
    pub(super) fn want_matches(&mut self, slot: usize, planned: &'a Planned<'a>, lookup: &'a Lookup, record: &Record) {
        match record.reference() {
            None if lookup.is_relation => self.slots[slot] = Slot::Mismatch,
            parent => self.matches.push(WantedMatches { slot, planned, lookup, parent }),
        }
    }

    pub(super) fn read_matches(&mut self) -> Result<()> {
        for wanted in std::mem::take(&mut self.matches).chunks(MAX_OPEN_SCANS) {
            let mut scans = wanted.iter().map(|wanted| wanted.open(self.transaction)).collect::<Result<Vec<_>>>()?;
            let mut found = Vec::with_capacity(wanted.len());
            while found.len() < wanted.len() {
                let start = found.len();
                let fetched = self.transaction.prefetch_matches(&mut scans[start..])?;
                for (wanted, scan) in wanted[start..].iter().zip(&mut scans[start..]).take(fetched) {
                    let matches = wanted.take(self.transaction, scan)?;
                    self.count(matches.entries.len())?;
                    found.push(matches);
                }
            }
            let dangling = self.dangling_edges(wanted, &found)?;
            for (wanted, matches) in wanted.iter().zip(found) {
                let (schema, planned) = (self.transaction.schema(), wanted.planned);
                let value = match wanted.lookup.shape {
                    Shape::First => matches.entries.first().map(Entry::element).into(),
                    Shape::Page => matches.page(schema, &planned.paging)?,
                    Shape::Connection => matches.connection(schema, &planned.paging, &dangling)?,
                };
                self.complete(wanted.slot, planned, planned.ty(), &value)?;
            }
        }
        Ok(())
    }

    /// The link documents of connections whose target is missing. Such an edge is left out even if the query does not
    /// select its node.
    fn dangling_edges(&mut self, wanted: &[WantedMatches], found: &[Matches]) -> Result<HashSet<DocumentKey>> {
        let connections = wanted.iter().zip(found).filter(|(wanted, _)| wanted.lookup.shape == Shape::Connection);
        let links = connections.flat_map(|(_, matches)| &matches.entries).filter_map(|entry| match &entry.link {
            Some(Value::Reference(target)) => Some((entry.key(), target.clone())),
            Some(_) => Some((entry.key(), Reference::new(entry.reference.collection, Reference::NO_ID))),
            None => None,
        });
        let (links, targets): (Vec<_>, Vec<_>) = links.unzip();
        let documents = self.transaction.get_many(&targets)?;
        Ok(links.into_iter().zip(documents).filter(|(_, document)| document.is_none()).map(|(link, _)| link).collect())
    }
}

impl WantedMatches<'_> {
    fn open(&self, transaction: &mut Transaction) -> Result<MatchScan> {
        let paging = &self.planned.paging;
        let terms = self.parent.clone().map_or_else(|| self.planned.arguments.clone(), |parent| vec![parent.into()]);
        let prefix = |place: &Value| place.as_array().unwrap_or(std::slice::from_ref(place)).to_vec();
        let (from, to) = (paging.from.as_ref().map(prefix), paging.to.as_ref().map(prefix));
        let selection = Match { from, to, ..matching(transaction, &self.lookup.index, terms)? };
        Ok(transaction.scan_match(&selection, paging.is_backward, self.rows())?)
    }

    /// One more than a page holds, to tell whether there is another.
    fn rows(&self) -> usize {
        self.planned.paging.size + usize::from(self.lookup.shape != Shape::First)
    }

    fn take(&self, transaction: &mut Transaction, scan: &mut MatchScan) -> Result<Matches> {
        let (paging, mut entries) = (&self.planned.paging, Vec::new());
        while entries.len() < self.rows()
            && let Some(row) = scan.next(transaction)?
        {
            let link = if self.lookup.is_link { row.values()?.into_iter().next() } else { None };
            entries.push(Entry { reference: row.reference(), link });
        }
        let next = if entries.len() > paging.size { entries.pop() } else { None };
        if paging.is_backward {
            entries.reverse();
        }
        Ok(Matches { entries, next })
    }
}

/// All the matches of `terms` in the index called `name`.
pub(super) fn matching(transaction: &Transaction, name: &str, terms: Vec<Value>) -> Result<Match> {
    let index = transaction.schema().v4_index(name).ok_or_else(|| undefined("index", name))?;
    if !index.is_active {
        return Err(Failure::new("invalid ref", format!("The index '{name}' is still being built.")));
    }
    Ok(Match::new(index.id, terms))
}

impl Matches {
    /// As in FQL, `after` is the first element of the next page, and `before` the first of this one.
    fn page(&self, schema: &Schema, paging: &Paging) -> Result<Value> {
        let (after, before) = match &self.next {
            Some(_) if paging.is_backward => {
                (paging.before().cloned(), self.entries.first().map(Entry::place).or_else(|| paging.before().cloned()))
            }
            Some(next) => (Some(next.place()), paging.after().cloned()),
            None => (paging.before().cloned(), paging.after().cloned()),
        };
        page(schema, self.entries.iter().map(Entry::element).collect(), after.as_ref(), before.as_ref())
    }

    fn connection(&self, schema: &Schema, paging: &Paging, dangling: &HashSet<DocumentKey>) -> Result<Value> {
        let cursor = |entry: Option<&Entry>| encode(schema, Side::After, &entry.map(Entry::place).into());
        let edges = self.entries.iter().filter(|entry| !dangling.contains(&entry.key())).map(|entry| {
            Ok(Value::from(Object::from_iter([("node", entry.element()), ("cursor", cursor(Some(entry))?)])))
        });
        let (has_previous, has_next) = match paging.is_backward {
            true => (self.next.is_some(), paging.before().is_some()),
            false => (paging.after().is_some(), self.next.is_some()),
        };
        let info = Object::from_iter([
            ("hasNextPage", has_next.into()),
            ("hasPreviousPage", has_previous.into()),
            ("startCursor", cursor(self.entries.first())?),
            ("endCursor", cursor(self.entries.last())?),
        ]);
        Ok(Object::from_iter([("edges", edges.collect::<Result<_>>()?), ("pageInfo", info.into())]).into())
    }
}

impl Entry {
    fn element(&self) -> Value {
        self.link.clone().unwrap_or_else(|| self.reference.clone().into())
    }

    /// Its FQL cursor.
    fn place(&self) -> Value {
        self.link.iter().cloned().chain([self.reference.clone().into()]).collect()
    }

    fn key(&self) -> DocumentKey {
        (self.reference.collection, self.reference.id)
    }
}
