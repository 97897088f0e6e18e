//! Parsed queries, kept by their text. A template's values are no part of it, so an application has few.

use std::sync::Arc;

use dunlin_syntax::{Diagnostic, Query, Source, parse_query};
use quick_cache::Weighter;
use quick_cache::sync::Cache;

use crate::check::TypeCache;

/// About how much memory the cache may take.
const CACHE_BYTES: u64 = 64 << 20;

/// A longer text has its data written into it, and is unlikely to come again.
const MAX_CACHED_TEXT_BYTES: usize = 32 << 10;

/// A generous estimate of the size of a tree, for each byte of its text and apart from those.
const TREE_BYTES_PER_TEXT_BYTE: u64 = 32;
const ENTRY_BYTES: u64 = 512 + TypeCache::MAX_BYTES as u64;

pub(crate) struct ParsedQuery {
    pub(crate) tree: Query,
    pub(crate) types: TypeCache,
}

pub(crate) struct QueryCache(Cache<String, Arc<ParsedQuery>, BySize>);

impl Default for QueryCache {
    fn default() -> Self {
        Self(Cache::with_weighter(4096, CACHE_BYTES, BySize))
    }
}

impl QueryCache {
    pub(crate) fn parse(&self, text: &str) -> Result<Arc<ParsedQuery>, Diagnostic> {
        let is_cacheable = text.len() <= MAX_CACHED_TEXT_BYTES;
        if is_cacheable && let Some(query) = self.0.get(text) {
            return Ok(query);
        }
        let query = Arc::new(ParsedQuery { tree: parse_query(&Source::query(text))?, types: TypeCache::default() });
        if is_cacheable {
            self.0.insert(text.to_owned(), query.clone());
        }
        Ok(query)
    }
}

#[derive(Clone)]
struct BySize;

impl Weighter<String, Arc<ParsedQuery>> for BySize {
    fn weight(&self, text: &String, _: &Arc<ParsedQuery>) -> u64 {
        ENTRY_BYTES + TREE_BYTES_PER_TEXT_BYTE * text.len() as u64
    }
}
