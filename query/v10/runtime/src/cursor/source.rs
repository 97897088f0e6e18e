//! The token of an event source. It is a cursor whose page size is zero, so neither can pass for the other.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use dunlin_model::Timestamp;

use super::{Decoder, Encoder, Token, VERSION};
use crate::{EventSource, Failure, Interpreter, Result};

impl Token {
    /// Whether `text` has the form of an event source's token, whoever signed it.
    pub fn resembles_event_source(text: &str) -> bool {
        const HEAD_CHARACTERS: usize = 16;
        let head = text.get(..HEAD_CHARACTERS).and_then(|head| URL_SAFE_NO_PAD.decode(head).ok());
        head.is_some_and(|head| head[0] == VERSION && head[1 + size_of::<Timestamp>()] == 0)
    }
}

impl Interpreter<'_> {
    /// The token of `source`. Its events are those after the time of this transaction, or of the page being read.
    pub(crate) fn event_token(&self, source: &EventSource) -> Result<Token> {
        let mut encoder = Encoder::default();
        encoder.count(0).event_source(source)?;
        let snapshot = self.state.context.cursor_time.unwrap_or(Timestamp::PENDING);
        Ok(Token { body: encoder.finish().into(), snapshot, key: self.signing_key() })
    }

    /// The source that `text` is the token of, and the time at which it was made.
    pub fn open_event_source(&mut self, text: &str) -> Result<(EventSource, Timestamp)> {
        let foreign = || Failure::new("invalid_request", "the event source was not made for this database.");
        let token = Token::parse(text, self.signing_key()).ok_or_else(foreign)?;
        if token.snapshot > self.now() {
            return Err(Failure::cursor_from_future(token.snapshot));
        }
        Ok((Decoder::new(self.reborrow(), &token).finish_event_source()?, token.snapshot))
    }
}
