//! A reply as the few lines that a script records.

use dunlin_v10::Format;
use serde_json::Value;

/// JSON that is wider than this is spread over lines.
const WIDTH: usize = 110;

#[derive(Default)]
pub struct Recording {
    pub format: Format,
    pub shows_summary: bool,
    pub is_quiet: bool,
    pub pointers: Vec<String>,
}

impl Recording {
    pub fn of(&self, reply: &Value) -> String {
        let summary = reply["summary"].as_str().unwrap_or("");
        let mut parts = match reply.get("error") {
            Some(error) => self.error(error, summary),
            None if self.is_quiet => vec!["ok".to_owned()],
            None => {
                let static_type = reply["static_type"].as_str().map(|text| format!("type: {text}"));
                [self.value(&reply["data"])].into_iter().chain(static_type).chain([summary.to_owned()]).collect()
            }
        };
        for pointer in &self.pointers {
            parts.push(format!("{pointer}: {}", reply.pointer(pointer).map_or("absent".to_owned(), one_line)));
        }
        // A blank line would end the record.
        let lines = parts.iter().flat_map(|part| part.lines()).map(str::trim_end);
        lines.map(|line| if line.is_empty() { "." } else { line }).collect::<Vec<_>>().join("\n")
    }

    fn error(&self, error: &Value, summary: &str) -> Vec<String> {
        let (code, message) = (error["code"].as_str().unwrap_or(""), error["message"].as_str().unwrap_or(""));
        let mut parts = vec![format!("{code}: {message}")];
        parts.extend(error.get("abort").map(|value| format!("abort: {}", self.value(value))));
        parts.extend(error["constraint_failures"].as_array().into_iter().flatten().map(one_line));
        if self.shows_summary {
            parts.push(summary.to_owned());
        } else if code == "invalid_query" {
            parts.extend(summary.lines().filter(|line| line.starts_with("error:")).map(String::from));
        }
        parts
    }

    fn value(&self, value: &Value) -> String {
        match value {
            Value::String(text) if self.format == Format::Decorated => text.clone(),
            _ => spread(value, ""),
        }
    }
}

fn one_line(value: &Value) -> String {
    match value {
        Value::Array(elements) => format!("[{}]", elements.iter().map(one_line).collect::<Vec<_>>().join(", ")),
        Value::Object(fields) if !fields.is_empty() => {
            let fields: Vec<_> = fields.iter().map(|(name, value)| field(name, &one_line(value))).collect();
            format!("{{ {} }}", fields.join(", "))
        }
        _ => value.to_string(),
    }
}

fn spread(value: &Value, indent: &str) -> String {
    let (line, inner) = (one_line(value), format!("{indent}  "));
    let (open, items, close): (_, Vec<_>, _) = match value {
        _ if indent.len() + line.len() <= WIDTH => return line,
        Value::Array(elements) => ('[', elements.iter().map(|element| spread(element, &inner)).collect(), ']'),
        Value::Object(fields) => {
            ('{', fields.iter().map(|(name, value)| field(name, &spread(value, &inner))).collect(), '}')
        }
        _ => return line,
    };
    format!("{open}\n{inner}{}\n{indent}{close}", items.join(&format!(",\n{inner}")))
}

fn field(name: &str, value: &str) -> String {
    format!("{}: {value}", Value::from(name))
}
