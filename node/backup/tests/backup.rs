//! Backups of one server restored to another, both in this process, and collection on them.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use bytes::Bytes;
use dunlin_backup::*;
use dunlin_host::SystemHost;
use dunlin_kv::{KeyRange, ReferenceStorage, Revisions, Timestamp};
use dunlin_v10::{Request, Service, ServiceConfig};
use serde_json::{Value, json};
use tempfile::TempDir;

const ROOT: &str = "root";
const SHOP: &str = "root:shop:admin";
const DAY: Duration = Duration::from_hours(24);

struct Node {
    storage: Arc<ReferenceStorage>,
    service: Service,
    /// It answers this many more requests of a backup or a restore.
    patience: AtomicUsize,
    /// Before this request, counted down like `patience`, it is changed and collected.
    upheaval: AtomicUsize,
}

impl Node {
    fn at(time: Timestamp) -> Self {
        let storage = Arc::new(ReferenceStorage::new(time));
        let config = ServiceConfig {
            storage: storage.clone(),
            host: Arc::new(SystemHost),
            root_secret: ROOT.to_owned(),
            cursor_key: [0; 32],
            origin: Default::default(),
        };
        Self { storage, service: Service::new(config), patience: usize::MAX.into(), upheaval: usize::MAX.into() }
    }

    /// A server with the database `shop`, which has history, an index, a child and a key. The key's secret comes with it.
    async fn with_shop() -> (Self, String) {
        let node = Self::at(Timestamp::from_micros(1_900_000_000_000_000));
        let key = node
            .ask(ROOT, "Database.create({ name: 'shop' })\nKey.create({ role: 'admin', database: 'shop' }).secret")
            .await;
        node.ask(
            SHOP,
            "Collection.create({ name: 'Item', history_days: 1, indexes: { byKind: { terms: [{ field: 'kind' }] } } })",
        )
        .await;
        node.ask(SHOP, "Set.sequence(1, 6).forEach(n => Item.create({ id: n, kind: n % 2, price: 1 }))").await;
        node.ask(
            SHOP,
            "Item.byId(1)!.update({ price: 2 })\nItem.byId(2)!.delete()\nDatabase.create({ name: 'annex' })",
        )
        .await;
        node.ask("root:shop/annex:admin", "Function.create({ name: 'answer', body: '() => 42' })").await;
        (node, key.as_str().unwrap().to_owned())
    }

    /// An empty server, a little later.
    fn successor(&self) -> Self {
        Self::at(self.storage.latest().time().saturating_add(Duration::from_secs(1)))
    }

    async fn reply(&self, secret: &str, query: &str) -> Value {
        let body = json!({ "query": query }).to_string().into();
        serde_json::from_slice(
            &self.service.query(Request { secret: secret.into(), body, ..Request::default() }).await.body,
        )
        .unwrap()
    }

    async fn ask(&self, secret: &str, query: &str) -> Value {
        let mut reply = self.reply(secret, query).await;
        assert!(reply["error"].is_null(), "{query}: {reply}");
        reply["data"].take()
    }

    async fn code(&self, secret: &str) -> Value {
        self.reply(secret, "0").await["error"]["code"].take()
    }

    /// All that a client can see of a shop.
    async fn shop(&self, secret: &str) -> Value {
        let first = "at (Item.byId(3)!.ts) { Item.all().map(.price).toArray() }";
        let own =
            self.ask(secret, &format!("[Item.all().toArray(), Item.byKind(1).map(.id).toArray(), {first}]")).await;
        let annex =
            secret.strip_suffix(":admin").map_or(format!("{secret}:annex:admin"), |path| format!("{path}/annex:admin"));
        json!([own, self.ask(&annex, "answer()").await])
    }

    async fn collect_after(&self, time: Duration) {
        self.storage.advance(time);
        self.service.engine().collect().await.unwrap();
    }

    /// How many versions it stores outside the root database.
    fn stored(&self) -> usize {
        let keys = KeyRange { start: Bytes::from_static(&[0, 0, 0, 0, 0, 0, 0, 1]), ..KeyRange::everything() };
        self.storage.latest().revisions(&keys.into(), Revisions::All, usize::MAX).unwrap().revisions.len()
    }
}

