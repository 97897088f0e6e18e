//! Reads that a front end knows of in advance, made in as few round trips as their size allows.

use bytes::Bytes;
use dunlin_kv::{Answer, BATCH_BYTES};

use super::Transaction;
use crate::encoding::layout;
use crate::memory::uncounted;
use crate::{Document, Error, MatchScan, Reference, Result, limits};

/// The most documents that are asked for at once.
const MAX_BATCH_DOCUMENTS: usize = 1 << 14;

impl Transaction {
    /// Each of these documents, or `None` for one that is missing or that the caller may not read.
    pub fn get_many(&mut self, references: &[Reference]) -> Result<Vec<Option<Document>>> {
        let (mut documents, mut wanted) = (vec![None; references.len()], Vec::new());
        for (place, reference) in references.iter().enumerate() {
            match self.needs_fetch(reference) {
                true => wanted.push(place),
                false => documents[place] = self.get_visible(reference)?,
            }
        }
        let key = |place: &usize| (references[*place].collection, references[*place].id);
        wanted.sort_unstable_by_key(key);
        let repeats: Vec<_> = wanted.chunk_by(|left, right| key(left) == key(right)).collect();
        let distinct: Vec<_> = repeats.iter().map(|places| &references[places[0]]).collect();
        let (mut done, mut bytes, most_bytes) = (0, 0, limits().memory_bytes);
        while done < distinct.len() {
            let start = done;
            done += self.fetch_leading(&distinct[start..], |this, index| {
                let document = this.get_visible(distinct[start + index])?;
                bytes += document.as_ref().map_or(0, Document::stored_bytes);
                repeats[start + index].iter().for_each(|&place| documents[place] = document.clone());
                Ok(())
            })?;
            if bytes > most_bytes {
                let message = format!("The documents that are read together exceed the limit of {most_bytes} bytes.");
                return self.guarded(|_| Err(Error::too_large(message)));
            }
        }
        Ok(documents)
    }

    /// Fetches the expected rows of as many of the first `scans` as make a batch. Returns how many that is, and at
    /// least one if there are any.
    pub fn prefetch_matches(&mut self, scans: &mut [MatchScan]) -> Result<usize> {
        let (mut ready, mut bytes, mut judged) = (scans.len(), 0, Vec::new());
        // One round is enough, unless a range goes on in another shard.
        while bytes < BATCH_BYTES {
            let sources = scans[..ready].iter_mut().enumerate();
            let sources = sources.flat_map(|(owner, scan)| scan.sources().map(move |source| (owner, source)));
            let (requests, waiting): (Vec<_>, Vec<_>) =
                sources.filter_map(|(owner, scan)| Some((scan.cursor.as_ref()?.next_fetch()?, (owner, scan)))).unzip();
            if requests.is_empty() {
                break;
            }
            self.charge(requests.len())?;
            let pages = self.guarded(|this| Ok(uncounted(|| this.view.snapshot.scan_leading(&requests))?))?;
            ready = waiting.get(pages.len()).map_or(ready, |(owner, _)| (*owner).max(1));
            for ((_, scan), page) in waiting.into_iter().zip(pages) {
                bytes += page.bytes();
                if scan.filter.is_some() {
                    let ids = page.entries.iter().filter_map(|entry| layout::document_id(&entry.key).ok());
                    judged.extend(ids.map(|id| Reference::new(scan.collection, id)).filter(|it| self.needs_fetch(it)));
                }
                if let Some(cursor) = &mut scan.cursor {
                    cursor.accept(&mut self.view, page);
                }
            }
        }
        // A predicate decides on each row as it is taken, and will probably read its document to do so.
        self.fetch_leading(&Vec::from_iter(&judged), |_, _| Ok(()))?;
        Ok(ready)
    }

    /// Brings as many of the first `references` as make a batch into the cache, and returns their number. It calls
    /// `each` with the index of one as soon as it is there, since the cache may not hold them all.
    fn fetch_leading(
        &mut self,
        references: &[&Reference],
        mut each: impl FnMut(&mut Self, usize) -> Result<()>,
    ) -> Result<usize> {
        if references.is_empty() {
            return Ok(0);
        }
        let addresses: Vec<_> = references.iter().take(MAX_BATCH_DOCUMENTS).map(|it| self.address(it)).collect();
        let keys = addresses.iter().map(|it| Bytes::copy_from_slice(&self.group(it.collection).document(it.id)));
        let keys: Vec<_> = keys.collect();
        let versions = self.guarded(|this| Ok(uncounted(|| this.view.snapshot.get_leading(&keys))?))?;
        let count = versions.len();
        for (index, (address, version)) in addresses.into_iter().zip(versions).enumerate() {
            self.guarded(|this| this.remember(address, version, false))?;
            each(self, index)?;
        }
        Ok(count)
    }

    /// Whether reading the document would go to the present snapshot.
    fn needs_fetch(&mut self, reference: &Reference) -> bool {
        let address = self.address(reference);
        address.time.is_none()
            && reference.id >= 0
            && self.cache.get(address).is_none()
            && !self.is_written(address)
            && self.schema.collection(reference.collection).is_some()
            && self.can_read(reference.collection)
    }

    fn get_visible(&mut self, reference: &Reference) -> Result<Option<Document>> {
        self.charge(1)?;
        match self.get(reference) {
            Err(Error::PermissionDenied) => Ok(None),
            other => other,
        }
    }
}
