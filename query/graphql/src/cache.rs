//! Served schemas and validated queries, kept for each version of each database's schema.

use std::hash::{Hash, Hasher};
use std::sync::Arc;

use apollo_compiler::ExecutableDocument;
use apollo_compiler::validation::Valid;
use dunlin_host::haste;
use dunlin_model::{DatabaseId, Timestamp, Transaction};
use quick_cache::sync::Cache;
use quick_cache::{Equivalent, Weighter};

use crate::failure::Rejection;
use crate::request;
use crate::schema::{Declarations, Relations, Served, stored};

/// About how much memory each cache may take.
const SCHEMAS_BYTES: u64 = 256 << 20;
const QUERIES_BYTES: u64 = 64 << 20;

/// A longer query has its data written into it, and is unlikely to come again.
const MAX_CACHED_QUERY_BYTES: usize = 32 << 10;

/// Generous estimates of the size of a tree: for each field of a schema, each byte of a query, and apart from those.
const BYTES_PER_FIELD: u64 = 512;
const BYTES_PER_QUERY_BYTE: u64 = 64;
const BYTES_PER_ENTRY: u64 = 1024;

type Version = (DatabaseId, Timestamp);

/// A schema that cannot be served is kept too, as the reason.
type Built = Result<Arc<Served>, String>;

type Query = Arc<Valid<ExecutableDocument>>;

pub(crate) struct Caches {
    schemas: Cache<Version, Built, BySize>,
    queries: Cache<(Version, String), Query, BySize>,
}

impl Caches {
    pub(crate) fn new() -> Self {
        // One shard, since no entry may outweigh its shard, and one schema can be large.
        let mut options = quick_cache::OptionsBuilder::new();
        let options = options.shards(1).estimated_items_capacity(1024).weight_capacity(SCHEMAS_BYTES).build();
        let options = options.expect("both capacities are given");
        Self {
            schemas: Cache::with_options(options, BySize, Default::default(), Default::default()),
            queries: Cache::with_weighter(4096, QUERIES_BYTES, BySize),
        }
    }

    /// Requests that need the same schema at once wait for one of them to build it.
    pub(crate) fn served(&self, transaction: &mut Transaction) -> Result<Arc<Served>, Rejection> {
        if let Some(built) = self.schemas.get(&version(transaction)) {
            return built.map_err(Rejection::Unanswerable);
        }
        haste::leave();
        let built = self.schemas.get_or_insert_with(&version(transaction), || stored::load(transaction).map(build))?;
        built.map_err(Rejection::Unanswerable)
    }

    pub(crate) fn query(&self, transaction: &Transaction, served: &Served, text: &str) -> Result<Query, Rejection> {
        let (version, is_cacheable) = (version(transaction), text.len() <= MAX_CACHED_QUERY_BYTES);
        if is_cacheable && let Some(query) = self.queries.get(&QueryKey(version, text)) {
            return Ok(query);
        }
        haste::leave();
        let query = Arc::new(request::validate(&served.schema, text)?);
        if is_cacheable {
            self.queries.insert((version, text.to_owned()), query.clone());
        }
        Ok(query)
    }
}

fn version(transaction: &Transaction) -> Version {
    (transaction.database(), transaction.schema().version())
}

fn build(mut declarations: Declarations) -> Built {
    declarations.prune(&Declarations::default());
    if declarations.is_empty() {
        return Err("This database has no GraphQL schema. Import one first.".to_owned());
    }
    let served = Relations::find(&declarations).and_then(|relations| Served::build(&declarations, &relations));
    served.map(Arc::new).map_err(|problem| {
        format!("The GraphQL metadata no longer makes a valid schema; import it again. {}", problem.reason)
    })
}

/// Looks a query up without copying its text.
struct QueryKey<'a>(Version, &'a str);

impl Hash for QueryKey<'_> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.0, self.1).hash(state);
    }
}

impl Equivalent<(Version, String)> for QueryKey<'_> {
    fn equivalent(&self, (version, text): &(Version, String)) -> bool {
        self.0 == *version && self.1 == text
    }
}

#[derive(Clone)]
struct BySize;

impl Weighter<Version, Built> for BySize {
    fn weight(&self, _: &Version, built: &Built) -> u64 {
        let fields = built.as_ref().map_or(0, |served| served.extent.outputs + served.extent.inputs);
        BYTES_PER_ENTRY + BYTES_PER_FIELD * fields as u64
    }
}

impl Weighter<(Version, String), Query> for BySize {
    fn weight(&self, (_, text): &(Version, String), _: &Query) -> u64 {
        BYTES_PER_ENTRY + BYTES_PER_QUERY_BYTE * text.len() as u64
    }
}
