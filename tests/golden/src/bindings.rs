//! Parts of replies that later cases use.

use serde_json::Value;

/// What `% bind` has named.
#[derive(Default)]
pub struct Bindings(Vec<(String, Value)>);

impl Bindings {
    /// Names the part of `reply` at the JSON `pointer`.
    ///
    /// # Panics
    /// If there is no such part.
    pub fn bind(&mut self, name: String, reply: &Value, pointer: &str) {
        let value = reply.pointer(pointer).unwrap_or_else(|| panic!("{pointer} is not in {reply}"));
        self.0.retain(|(bound, _)| *bound != name);
        self.0.push((name, value.clone()));
    }

    /// `line` with each `${NAME}` replaced.
    pub fn substitute(&self, line: &str) -> String {
        self.0.iter().fold(line.to_owned(), |line, (name, value)| {
            let text = value.as_str().map_or_else(|| value.to_string(), String::from);
            line.replace(&format!("${{{name}}}"), &text)
        })
    }

    /// `text` with `<NAME>` in place of each bound string.
    pub fn hide_strings(&self, text: String) -> String {
        self.0.iter().fold(text, |text, (name, value)| match value.as_str() {
            Some(bound) => text.replace(&format!("\"{bound}\""), &format!("\"<{name}>\"")),
            None => text,
        })
    }
}
