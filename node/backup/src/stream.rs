//! Reading a backup's revisions in order.
//!
//! An incremental backup lists every revision too, but gives only a fingerprint for each that the backup before it has.
//! Both are in the same order, so reading one walks the other alongside. What it walks past had been collected.

use std::sync::Arc;

use dunlin_proto::backup::Item;
use futures_util::stream::{self, BoxStream};
use futures_util::{StreamExt, TryStreamExt};

use crate::manifest::{Manifest, damaged};
use crate::messages::fingerprint;
use crate::{Archive, Result};

/// Parts being fetched and checked ahead of the reader.
const PARTS_AHEAD: usize = 2;

pub(crate) type Items = BoxStream<'static, Result<Item>>;

/// The revisions of the last backup of `chain`, each whole.
pub(crate) fn items(archive: &Archive, chain: &[Manifest]) -> Items {
    chain
        .iter()
        .fold(stream::empty().boxed(), |earlier, manifest| layer(archive.clone(), manifest.clone().into(), earlier))
}

fn layer(archive: Archive, manifest: Arc<Manifest>, earlier: Items) -> Items {
    let name: Arc<str> = manifest.name.as_str().into();
    let parts = stream::iter(0..manifest.parts.len()).map(move |number| {
        let (archive, manifest) = (archive.clone(), manifest.clone());
        async move { archive.read_part(&manifest, number).await }
    });
    let own = parts.buffered(PARTS_AHEAD).map_ok(|part| stream::iter(part.items).map(Ok)).try_flatten().boxed();
    let next = async |(mut own, mut earlier, name): (Items, Items, Arc<str>)| {
        let Some(mut item) = own.try_next().await? else { return Ok(None) };
        let wanted = item.fingerprint;
        while item.key.is_empty() {
            let lacking = || damaged(&name, "it counts on a version that the backup before it lacks");
            let candidate = earlier.try_next().await?.ok_or_else(lacking)?;
            if !candidate.is_outer && fingerprint(&candidate) == wanted {
                item = candidate;
            }
        }
        Ok(Some((item, (own, earlier, name))))
    };
    stream::try_unfold((own, earlier.fuse().boxed(), name), next).boxed()
}
