use std::sync::Arc;

use dunlin_host::SystemHost;
use dunlin_kv::{ReferenceStorage, Storage};
use dunlin_model::*;
use tokio::runtime::Runtime;

pub const ROOT: &str = "root-secret";

/// An object from `name: value` pairs.
macro_rules! object {
    ($($name:ident: $value:expr),* $(,)?) => {
        Object::from_iter::<Vec<(&str, Value)>>(vec![$((stringify!($name), Value::from($value))),*])
    };
}

macro_rules! array {
    ($($value:expr),* $(,)?) => { Value::from_iter([$(Value::from($value)),*]) };
}

pub(crate) use {array, object};

/// An engine with a blocking interface. A transaction may start another through a clone, to race with it.
#[derive(Clone)]
pub struct World {
    pub storage: Arc<ReferenceStorage>,
    pub engine: Engine,
}

thread_local! {
    static RUNTIME: Runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
}

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    RUNTIME.with(|runtime| runtime.block_on(future))
}

pub fn engine_over(storage: Arc<dyn Storage>) -> Engine {
    Engine::new(EngineConfig {
        storage,
        host: Arc::new(SystemHost),
        root_secret: ROOT.to_owned(),
        origin: Origin::default(),
    })
}

pub fn new_storage() -> Arc<ReferenceStorage> {
    Arc::new(ReferenceStorage::new(Time::parse("2030-01-01T00:00Z").unwrap().timestamp()))
}

pub trait Query<T>: Fn(&mut Transaction) -> Result<T> + Send + Sync + 'static {}

impl<T, F: Fn(&mut Transaction) -> Result<T> + Send + Sync + 'static> Query<T> for F {}

impl World {
    pub fn new() -> Self {
        let storage = new_storage();
        Self { engine: engine_over(storage.clone()), storage }
    }

    /// A world with the collection `Item`, which [`Items`] works on.
    pub fn with_items(mut definition: Object) -> Self {
        let world = Self::new();
        definition.insert("name", "Item");
        world.create(ROOT, CollectionId::COLLECTION, definition).unwrap();
        world
    }

    pub fn outcome<T: Send + 'static>(&self, options: RunOptions, query: impl Query<T>) -> Outcome<T, Error> {
        block_on(self.engine.run(options, query))
    }

    pub fn run_as<T: Send + 'static>(&self, secret: &str, query: impl Query<T>) -> Result<T> {
        let finished = move |transaction: &mut Transaction| {
            let result = query(transaction)?;
            transaction.finish_schema().map(|()| result)
        };
        self.outcome(RunOptions::new(secret), finished).result?
    }

    pub fn run<T: Send + 'static>(&self, query: impl Query<T>) -> Result<T> {
        self.run_as(ROOT, query)
    }

    pub fn create(&self, secret: &str, collection: CollectionId, fields: Object) -> Result<Document> {
        self.run_as(secret, move |transaction| {
            let reference = transaction.create(collection, &fields, WriteMode::Fields)?;
            Ok(transaction.get(&reference)?.unwrap())
        })
    }

    pub fn add(&self, fields: Object) -> Result<i64> {
        self.run(move |transaction| transaction.add(fields.clone()))
    }

    pub fn change(&self, id: i64, fields: Object) -> Result<()> {
        self.run(move |transaction| transaction.change(id, fields.clone()))
    }

    pub fn redefine(&self, fields: Object) -> Result<()> {
        self.run(move |transaction| transaction.redefine(fields.clone()))
    }

    pub fn ids(&self, selection: Selection) -> Vec<i64> {
        self.run(move |transaction| transaction.ids(&selection)).unwrap()
    }

    /// Runs the builder until it has no work left.
    pub fn finish_builds(&self) {
        let mut builder = IndexBuilder::new(self.engine.clone());
        while block_on(builder.round()).unwrap() {}
    }

    pub fn now(&self) -> Timestamp {
        self.storage.latest().time()
    }
}

/// The first user collection of a database.
pub const ITEM: CollectionId = CollectionId(1024);

pub fn item(id: i64) -> Reference {
    Reference::new(ITEM, id)
}

pub fn by(index: &str, terms: impl IntoIterator<Item = Value>) -> Selection {
    Selection { index: Some(index.into()), terms: terms.into_iter().collect(), ..Selection::all(ITEM) }
}

pub fn field(path: &str) -> Object {
    object! { field: path }
}

/// The code of an error, and its constraint failures as text.
pub fn refusal<T: std::fmt::Debug>(result: Result<T>) -> String {
    let error = result.unwrap_err();
    let failures = error.failures().iter().map(|failure| format!("; {failure}"));
    failures.fold(error.code().to_owned(), |text, failure| text + &failure)
}

pub trait Items {
    fn add(&mut self, fields: Object) -> Result<i64>;
    fn change(&mut self, id: i64, fields: Object) -> Result<()>;
    fn redefine(&mut self, fields: Object) -> Result<()>;
    fn fields(&mut self, id: i64) -> Result<Option<Object>>;
    fn rows(&mut self, selection: &Selection, options: ScanOptions) -> Result<Vec<Row>>;

    fn ids(&mut self, selection: &Selection) -> Result<Vec<i64>> {
        Ok(self.rows(selection, ScanOptions::default())?.iter().map(|row| row.reference().id).collect())
    }
}

impl Items for Transaction {
    fn add(&mut self, fields: Object) -> Result<i64> {
        Ok(self.create(ITEM, &fields, WriteMode::Fields)?.id)
    }

    fn change(&mut self, id: i64, fields: Object) -> Result<()> {
        self.update(&item(id), &fields, WriteMode::Fields)
    }

    fn redefine(&mut self, fields: Object) -> Result<()> {
        self.update(&Reference::new(CollectionId::COLLECTION, ITEM.0.into()), &fields, WriteMode::Fields)
    }

    fn fields(&mut self, id: i64) -> Result<Option<Object>> {
        self.get(&item(id))?.map(|document| document.fields()).transpose()
    }

    fn rows(&mut self, selection: &Selection, options: ScanOptions) -> Result<Vec<Row>> {
        let mut scan = self.scan(selection, options)?;
        std::iter::from_fn(|| scan.next(self).transpose()).collect()
    }
}
