//! The decorated format: a value as FQL source, one element or field to a line, for shells to show.

use dunlin_algorithms::base64;
use dunlin_algorithms::numerals::{double_to_string, uuid_to_string};
use dunlin_model::{Text, Time, Timestamp, Value};
use dunlin_syntax::quote;
use dunlin_v10_runtime::{DocumentKey, ModuleName, Output, OutputReference};

use crate::with_stack;

/// Deeper levels are indented no further, so that white space cannot make a reply a thousand times its size.
const MAX_INDENT_LEVELS: usize = 64;

pub(crate) fn render(output: &Output, txn_time: Timestamp) -> String {
    let mut printer = Printer { text: String::new(), level: 0, txn_time };
    printer.output(output);
    printer.text
}

struct Printer {
    text: String,
    level: usize,
    txn_time: Timestamp,
}

impl Printer {
    fn output(&mut self, output: &Output) {
        match output {
            Output::Scalar(value) => self.scalar(value),
            Output::Array(elements) => self.list(['[', ']'], elements, Self::output),
            Output::Object(fields) | Output::Document(fields) | Output::Page(fields) => {
                self.list(['{', '}'], fields, Self::field);
            }
            Output::Verbatim(document) => self.output(&document.expand()),
            Output::Module(module) => self.module(module),
            Output::Function(name) => self.string(&format!("[function {}]", name.as_deref().unwrap_or("<lambda>"))),
            Output::Reference(reference) => self.reference(reference),
            Output::Missing(reference, cause) => {
                self.reference(reference);
                self.text += &format!(" /* {cause} */");
            }
            Output::UnreadSet(token) | Output::Cursor(token) | Output::EventSource(token) => {
                self.string(&token.text(self.txn_time))
            }
        }
    }

    fn scalar(&mut self, value: &Value) {
        match value {
            Value::Boolean(boolean) => self.text += &boolean.to_string(),
            Value::Int(number) => self.text += &number.to_string(),
            Value::Long(number) => self.text += &number.to_string(),
            Value::Double(number) if number.is_nan() => self.text += "Math.NaN",
            Value::Double(f64::INFINITY) => self.text += "Math.Infinity",
            Value::Double(f64::NEG_INFINITY) => self.text += "-Math.Infinity",
            Value::Double(number) => self.text += &double_to_string(*number),
            Value::String(text) => self.string(text),
            Value::Bytes(bytes) => self.call("Bytes", &base64::encode(bytes)),
            Value::Time(time) => self.call("Time", &time.to_string()),
            Value::TransactionTime => self.call("Time", &Time::from(self.txn_time).to_string()),
            Value::Date(date) => self.call("Date", &date.to_string()),
            Value::Uuid(uuid) => self.call("UUID", &uuid_to_string(*uuid)),
            Value::Id(id) => self.string(&id.to_string()),
            Value::Null | Value::Array(_) | Value::Object(_) | Value::Reference(_) | Value::Runtime(_) => {
                debug_assert!(value.is_null(), "only scalars are left in an output");
                self.text += "null";
            }
        }
    }

    fn list<T>(&mut self, [open, close]: [char; 2], items: &[T], print: impl Fn(&mut Self, &T)) {
        self.text.push(open);
        for (place, item) in items.iter().enumerate() {
            self.level += 1;
            self.new_line();
            with_stack(|| print(self, item));
            self.level -= 1;
            if place + 1 < items.len() { self.text.push(',') } else { self.new_line() }
        }
        self.text.push(close);
    }

    fn field(&mut self, (name, value): &(Text, Output)) {
        if name.starts_with(char::is_alphabetic) && name.chars().all(|c| c == '_' || c.is_alphanumeric()) {
            self.text += name;
        } else {
            self.string(name);
        }
        self.text += ": ";
        self.output(value);
    }

    fn module(&mut self, module: &ModuleName) {
        if let Some(parent) = module.parent {
            self.text += parent;
            self.text.push('.');
        }
        self.text += &module.name;
    }

    fn reference(&mut self, reference: &OutputReference) {
        self.module(&reference.collection);
        match &reference.key {
            DocumentKey::Id(id) => self.call("", &id.to_string()),
            DocumentKey::Name(name) => self.call(".byName", name),
        }
    }

    fn call(&mut self, function: &str, argument: &str) {
        self.text += function;
        self.text.push('(');
        self.string(argument);
        self.text.push(')');
    }

    /// Text of several lines is shown as a heredoc, if there is an end mark that it does not contain.
    fn string(&mut self, text: &str) {
        let mut marks = std::iter::once("END".to_owned()).chain((0..10).map(|number| format!("END{number}")));
        let Some(mark) = text.contains('\n').then(|| marks.find(|mark| !text.contains(mark))).flatten() else {
            self.text += &quote(text);
            return;
        };
        self.text += "<<-";
        self.text += &mark;
        self.level += 1;
        for line in text.replace("\r\n", "\n").split_terminator(['\n', '\r']) {
            self.new_line();
            self.text += line;
        }
        self.level -= 1;
        self.new_line();
        self.text += &mark;
    }

    fn new_line(&mut self) {
        self.text.push('\n');
        self.text.extend(std::iter::repeat_n(' ', 2 * self.level.min(MAX_INDENT_LEVELS)));
    }
}
