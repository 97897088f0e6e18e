//! What keys and tokens share: a secret that is shown once, and kept only as a hash.

use crate::access::{SecretHash, SecretKind, SecretName};
use crate::encoding::layout::Group;
use crate::transaction::{Change, View};
use crate::{Document, Error, Object, Reference, Result, Transaction, Value};

/// Private field: the hash of the secret.
const HASH: &str = "#hash";

/// The document that a secret names, if it is alive and has the secret's `hash`.
pub(crate) fn find(view: &mut View, name: SecretName, hash: &SecretHash) -> Result<Option<Document>> {
    let reference = name.reference();
    let Some(version) = view.get(&Group(name.home, reference.collection).document(name.id))? else { return Ok(None) };
    let document = Document::decode(reference, version)?;
    let matches = matches!(document.field(HASH)?, Some(Value::Bytes(stored)) if hash.matches(&stored));
    Ok((matches && !document.header().is_expired(view.time())).then_some(document))
}

/// [`find`], also for a key that has moved with its database. The name that is returned has its present home.
pub(crate) fn follow(view: &mut View, name: SecretName, hash: &SecretHash) -> Result<Option<(SecretName, Document)>> {
    if let Some(document) = find(view, name, hash)? {
        return Ok(Some((name, document)));
    }
    let Some(home) = super::relocation::moved_key(view, name.home, name.id)? else { return Ok(None) };
    let name = SecretName { home, ..name };
    Ok(find(view, name, hash)?.map(|document| (name, document)))
}

/// Adds the secret of a document that this transaction has made.
pub(super) fn show(transaction: &Transaction, reference: &Reference, shown: &mut Object) {
    if let Some(secret) = transaction.new_secrets.get(&(reference.collection, reference.id)) {
        shown.insert("secret", secret.clone());
    }
}

/// Gives the `fields` of a change the hash that the document has, or that of a new secret.
pub(super) fn seal(
    transaction: &mut Transaction,
    kind: SecretKind,
    change: &Change,
    fields: &mut Object,
) -> Result<()> {
    let hash = match &change.old {
        Some(old) => old.field(HASH)?.ok_or_else(|| Error::damaged("secret"))?,
        None => {
            let name = SecretName { kind, home: transaction.database(), id: change.id };
            let secret = name.generate(transaction.shared.origin, transaction.shared.host.as_ref());
            let hash = SecretHash::of(&secret).as_bytes().into();
            transaction.new_secrets.insert((change.collection.id, change.id), secret);
            hash
        }
    };
    fields.remove("secret");
    fields.insert(HASH, hash);
    Ok(())
}
