//! Streams of a document or a set. `dunlin_events` does the reading; this spells the events.

use dunlin_algorithms::json::write_json_string;
use dunlin_events::{Ending, Hub, Line, Opening, Subscription, Translator};
use dunlin_model::{
    CollectionId, Document, DocumentChange, Error, Event, Freshness, LogPosition, Object, Reference, Rewrite,
    RunOptions, Side, Subject, Timestamp, Transaction, Value, Watch,
};
use dunlin_v4_values::{ApiVersion, Cast, Failure, Result, Type, Unresolved};

use crate::forms::Ref;
use crate::set::{Kind, Set};
use crate::wire::{self, parse_json};
use crate::{Evaluator, Reply, Request, Service, Status};

const FIELDS: [&str; 5] = ["action", "document", "diff", "prev", "index"];
const DEFAULT_FIELDS: &str = "action,document";

struct Events {
    subject: Subject,
    /// The parts of each event that the client has asked for.
    fields: Vec<&'static str>,
    version: ApiVersion,
}

/// The type of an event, and all the parts that it could have.
type Draft = (&'static str, Vec<(&'static str, Value)>);

impl Service {
    /// Opens a stream of what the body of `request` evaluates to. `fields` names the parts of its events.
    pub async fn stream(
        &self,
        hub: &Hub,
        request: Request,
        fields: Option<&str>,
    ) -> std::result::Result<Subscription, Reply> {
        let Request { body, version, .. } = request;
        let fields = parse_fields(fields.unwrap_or(DEFAULT_FIELDS));
        let query = self.offload(body.len(), move || wire::decode(&parse_json(&body)?, version)).await;
        let open = move |transaction: &mut Transaction| {
            let fields = fields.clone()?;
            let mut evaluator = Evaluator::new(transaction, version).read_only("stream requests");
            let value = evaluator.evaluate(query.as_ref().map_err(Failure::clone)?)?;
            let events = Events { subject: subject_of(&value)?, fields, version };
            let watch = events.watch(transaction)?;
            Ok((Opening::new(transaction, &watch), events))
        };
        let freshness =
            Freshness { at_least: request.last_txn_time.unwrap_or_default(), linearized: request.linearized };
        let outcome = self.engine.run(RunOptions { freshness, ..RunOptions::new(&request.secret) }, open).await;
        let opened = outcome.result.map_err(|stop| Reply::stopped(&stop))?;
        let (opening, events) = opened.map_err(|failure: Failure| Reply::failed(&failure, version))?;
        let subscription = hub.subscribe(request.secret, opening, LogPosition::after(outcome.time), events);
        subscription.ok_or_else(|| Reply::refusal(Status::Overloaded, "too many requests", "Too many open streams."))
    }
}

fn parse_fields(names: &str) -> Result<Vec<&'static str>> {
    Failure::gather(names.split(',').map(str::trim).map(|name| {
        let description = || format!("Invalid url parameter fields. Invalid field name '{name}'.");
        FIELDS
            .into_iter()
            .find(|field| *field == name)
            .ok_or_else(|| Failure::new("invalid url parameter", description()))
    }))
}

fn subject_of(value: &Value) -> Result<Subject> {
    if value.downcast::<Unresolved>().is_some() {
        Ref::cast(value)?;
    }
    let document = Ref::of(value.downcast::<dunlin_v4_values::Document>().map_or(value, |it| it.reference()));
    let set = value.downcast::<Set>().filter(|set| matches!(set.kind(), Kind::Match { .. } | Kind::Documents { .. }));
    let document = document.filter(|it| !it.reference.collection.is_native()).map(Set::document);
    match set.or(document.as_ref()).and_then(Set::subject) {
        Some((None, subject)) => Ok(subject),
        Some(_) => Err(Failure::invalid_argument("Cannot stream a scoped ref.")),
        None => {
            let provided = Type::of(value);
            Err(Failure::invalid_argument(format!("Expected a Document Ref or Version, or a Set Ref, got {provided}.")))
        }
    }
}

impl Events {
    /// As in Fauna, a stream of what the caller may not read is open and silent.
    fn watch(&self, transaction: &mut Transaction) -> dunlin_model::Result<Watch> {
        match transaction.watch(&self.subject) {
            Err(Error::PermissionDenied) => Ok(Watch::default()),
            watch => watch,
        }
    }

    fn lines(&self, transaction: &mut Transaction, watch: &Watch, change: &DocumentChange) -> Result<Vec<Line>> {
        let mut drafts = Vec::new();
        if let Subject::Document(_) = self.subject {
            for rewrite in change.rewrites() {
                drafts.extend(rewritten(transaction, change, rewrite)?);
            }
            drafts.extend(written(transaction, change)?);
        } else {
            drafts.extend(transaction.set_events(watch, change)?.iter().map(|event| self.entry(event)));
        }
        let mut evaluator = Evaluator::new(transaction, self.version);
        let encode = |(kind, parts): Draft| {
            let event: Object = parts.into_iter().filter(|(name, _)| self.fields.contains(name)).collect();
            Ok(line(kind, change.time(), &evaluator.encode(&event.into())?.finish(change.time())))
        };
        drafts.into_iter().map(encode).collect()
    }

