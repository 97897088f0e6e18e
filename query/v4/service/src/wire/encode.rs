//! Values as JSON.
//!
//! A ref is shown by names, so encoding takes place inside the transaction. The time of the commit is not known by
//! then: its places are noted, and filled in afterwards.

use std::collections::HashMap;

use dunlin_algorithms::json::write_json_string;
use dunlin_algorithms::{base64, numerals};
use dunlin_model::{CollectionId, DatabaseId, Object, Reference, Time, Timestamp, V4Lambda, Value};
use dunlin_v4_values::{
    ApiVersion, Failure, RefPath, Result, Scoped, Unresolved, is_commit_micros, native_name, with_stack,
};

use crate::Evaluator;
use crate::set::{Closure, Set};

/// The largest reply, as in FQL v10.
const MAX_OUTPUT_BYTES: usize = 256 << 20;

/// JSON that lacks only the time of the commit.
#[derive(Debug, Default)]
pub struct Encoded {
    bytes: Vec<u8>,
    gaps: Vec<(usize, Gap)>,
}

#[derive(Debug, Clone, Copy)]
enum Gap {
    Micros,
    Time,
}

pub(crate) struct Encoder<'e, 't> {
    evaluator: &'e mut Evaluator<'t>,
    version: ApiVersion,
    out: Encoded,
    /// How each collection that has been met is shown; `None` if it is gone.
    collections: HashMap<(DatabaseId, CollectionId), Option<Vec<u8>>>,
}

impl Encoded {
    /// About how many bytes it has.
    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    /// The JSON, for a transaction that ended at `time`.
    pub fn finish(self, time: Timestamp) -> Vec<u8> {
        if self.gaps.is_empty() {
            return self.bytes;
        }
        let (mut json, mut copied) = (Vec::with_capacity(self.bytes.len() + 16 * self.gaps.len()), 0);
        for (offset, gap) in self.gaps {
            json.extend(&self.bytes[std::mem::replace(&mut copied, offset)..offset]);
            match gap {
                Gap::Micros => json.extend(itoa::Buffer::new().format(time.micros()).as_bytes()),
                Gap::Time => write_tagged("@ts", &Time::from(time).to_string(), &mut json),
            }
        }
        json.extend(&self.bytes[copied..]);
        json
    }
}

impl<'e, 't> Encoder<'e, 't> {
    pub(crate) fn new(evaluator: &'e mut Evaluator<'t>, version: ApiVersion) -> Self {
        let out = Encoded { bytes: Vec::with_capacity(512), gaps: Vec::new() };
        Self { evaluator, version, out, collections: HashMap::new() }
    }

    /// `value` between `before` and `after`.
    pub(crate) fn encode(mut self, before: &str, value: &Value, after: &str) -> Result<Encoded> {
        self.raw(before);
        if !self.value(value)? {
            self.raw("null");
        }
        self.raw(after);
        Ok(self.out)
    }

    /// Says whether it wrote anything. As in Fauna, a ref into a deleted collection is left out.
    fn value(&mut self, value: &Value) -> Result<bool> {
        let out = &mut self.out.bytes;
        if out.len() > MAX_OUTPUT_BYTES {
            return Err(Failure::too_large(format_args!("the result exceeds the limit of {MAX_OUTPUT_BYTES} bytes")));
        }
        match value {
            Value::Null => out.extend(b"null"),
            Value::Boolean(boolean) => out.extend(if *boolean { &b"true"[..] } else { b"false" }),
            Value::Int(number) => out.extend(itoa::Buffer::new().format(*number).as_bytes()),
            Value::Long(number) | Value::Id(number) => out.extend(itoa::Buffer::new().format(*number).as_bytes()),
            Value::Double(number) => write_double(*number, out),
            Value::String(text) => write_json_string(text, out),
            Value::Bytes(bytes) => write_tagged("@bytes", &base64::encode(bytes), out),
            Value::Time(time) => write_tagged("@ts", &time.to_string(), out),
            Value::Date(date) => write_tagged("@date", &date.to_string(), out),
            Value::Uuid(uuid) => write_tagged("@uuid", &numerals::uuid_to_string(*uuid), out),
            Value::TransactionTime => self.out.gaps.push((out.len(), Gap::Time)),
            Value::Array(elements) => with_stack(|| self.array(elements))?,
            Value::Object(object) => with_stack(|| self.object(object))?,
            Value::Reference(reference) => return self.reference(self.evaluator.transaction.database(), reference),
            Value::Runtime(_) => return self.runtime(value),
        }
        Ok(true)
    }

