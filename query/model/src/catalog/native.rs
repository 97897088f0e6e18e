//! The collections that every database has.

use std::sync::{Arc, LazyLock};

use super::{Collection, database, key, token};
use crate::{CollectionId, Schema};

/// Each with its days of history and the private indexes that the model itself needs.
pub(super) static NATIVE_COLLECTIONS: LazyLock<Vec<Arc<Collection>>> = LazyLock::new(|| {
    let collections = [
        Collection::native(CollectionId::DATABASE, "Database", i64::MAX, vec![database::by_name()]),
        Collection::native(CollectionId::KEY, "Key", 0, vec![key::by_database()]),
        Collection::native(CollectionId::COLLECTION, "Collection", i64::MAX, Vec::new()),
        Collection::native(CollectionId::FUNCTION, "Function", i64::MAX, Vec::new()),
        Collection::native(CollectionId::ROLE, "Role", i64::MAX, Vec::new()),
        Collection::native(CollectionId::ACCESS_PROVIDER, "AccessProvider", i64::MAX, Vec::new()),
        token::indexed(Collection::native(CollectionId::TOKEN, "Token", 0, Vec::new()), false),
        token::indexed(Collection::native(CollectionId::CREDENTIAL, "Credential", 0, Vec::new()), true),
        Collection::native(CollectionId::INDEX, "Index", i64::MAX, Vec::new()),
    ];
    collections.map(Arc::new).into()
});

impl Schema {
    /// The native collections, and then the user's.
    pub(super) fn all_collections(&self) -> impl Iterator<Item = &Arc<Collection>> {
        NATIVE_COLLECTIONS.iter().filter_map(|native| self.collection(native.id)).chain(self.collections())
    }
}