    fn entry(&self, event: &Event) -> Draft {
        let mut parts = vec![
            ("action", event.action.name().into()),
            ("document", version(&event.reference, event.ts, Object::new())),
        ];
        if let Subject::Match(matched) = &self.subject {
            let index = Object::from_iter([
                ("ref", Value::from(Reference::new(CollectionId::INDEX, matched.index))),
                ("terms", matched.terms.clone().into()),
                ("values", event.values.clone().into()),
            ]);
            parts.push(("index", index.into()));
        }
        ("set", parts)
    }
}

/// The event for a write to the present, if the caller may see it.
fn written(transaction: &mut Transaction, change: &DocumentChange) -> Result<Option<Draft>> {
    if change.is_rewrite_only() {
        return Ok(None);
    }
    let (before, after) =
        (transaction.visible_version(change, Side::Before)?, transaction.visible_version(change, Side::After)?);
    let action = match (&before, &after) {
        (_, Some(after)) if before.is_none() && after.created() == after.ts() => "create",
        (_, Some(_)) => "update",
        (Some(_), None) if change.is_deletion() => "delete",
        _ => return Ok(None),
    };
    versions(transaction, "version", action, (&change.reference(), change.time()), [before, after]).map(Some)
}

fn rewritten(transaction: &mut Transaction, change: &DocumentChange, rewrite: &Rewrite) -> Result<Option<Draft>> {
    let reference = change.reference();
    if !transaction.may_read_history(&reference)? {
        return Ok(None);
    }
    let inserted = transaction.inserted(change, rewrite)?;
    versions(transaction, "history_rewrite", rewrite.action.name(), (&reference, rewrite.ts), [None, inserted])
        .map(Some)
}

/// An event whose `document` is the later of two versions, or the earlier if there is no later one.
fn versions(
    transaction: &mut Transaction,
    kind: &'static str,
    action: &'static str,
    (reference, ts): (&Reference, Timestamp),
    [before, after]: [Option<Document>; 2],
) -> Result<Draft> {
    let mut fields = |version: &Option<Document>| version.as_ref().map(|it| transaction.v4_fields(it)).transpose();
    let (old, new) = (fields(&before)?.unwrap_or_default(), fields(&after)?);
    let diff = new.as_ref().map(|new| Event::patch(&old, new)).unwrap_or_default();
    let parts = vec![
        ("action", action.into()),
        ("document", version(reference, ts, new.unwrap_or_else(|| old.clone()))),
        ("diff", version(reference, ts, diff)),
        ("prev", version(reference, before.as_ref().map_or(ts, Document::ts), old)),
    ];
    Ok((kind, parts))
}

fn version(reference: &Reference, ts: Timestamp, fields: Object) -> Value {
    let mut version = Object::from_iter([("ref", reference.clone().into()), ("ts", Value::micros(ts))]);
    version.extend(fields);
    version.into()
}

fn line(kind: &str, txn: Timestamp, event: &[u8]) -> Line {
    [format!(r#"{{"type":"{kind}","txn":{txn},"event":"#).as_bytes(), event, b"}"].concat()
}

fn error(code: &str, description: &str) -> Line {
    let mut event = format!(r#"{{"code":"{code}","description":"#).into_bytes();
    write_json_string(description, &mut event);
    event.push(b'}');
    line("error", Timestamp::ZERO, &event)
}

impl Translator for Events {
    type Prepared = ();

    fn prepare(&self, transaction: &mut Transaction) -> std::result::Result<(Watch, ()), Ending> {
        Ok((self.watch(transaction)?, ()))
    }

    fn translate(
        &self,
        transaction: &mut Transaction,
        watch: &Watch,
        (): &(),
        change: &DocumentChange,
    ) -> std::result::Result<Vec<Line>, Line> {
        self.lines(transaction, watch, change).map_err(|failure| match failure.errors().first() {
            Some(first) => error(first.code, first.description_in(self.version)),
            None => error("internal server error", "The event could not be read."),
        })
    }

    fn opening(&self, position: LogPosition) -> Line {
        line("start", position.time, position.time.to_string().as_bytes())
    }

    fn status(&self, _: LogPosition) -> Option<Line> {
        None
    }

    fn ending(&self, ending: &Ending) -> Option<Line> {
        Some(match ending {
            Ending::PermissionLoss => error("permission denied", "Authorization lost during stream evaluation."),
            Ending::Overflow | Ending::TooOld(_) => error("time out", "Stream closed due to congestion."),
            Ending::Interrupted(_) => error("time out", "Stream was unexpectedly closed by its source."),
            Ending::Failed { code: "time_out", message } => error("time out", message),
            Ending::Failed { message, .. } => error("internal server error", message),
        })
    }
}
