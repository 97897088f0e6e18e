//! Which attempts committed, for a node that lost its verdict.
//!
//! Each batch with transactions leaves a record of their ids in the store, in a ring of slots that are reused in turn.
//! So they are replicated, bounded and never deleted, and cost nothing until someone asks. The replies of reruns have a
//! ring of their own.

use std::io;

use bytes::Bytes;
use dunlin_kv::Timestamp;
use dunlin_proto::log::{AttemptId, Head, Receipt, Receipts, Transaction};
use dunlin_store::View;
use prost::Message;

/// At thousands of batches a second this is most of a minute, and a failover takes about one second. It is part of the
/// data format.
const SLOTS: u64 = 1 << 18;

/// Seconds of reruns at full speed. Only new reruns reuse a slot, and none is made until there is a new leader to ask.
/// It is part of the data format.
const REPLY_SLOTS: u64 = 1 << 15;

/// A larger reply is not kept.
pub(crate) const MAX_REPLY_BYTES: usize = 32 << 10;

const HEAD_KEY: &[u8] = b"head";

/// Sorts after every other record, so that a copy can stop short of the receipts.
const RECEIPT_PREFIX: &[u8] = b"receipts/";

/// What became of an attempt.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Fate {
    /// With its reply, if it had one that is still kept.
    Committed(Timestamp, Option<Bytes>),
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

/// Adds the records for the next batch with `transactions`.
pub(crate) fn issue(head: &mut Head, transactions: &[Transaction], records: &mut Vec<(Bytes, Bytes)>) {
    let mut receipts = Vec::with_capacity(transactions.len());
    for Transaction { id, time, reply, .. } in transactions {
        receipts.push(Receipt { id: *id, time: *time, reply: reply.as_ref().map(|_| head.replies) });
        if let Some(reply) = reply {
            records.push((reply_key(head.replies), reply.clone()));
            head.replies += 1;
        }
    }
    records.push((slot_key(head.receipts), Receipts { receipts }.encode_to_vec().into()));
    head.receipts += 1;
}

/// Looks for attempt `id`, which cannot have committed at or before `sent_at`.
pub(crate) fn fate(view: &View, id: AttemptId, sent_at: Timestamp) -> io::Result<Fate> {
    let Head { receipts: issued, replies, .. } = read_head(view)?;
    for number in (issued.saturating_sub(SLOTS)..issued).rev() {
        let Receipts { receipts } = read_record(view, &slot_key(number))?;
        if let Some(receipt) = receipts.iter().find(|receipt| receipt.id == Some(id)) {
            let kept = receipt.reply.filter(|number| replies - number <= REPLY_SLOTS);
            let reply = kept.map(|number| view.record(&reply_key(number))).transpose().map_err(io::Error::other)?;
            return Ok(Fate::Committed(Timestamp::from_micros(receipt.time), reply.flatten()));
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

fn reply_key(number: u64) -> Bytes {
    [RECEIPT_PREFIX, b"reply", &(number % REPLY_SLOTS).to_be_bytes()].concat().into()
}

fn read_record<T: Message + Default>(view: &View, key: &[u8]) -> io::Result<T> {
    T::decode(view.record(key).map_err(io::Error::other)?.unwrap_or_default()).map_err(io::Error::other)
}
