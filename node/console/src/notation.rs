//! FQL v4 as people type it, for the console's shell. Nothing here runs a query or keeps any state.
//!
//! JSON of FQL v4 travels inside strings, because JavaScript would round its integers and take `1.0` for `1`.

use std::ops::Range;

use dunlin_v4_notation::{Statement, Translator, print};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

/// Each earlier text is translated again, so this bounds the work of a question.
const MAX_EARLIER_TEXTS: usize = 32;

/// Asks for the queries in a text or, given the reply to one of them, for how to show it.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Question {
    /// Texts whose constants `text` may use. Only the latest few count.
    #[serde(default)]
    earlier: Vec<String>,
    text: String,
    reply: Option<Reply>,
}

#[derive(Deserialize)]
struct Reply {
    /// Which of the text's queries it answers.
    index: usize,
    body: String,
}

/// What a [`Question`] gets.
#[derive(Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    /// The body of each request to make.
    Queries(Vec<String>),
    /// A result, in the notation.
    Printed(String),
    /// Why the text is no query, or why the query failed.
    Fault(Fault),
}

/// An error, and where it is.
#[derive(Serialize)]
pub struct Fault {
    message: String,
    /// In UTF-16 code units, as a browser counts.
    span: Option<Range<usize>>,
}

impl Question {
    /// Works out the answer, which for a large text takes long enough to deserve a thread.
    pub fn answer(&self) -> Answer {
        let answer = match &self.reply {
            Some(reply) => self.show(reply),
            None => self.statements().map(|all| Answer::Queries(all.iter().map(|it| it.wire.to_string()).collect())),
        };
        answer.unwrap_or_else(Answer::Fault)
    }

    fn statements(&self) -> Result<Vec<Statement>, Fault> {
        let mut translator = Translator::default();
        for text in &self.earlier[self.earlier.len().saturating_sub(MAX_EARLIER_TEXTS)..] {
            // One that fails declares nothing, which the text finds out if it matters.
            drop(translator.translate(text));
        }
        translator.translate(&self.text).map_err(|error| self.fault(error.explain(&self.text), Some(error.span)))
    }

    fn show(&self, Reply { index, body }: &Reply) -> Result<Answer, Fault> {
        // JSON that nests too deeply to parse is shown as it came.
        let json: Json = serde_json::from_str(body).unwrap_or_default();
        let Some(errors) = json.get("errors") else {
            return Ok(Answer::Printed(json.get("resource").map_or_else(|| body.clone(), print)));
        };
        let statements = self.statements()?;
        let statement = statements.get(*index).ok_or_else(|| self.fault("The text has no such query.".into(), None))?;
        let span = errors[0]["position"].as_array().map(|position| statement.locate(position));
        Err(self.fault(statement.explain(&self.text, errors), span))
    }

    fn fault(&self, message: String, bytes: Option<Range<usize>>) -> Fault {
        let units = |end| Some(self.text.get(..end)?.encode_utf16().count());
        Fault { message, span: bytes.and_then(|bytes| Some(units(bytes.start)?..units(bytes.end)?)) }
    }
}
