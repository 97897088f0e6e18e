//! Writes JSON values as YAML that people can read.

use serde_json::Value;

const INDENT: &str = "  ";

/// Words that some version of YAML reads as something other than text.
const KEYWORDS: [&str; 9] = ["true", "false", "null", "yes", "no", "on", "off", "y", "n"];

pub(crate) fn document(value: &Value) -> String {
    lines(value).into_iter().map(|line| line + "\n").collect()
}

fn lines(value: &Value) -> Vec<String> {
    let mut all = Vec::new();
    match value {
        Value::Object(fields) if !fields.is_empty() => {
            for (key, field) in fields {
                if let Some(inline) = inline(field) {
                    all.push(format!("{}: {inline}", text(key)));
                } else {
                    all.push(format!("{}:", text(key)));
                    all.extend(lines(field).into_iter().map(|line| format!("{INDENT}{line}")));
                }
            }
        }
        Value::Array(items) if !items.is_empty() => {
            let marked = |(index, line)| format!("{}{line}", if index == 0 { "- " } else { INDENT });
            all.extend(items.iter().flat_map(|item| lines(item).into_iter().enumerate().map(marked)));
        }
        other => all.extend(inline(other)),
    }
    all
}

/// `value` on one line, if it is a scalar, empty, or a list of numbers.
fn inline(value: &Value) -> Option<String> {
    match value {
        Value::String(string) => Some(text(string)),
        Value::Array(items) if items.iter().all(Value::is_number) => Some(value.to_string().replace(',', ", ")),
        Value::Array(_) => None,
        Value::Object(fields) if !fields.is_empty() => None,
        other => Some(other.to_string()),
    }
}

/// Only what cannot be misread goes without quotes. JSON's quoted strings are YAML's too.
fn text(string: &str) -> String {
    let is_plain =
        string.trim_start_matches('-').starts_with(|first: char| first.is_ascii_alphabetic() || first == '/')
            && string.chars().all(|character| character.is_ascii_alphanumeric() || "-_./".contains(character))
            && !string.starts_with("---")
            && !KEYWORDS.iter().any(|keyword| keyword.eq_ignore_ascii_case(string));
    if is_plain { string.to_owned() } else { Value::from(string).to_string() }
}
