//! Changes as the events of FQL v10.

use std::io::Write;

use dunlin_events::{Ending, Line, Page, Translator};
use dunlin_kv::Timestamp;
use dunlin_model::{DocumentChange, LogPosition, Stats, Text, Time, Transaction, Watch};
use dunlin_v10_runtime::{Evaluation, Event, EventSource, Failure, Interpreter, Options};
use dunlin_v10_wire::{Format, encode, write_json_string};
use tokio::time::Instant;

use super::request::cursor_text;
use crate::{Reply, Status};

/// The events of one token. A set's functions belong to a schema, so each transaction reads the token afresh.
pub(super) struct Events {
    pub(super) token: Text,
    pub(super) options: Options,
}

/// What a page cost, and the time of its snapshot.
pub(super) struct Cost {
    pub(super) stats: Stats,
    pub(super) time: Timestamp,
}

impl Events {
    /// The source, ready to be read, and the time at which it was made.
    pub(super) fn open(&self, transaction: &mut Transaction) -> dunlin_model::Result<(Watch, EventSource, Timestamp)> {
        let mut evaluation = Evaluation::new(self.options, transaction);
        let mut interpreter = Interpreter::new(&mut evaluation, transaction);
        let (source, created) = interpreter.open_event_source(&self.token)?;
        let watch = interpreter.watch(&source)?;
        transaction.set_events_since(created);
        Ok((watch, source, created))
    }
}

impl Translator for Events {
    type Prepared = EventSource;

    fn prepare(&self, transaction: &mut Transaction) -> Result<(Watch, EventSource), Ending> {
        let (watch, source, _) = self.open(transaction)?;
        Ok((watch, source))
    }

    fn translate(
        &self,
        transaction: &mut Transaction,
        watch: &Watch,
        source: &EventSource,
        change: &DocumentChange,
    ) -> Result<Vec<Line>, Line> {
        let (began, before) = (Instant::now(), transaction.stats());
        let mut evaluation = Evaluation::new(self.options, transaction);
        let event = Interpreter::new(&mut evaluation, transaction).event(source, watch, change);
        let after = transaction.stats();
        let stats = Stats {
            read_ops: after.read_ops.saturating_sub(before.read_ops),
            storage_bytes_read: after.storage_bytes_read.saturating_sub(before.storage_bytes_read),
            compute_ops: after.compute_ops.saturating_sub(before.compute_ops).max(1),
            query_time_ms: began.elapsed().as_millis() as u64,
            ..Stats::default()
        };
        match event {
            Ok(event) => Ok(Vec::from_iter(event.map(|event| data_event(&event, change.position(), &stats)))),
            Err(failure) => Err(error_event(&failure, change.time(), &stats)),
        }
    }

    fn opening(&self, position: LogPosition) -> Line {
        finish(placed(br#"{"type":"status""#.to_vec(), position), &Stats::default())
    }

    fn status(&self, position: LogPosition) -> Option<Line> {
        Some(self.opening(position))
    }

    fn ending(&self, ending: &Ending) -> Option<Line> {
        let failure = match ending {
            // Drivers give up at any error event, and reconnect when a stream merely stops.
            Ending::Interrupted(_) => return None,
            Ending::PermissionLoss => Failure::new("permission_loss", "Stream authentication is no longer valid."),
            Ending::Overflow => Failure::new("stream_overflow", "Too many events to process."),
            Ending::TooOld(time) => {
                let time = Time::from(*time);
                let message =
                    format!("Stream start time {time} is too far in the past. Recreate the stream and try again.");
                Failure::new("invalid_stream_start_time", message)
            }
            Ending::Failed { code, message } => Failure::new(code, message),
        };
        Some(error_event(&failure, Timestamp::ZERO, &Stats::default()))
    }
}

/// The reply that holds a page of a feed.
pub(super) fn page(page: &Page, cost: &Cost) -> Reply {
    let mut json = [br#"{"events":["#, &page.events.join(&b',')[..]].concat();
    append(&mut json, format_args!(r#"],"cursor":"{}","has_next":{}"#, cursor_text(page.cursor), page.has_more));
    let body = finish(json, &cost.stats);
    Reply { status: Status::Ok, error_code: None, txn_time: Some(cost.time), wrote: false, body }
}

fn data_event(event: &Event, position: LogPosition, stats: &Stats) -> Line {
    let mut json = format!(r#"{{"type":"{}","data":"#, event.kind).into_bytes();
    encode(&event.data, Format::Tagged, position.time, &mut json);
    finish(placed(json, position), stats)
}

fn error_event(failure: &Failure, time: Timestamp, stats: &Stats) -> Line {
    let mut json = format!(r#"{{"type":"error","error":{{"code":"{}","message":"#, failure.code()).into_bytes();
    write_json_string(failure.message(), &mut json);
    if let Some(value) = failure.abort_value() {
        json.extend(br#","abort":"#);
        encode(value, Format::Tagged, time, &mut json);
    }
    json.push(b'}');
    finish(json, stats)
}

fn placed(mut json: Vec<u8>, position: LogPosition) -> Vec<u8> {
    append(&mut json, format_args!(r#","txn_ts":{},"cursor":"{}""#, position.time, cursor_text(position)));
    json
}

/// Closes the object with its `stats`.
fn finish(mut json: Vec<u8>, stats: &Stats) -> Vec<u8> {
    let Stats { read_ops, storage_bytes_read, compute_ops, query_time_ms, .. } = stats;
    append(&mut json, format_args!(r#","stats":{{"read_ops":{read_ops},"storage_bytes_read":{storage_bytes_read},"#));
    append(&mut json, format_args!(r#""compute_ops":{compute_ops},"processing_time_ms":{query_time_ms},"#));
    json.extend(br#""rate_limits_hit":[]}}"#);
    json
}

fn append(json: &mut Vec<u8>, text: std::fmt::Arguments<'_>) {
    json.write_fmt(text).expect("a vector takes any bytes");
}