#[async_trait::async_trait]
impl Server for Node {
    async fn call(&self, route: Route<'_>, request: Bytes) -> Result<Option<Bytes>> {
        if self.patience.fetch_sub(1, Ordering::Relaxed) == 0 {
            self.patience.store(0, Ordering::Relaxed);
            return Err(Error("cut off".to_owned()));
        }
        if self.upheaval.fetch_sub(1, Ordering::Relaxed) == 0 {
            self.ask(SHOP, "Item.all().forEach(.delete())").await;
            self.ask(SHOP, "Database.byName('annex')!.delete()").await;
            // Its hold is renewed at each request, but lapses if a whole lease goes by.
            self.collect_after(Duration::from_mins(9)).await;
        }
        let secret = if let Route::Database(path) = route { format!("{ROOT}:{path}:admin") } else { ROOT.to_owned() };
        // Any request may come twice, as after a lost reply. A second beginning would only leave a hold behind.
        if request.len() > 2 {
            let _ = answer(self.service.engine(), "", &secret, request.clone()).await;
        }
        match answer(self.service.engine(), "", &secret, request).await {
            Ok(reply) => Ok(Some(reply)),
            Err(Refusal::NoDatabase) => Ok(None),
            Err(Refusal::Invalid(message) | Refusal::Unavailable(message)) => Err(Error(message)),
        }
    }
}

struct Shelf(TempDir);

impl Shelf {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn archive(&self) -> Archive {
        Archive::open(self.0.path().to_str().unwrap(), true).unwrap()
    }

    async fn save(&self, node: &Node, database: Option<&str>) -> Result<Manifest> {
        let source = database.map_or(Route::Cluster(""), Route::Database);
        back_up(node, &self.archive(), BackupOptions { source, is_incremental: true }, &|_| ()).await
    }

    async fn load(&self, node: &Node, name: Option<&str>) -> Result<Restored> {
        static NUMBER: AtomicUsize = AtomicUsize::new(1);
        let options =
            RestoreOptions { name, number: NUMBER.fetch_add(1, Ordering::Relaxed) as u64, ..RestoreOptions::default() };
        restore(node, &self.archive(), options, &|_| ()).await
    }

    fn file(&self, manifest: &Manifest, name: &str) -> PathBuf {
        self.0.path().join(&manifest.name).join(name)
    }
}

#[tokio::test]
async fn a_cluster_comes_back_with_its_schema_history_and_keys() {
    let ((source, key), shelf) = (Node::with_shop().await, Shelf::new());
    source.ask(ROOT, "Collection.create({ name: 'Note' })").await;
    let root_key = source.ask(ROOT, "Note.create({ text: 'hello' })\nKey.create({ role: 'server' }).secret").await;
    shelf.save(&source, None).await.unwrap();

    let target = source.successor();
    target.ask(ROOT, "Database.create({ name: 'other' })").await;
    assert_eq!(shelf.load(&target, None).await.unwrap().paths, ["shop"]);
    assert_eq!(target.shop(&key).await, source.shop(&key).await);
    assert_eq!(target.shop(&key).await[0][2], json!([1, 1, 1, 1, 1]));
    assert_eq!(target.ask(root_key.as_str().unwrap(), "Note.all().map(.text).toArray()").await, json!(["hello"]));
    assert_eq!(target.ask(ROOT, "Database.all().map(.name).order().toArray()").await, json!(["other", "shop"]));

    // The notes that would have erased an unfinished restore do nothing to a finished one.
    target.collect_after(8 * DAY).await;
    assert_eq!(target.ask(&key, "Item.create({ kind: 1 })\nItem.byKind(1).count()").await, 4);
}

#[tokio::test]
async fn old_keys_open_a_database_under_its_new_name() {
    let (source, key) = Node::with_shop().await;
    for (database, name, secret) in [(Some("shop"), "store", "root:store:admin"), (None, "old", "root:old/shop:admin")]
    {
        let (target, shelf) = (source.successor(), Shelf::new());
        shelf.save(&source, database).await.unwrap();
        assert!(shelf.load(&target, Some(name)).await.unwrap().keeps_secrets);
        assert_eq!(target.shop(&key).await, source.shop(&key).await);
        assert_eq!(target.shop(secret).await, source.shop(&key).await);
        assert_eq!(target.code(SHOP).await, "unauthorized");
    }
}

#[tokio::test]
async fn a_copy_beside_its_original_is_apart_from_it() {
    let ((node, key), shelf) = (Node::with_shop().await, Shelf::new());
    let before = node.shop(&key).await;
    shelf.save(&node, Some("shop")).await.unwrap();
    assert!(!shelf.load(&node, Some("shop/copy")).await.unwrap().keeps_secrets);
    assert_eq!(node.shop("root:shop/copy:admin").await, before);
    node.ask("root:shop/copy:admin", "Item.all().forEach(.delete())\nDatabase.byName('annex')!.delete()").await;
    node.collect_after(Duration::from_hours(1)).await;
    assert_eq!(node.shop(&key).await, before);
}