    fn runtime(&mut self, value: &Value) -> Result<bool> {
        if is_commit_micros(value) {
            self.out.gaps.push((self.out.bytes.len(), Gap::Micros));
        } else if let Some(Scoped { database, reference }) = value.downcast() {
            return self.reference(*database, reference);
        } else if let Some(Unresolved(path)) = value.downcast() {
            write_path(path, self.version, &mut self.out.bytes);
        } else if let Some(lambda) = value.downcast() {
            self.raw(r#"{"@query":"#);
            self.lambda(lambda);
            self.raw("}");
        } else if let Some(closure) = value.downcast::<Closure>() {
            let lambda = self.evaluator.lambda_value(closure)?;
            self.lambda(&lambda);
        } else if let Some(set) = value.downcast::<Set>() {
            return self.set(set);
        } else {
            let plain = value.plain();
            return Ok(!matches!(*plain, Value::Runtime(_)) && self.value(&plain)?);
        }
        Ok(true)
    }

    fn set(&mut self, set: &Set) -> Result<bool> {
        self.raw(r#"{"@set":"#);
        with_stack(|| self.value(set.form()))?;
        self.raw("}");
        Ok(true)
    }

    fn lambda(&mut self, V4Lambda { api_version, json }: &V4Lambda) {
        let is_recent = |version| version > ApiVersion::V2_12;
        if is_recent(self.version) || ApiVersion::from_name(api_version).is_some_and(is_recent) {
            self.raw(r#"{"api_version":"#);
            write_json_string(api_version, &mut self.out.bytes);
            self.raw(",");
            self.raw(json.strip_prefix('{').unwrap_or(json));
        } else {
            self.raw(json);
        }
    }

    fn array(&mut self, elements: &[Value]) -> Result<()> {
        self.raw("[");
        let mut separator = "";
        for element in elements {
            let start = self.out.bytes.len();
            self.raw(separator);
            if self.value(element)? { separator = "," } else { self.out.bytes.truncate(start) }
        }
        self.raw("]");
        Ok(())
    }

    fn object(&mut self, object: &Object) -> Result<()> {
        let needs_escape = object.keys().any(|name| name.starts_with('@'));
        self.raw(if needs_escape { r#"{"@obj":{"# } else { "{" });
        let mut separator = "";
        for (name, value) in object {
            let start = self.out.bytes.len();
            self.raw(separator);
            write_json_string(name, &mut self.out.bytes);
            self.raw(":");
            if self.value(value)? { separator = "," } else { self.out.bytes.truncate(start) }
        }
        self.raw(if needs_escape { "}}" } else { "}" });
        Ok(())
    }

    fn reference(&mut self, database: DatabaseId, reference: &Reference) -> Result<bool> {
        if reference.collection.is_native() {
            let path = self.evaluator.path_of(database, reference)?;
            return Ok(path.map(|path| write_path(&path, self.version, &mut self.out.bytes)).is_some());
        }
        let key = (database, reference.collection);
        if !self.collections.contains_key(&key) {
            let path = self.evaluator.path_of(database, &dunlin_v4_values::collection_ref(key.1))?;
            let json = path.map(|path| {
                let mut json = Vec::with_capacity(96);
                write_path(&path, self.version, &mut json);
                json
            });
            self.collections.insert(key, json);
        }
        let Some(collection) = &self.collections[&key] else { return Ok(false) };
        let out = &mut self.out.bytes;
        open_ref(itoa::Buffer::new().format(reference.id), out);
        write_key(self.version.collection_word(), out);
        out.extend(collection);
        out.extend(b"}}");
        Ok(true)
    }

    fn raw(&mut self, json: &str) {
        self.out.bytes.extend(json.as_bytes());
    }
}

fn write_path(RefPath { databases, native, name, id }: &RefPath, version: ApiVersion, out: &mut Vec<u8>) {
    if let Some(id) = id {
        open_ref(itoa::Buffer::new().format(*id), out);
        write_key(version.collection_word(), out);
    }
    write_native_ref(databases, *native, name.as_deref(), version, out);
    out.extend(if id.is_some() { &b"}}"[..] } else { b"" });
}

/// A native collection, or with `id` one of its documents.
fn write_native_ref(
    databases: &[dunlin_model::Text],
    native: CollectionId,
    id: Option<&str>,
    version: ApiVersion,
    out: &mut Vec<u8>,
) {
    open_ref(id.or(native_name(native, version)).unwrap_or_default(), out);
    if id.is_some() {
        write_key(version.collection_word(), out);
        write_native_ref(&[], native, None, version, out);
    }
    if let [outer @ .., name] = databases {
        write_key("database", out);
        with_stack(|| write_native_ref(outer, CollectionId::DATABASE, Some(name), version, out));
    }
    out.extend(b"}}");
}

fn open_ref(id: &str, out: &mut Vec<u8>) {
    out.extend(br#"{"@ref":{"id":"#);
    write_json_string(id, out);
}

fn write_key(key: &str, out: &mut Vec<u8>) {
    out.push(b',');
    write_json_string(key, out);
    out.push(b':');
}

fn write_tagged(tag: &str, text: &str, out: &mut Vec<u8>) {
    out.push(b'{');
    write_json_string(tag, out);
    out.push(b':');
    write_json_string(text, out);
    out.push(b'}');
}

/// JSON has no numbers that are not finite, so those are strings.
pub(super) fn write_double(number: f64, out: &mut Vec<u8>) {
    let text = numerals::double_to_string(number);
    if number.is_finite() { out.extend(text.as_bytes()) } else { write_json_string(&text, out) }
}
