//! Which attempts committed, for a node that lost its verdict.
//!
//! Each batch with transactions leaves a record of their ids in the store, in a ring of slots that are reused in turn.
//! So they are replicated, bounded and never deleted, and cost nothing until someone asks.

use std::io;

use bytes::Bytes;
use dunlin_kv::Timestamp;
use dunlin_proto::log::{AttemptId, Head, Receipt, Receipts, Transaction};
use dunlin_store::View;
use prost::Message;

/// At thousands of batches a second this is most of a minute, and a failover takes about one second. It is part of the
/// data format.
const SLOTS: u64 = 1 << 18;

const HEAD_KEY: &[u8] = b"head";

/// Sorts after every other record, so that a copy can stop short of the receipts.
const RECEIPT_PREFIX: &[u8] = b"receipts/";

/// What became of an attempt.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    Committed(Timestamp),
    NotCommitted,
    /// The receipts of its time have been overwritten.
    Unknown,
}

/// Whether the record with this key is a receipt.
pub fn is_receipt(key: &[u8]) -> bool {
    key.starts_with(RECEIPT_PREFIX)
}

pub(crate) fn read_head(view: &View) -> io::Result<Head> {
    read_record(view, HEAD_KEY)
}

pub(crate) fn head_record(head: &Head) -> (Bytes, Bytes) {
    (Bytes::from_static(HEAD_KEY), head.encode_to_vec().into())
}

/// The record for the next batch with `transactions`.
pub(crate) fn issue(head: &mut Head, transactions: &[Transaction]) -> (Bytes, Bytes) {
    let receipts = transactions.iter().map(|transaction| Receipt { id: transaction.id, time: transaction.time });
    let key = slot_key(head.receipts);
    head.receipts += 1;
    (key, Receipts { receipts: receipts.collect() }.encode_to_vec().into())
}

/// Looks for attempt `id`, which cannot have committed at or before `sent_at`.
pub(crate) fn fate(view: &View, id: AttemptId, sent_at: Timestamp) -> io::Result<Fate> {
    let issued = read_head(view)?.receipts;
    for number in (issued.saturating_sub(SLOTS)..issued).rev() {
        let Receipts { receipts } = read_record(view, &slot_key(number))?;
        if let Some(receipt) = receipts.iter().find(|receipt| receipt.id == Some(id)) {
            return Ok(Fate::Committed(Timestamp::from_micros(receipt.time)));
        }
        match receipts.first() {
            Some(oldest) if oldest.time <= sent_at.micros() => return Ok(Fate::NotCommitted),
            Some(_) => {}
            None => return Err(io::Error::other(format!("receipt {number} is missing from the store"))),
        }
    }
    Ok(if issued <= SLOTS { Fate::NotCommitted } else { Fate::Unknown })
}

fn slot_key(number: u64) -> Bytes {
    [RECEIPT_PREFIX, &(number % SLOTS).to_be_bytes()].concat().into()
}

fn read_record<T: Message + Default>(view: &View, key: &[u8]) -> io::Result<T> {
    T::decode(view.record(key).map_err(io::Error::other)?.unwrap_or_default()).map_err(io::Error::other)
}