#[tokio::test]
async fn a_deleted_database_comes_back_as_it_was_whether_or_not_it_had_been_erased() {
    for pause in [Duration::ZERO, Duration::from_hours(1)] {
        let ((node, key), shelf) = (Node::with_shop().await, Shelf::new());
        let before = node.shop(&key).await;
        shelf.save(&node, Some("shop")).await.unwrap();
        let late = node
            .ask(SHOP, "Item.create({})\nDatabase.create({ name: 'late' })\nKey.create({ role: 'admin' }).secret")
            .await;
        let late_child = node.ask("root:shop/late:admin", "Key.create({ role: 'admin' }).secret").await;
        node.ask(ROOT, "Database.byName('shop')!.delete()").await;
        node.collect_after(pause).await;
        assert_eq!(node.stored() == 0, !pause.is_zero());

        shelf.load(&node, None).await.unwrap();
        node.collect_after(Duration::from_hours(1)).await;
        assert_eq!(node.shop(&key).await, before);
        for secret in [late, late_child] {
            assert_eq!(node.code(secret.as_str().unwrap()).await, "unauthorized");
        }
    }
}

#[tokio::test]
async fn an_incremental_backup_is_small_and_knows_of_deletions_that_were_collected() {
    let ((source, key), shelf) = (Node::with_shop().await, Shelf::new());
    source.ask(SHOP, "Set.sequence(100, 300).forEach(n => Item.create({ id: n, text: Time.now().toString() + n.toString(), noise: Math.sin(n) }))").await;
    let full = shelf.save(&source, None).await.unwrap();
    source.ask(SHOP, "Item.byId(4)!.delete()").await;
    source.collect_after(2 * DAY).await;
    source.ask(SHOP, "Item.byId(3)!.update({ price: 7 })").await;
    let first = shelf.save(&source, None).await.unwrap();
    source.ask(SHOP, "Item.byId(5)!.update({ price: 8 })").await;
    let second = shelf.save(&source, None).await.unwrap();
    assert_eq!((first.previous.as_ref(), second.previous.as_ref()), (Some(&full.name), Some(&first.name)));
    assert!(second.bytes() < full.bytes() / 2, "{} of {}", second.bytes(), full.bytes());

    let target = source.successor();
    shelf.load(&target, None).await.unwrap();
    assert_eq!(target.shop(&key).await, source.shop(&key).await);
    assert_eq!(target.ask(&key, "Item.byId(4).exists()").await, false);

    // Another cluster's versions are not these, whatever their times.
    assert_eq!(shelf.save(&target, None).await.unwrap().previous, None);
}

#[tokio::test]
async fn a_backup_is_one_snapshot_and_dropped_data_stays_out_of_it() {
    let ((source, key), shelf) = (Node::with_shop().await, Shelf::new());
    let (before, stored) = (source.shop(&key).await, source.stored());
    source.ask(SHOP, "Collection.create({ name: 'Scratch' })").await;
    source.ask(SHOP, "Set.sequence(0, 100).forEach(_ => Scratch.create({}))").await;
    source.ask(SHOP, "Scratch.definition.delete()").await;
    source.storage.advance(Duration::from_mins(10));
    source.upheaval.store(3, Ordering::Relaxed);
    assert!(shelf.save(&source, None).await.unwrap().revisions < stored as u64 + 50);
    assert_eq!(source.ask(SHOP, "Item.all().count()").await, 0);

    let target = source.successor();
    shelf.load(&target, None).await.unwrap();
    assert_eq!(target.shop(&key).await, before);
}

#[tokio::test]
async fn damage_and_names_in_use_are_refused_before_anything_changes() {
    let ((source, _), shelf) = (Node::with_shop().await, Shelf::new());
    source.ask(ROOT, "Collection.create({ name: 'Note' })").await;
    let (full, last) = (shelf.save(&source, None).await.unwrap(), shelf.save(&source, None).await.unwrap());
    let target = source.successor();
    let refuses = async |name, expected: &str| {
        let time = target.storage.latest().time();
        let message = shelf.load(&target, name).await.unwrap_err().0;
        assert!(message.contains(expected) && target.storage.latest().time() == time, "{message}");
    };
    for (file, expected) in [
        (
            shelf.file(&full, "part-000000.gz"),
            ["part-000000.gz does not match its checksum", "part-000000.gz is missing"],
        ),
        (
            shelf.file(&last, "part-000000.gz"),
            ["part-000000.gz does not match its checksum", "part-000000.gz is missing"],
        ),
        (shelf.file(&full, "manifest.json"), ["is damaged: its manifest", "which is missing"]),
    ] {
        let intact = std::fs::read(&file).unwrap();
        let mut flipped = intact.clone();
        *flipped.iter_mut().rfind(|byte| byte.is_ascii_digit()).unwrap() ^= 1;
        std::fs::write(&file, flipped).unwrap();
        refuses(None, expected[0]).await;
        std::fs::remove_file(&file).unwrap();
        refuses(None, expected[1]).await;
        std::fs::write(&file, intact).unwrap();
    }
    refuses(Some("not a name"), "cannot be called").await;
    refuses(Some("nowhere/copy"), "There is no database \"nowhere\"").await;
    target.ask(ROOT, "Collection.create({ name: 'Own' })").await;
    refuses(None, "The root database already exists with a schema").await;
    target.ask(ROOT, "Database.create({ name: 'shop' })").await;
    refuses(None, "The database \"shop\" already exists").await;
    refuses(Some("shop"), "The database \"shop\" already exists").await;
    assert!(shelf.save(&source, Some("shop")).await.unwrap_err().0.contains("another source"));
    assert!(shelf.load(&Node::at(Timestamp::from_micros(1)), None).await.unwrap_err().0.contains("Check its clocks"));
}

#[tokio::test]
async fn a_restore_that_is_cut_off_shows_nothing_and_is_erased_or_run_again() {
    let ((source, key), shelf) = (Node::with_shop().await, Shelf::new());
    shelf.save(&source, None).await.unwrap();
    for patience in 0.. {
        let target = source.successor();
        target.patience.store(patience, Ordering::Relaxed);
        if shelf.load(&target, None).await.is_ok() {
            assert!(patience > 5);
            break;
        }
        target.patience.store(usize::MAX, Ordering::Relaxed);
        assert_eq!((target.code(&key).await, target.code(SHOP).await), (json!("unauthorized"), json!("unauthorized")));
        if patience % 2 == 0 {
            target.collect_after(8 * DAY).await;
            assert_eq!(target.stored(), 0, "after {patience} requests");
        }
        shelf.load(&target, None).await.unwrap();
        assert_eq!(target.ask(&key, "Item.byKind(1).count()").await, 3);
    }
}

#[tokio::test]
async fn the_root_is_empty_and_closed_until_a_restore_into_it_finishes() {
    let ((source, _), shelf) = (Node::with_shop().await, Shelf::new());
    source.ask(ROOT, "Collection.create({ name: 'Note' })").await;
    source.ask(ROOT, "Note.create({})").await;
    shelf.save(&source, None).await.unwrap();
    let (counted, target) = (source.successor(), source.successor());
    shelf.load(&counted, None).await.unwrap();
    target.patience.store(usize::MAX - counted.patience.load(Ordering::Relaxed) - 1, Ordering::Relaxed);
    shelf.load(&target, None).await.unwrap_err();
    target.patience.store(usize::MAX, Ordering::Relaxed);

    assert_eq!(target.reply(ROOT, "Note.all()").await["error"]["code"], "invalid_query");
    let refusal = target.reply(ROOT, "Collection.create({ name: 'Own' })").await;
    assert_eq!(refusal["error"]["code"], "invalid_write", "{refusal}");
    assert!(Shelf::new().save(&target, None).await.unwrap_err().0.contains("has not finished"));
    shelf.load(&target, None).await.unwrap();
    assert_eq!(target.ask(ROOT, "Collection.create({ name: 'Own' })\nNote.all().count()").await, 1);
}

#[tokio::test]
async fn a_restore_waits_for_a_backup_of_what_it_would_replace() {
    let ((node, key), shelf) = (Node::with_shop().await, Shelf::new());
    shelf.save(&node, Some("shop")).await.unwrap();
    let (backup, _) = dunlin_model::Backup::begin(node.service.engine()).await.unwrap();
    node.ask(ROOT, "Database.byName('shop')!.delete()").await;
    assert!(shelf.load(&node, None).await.unwrap_err().0.contains("a backup is reading"));
    backup.end(node.service.engine()).await.unwrap();
    shelf.load(&node, None).await.unwrap();
    assert_eq!(node.ask(&key, "Item.all().count()").await, 4);
}
