//! Reading and writing JSON.
//!
//! `serde_json` stops at 128 levels of nesting. A driver spends two on each query that it embeds in another, so a
//! query composed in a loop soon needs more, and Fauna allowed 1,000. Hence the structure is read here, and only
//! escapes and fractions are left to the library.

use smol_str::SmolStr as Text;

const MAX_DEPTH: usize = 1000;

/// A JSON value. An object keeps its fields in order, repeated names too.
#[derive(Debug, Clone, PartialEq)]
#[expect(missing_docs, reason = "each variant is the name of a type")]
pub enum Json {
    Null,
    Boolean(bool),
    Integer(i64),
    Double(f64),
    String(Text),
    Array(Vec<Json>),
    Object(Vec<(Text, Json)>),
}

/// Why bytes could not be read.
#[derive(Debug, PartialEq, Eq)]
pub enum JsonError {
    /// They are not JSON.
    Malformed,
    /// They nest more than 1,000 levels deep.
    TooDeep,
}

impl Json {
    /// Reads one value, which must be all of `bytes`.
    pub fn parse(bytes: &[u8]) -> Result<Self, JsonError> {
        let text = str::from_utf8(bytes).map_err(|_| JsonError::Malformed)?;
        let mut reader = Reader { rest: text.strip_prefix('\u{FEFF}').unwrap_or(text) };
        let value = reader.value(0)?;
        if reader.peek().is_none() { Ok(value) } else { Err(JsonError::Malformed) }
    }

    /// The name of its first token, for messages.
    pub fn label(&self) -> &'static str {
        match self {
            Self::Null => "Null",
            Self::Boolean(_) => "Boolean",
            Self::Integer(_) => "Integer",
            Self::Double(_) => "Double",
            Self::String(_) => "String",
            Self::Array(_) => "Array Start",
            Self::Object(_) => "Object Start",
        }
    }
}

struct Reader<'a> {
    rest: &'a str,
}

impl Reader<'_> {
    fn value(&mut self, depth: usize) -> Result<Json, JsonError> {
        match self.peek().ok_or(JsonError::Malformed)? {
            b'[' | b'{' if depth == MAX_DEPTH => Err(JsonError::TooDeep),
            b'[' => self.list("[", "]", |reader| reader.value(depth + 1)).map(Json::Array),
            b'{' => self.list("{", "}", |reader| reader.field(depth + 1)).map(Json::Object),
            b'"' => self.string().map(Json::String),
            b't' => self.expect("true").map(|()| Json::Boolean(true)),
            b'f' => self.expect("false").map(|()| Json::Boolean(false)),
            b'n' => self.expect("null").map(|()| Json::Null),
            _ => self.number().ok_or(JsonError::Malformed),
        }
    }

    fn list<T>(
        &mut self,
        open: &str,
        close: &str,
        item: impl Fn(&mut Self) -> Result<T, JsonError>,
    ) -> Result<Vec<T>, JsonError> {
        self.expect(open)?;
        let mut items = Vec::new();
        while self.expect(close).is_err() {
            if items.is_empty() {
                // Most objects are a tag with one field.
                items.reserve_exact(1);
            } else {
                self.expect(",")?;
            }
            items.push(stacker::maybe_grow(64 << 10, 1 << 20, || item(self))?);
        }
        Ok(items)
    }

    fn field(&mut self, depth: usize) -> Result<(Text, Json), JsonError> {
        let name = self.string()?;
        self.expect(":")?;
        Ok((name, self.value(depth)?))
    }

    fn string(&mut self) -> Result<Text, JsonError> {
        if self.peek() != Some(b'"') {
            return Err(JsonError::Malformed);
        }
        let bytes = self.rest.as_bytes();
        let (mut end, mut is_plain) = (1, true);
        loop {
            let unread = bytes.get(end..).ok_or(JsonError::Malformed)?;
            end += unread.iter().position(|&byte| needs_escape(byte)).ok_or(JsonError::Malformed)?;
            if bytes[end] == b'"' {
                break;
            }
            (end, is_plain) = (end + 2, false);
        }
        let literal;
        (literal, self.rest) = self.rest.split_at(end + 1);
        if is_plain {
            return Ok(literal[1..end].into());
        }
        serde_json::from_str::<String>(literal).map(Text::from).map_err(|_| JsonError::Malformed)
    }

    fn number(&mut self) -> Option<Json> {
        let length = self.rest.bytes().take_while(|byte| byte.is_ascii_digit() || b"+-.eE".contains(byte)).count();
        let literal;
        (literal, self.rest) = self.rest.split_at(length);
        let double = serde_json::from_str(literal).ok()?;
        if literal.contains(['.', 'e', 'E']) {
            Some(Json::Double(double))
        } else {
            literal.parse().ok().map(Json::Integer)
        }
    }

    /// The first byte of the next token.
    fn peek(&mut self) -> Option<u8> {
        let blanks = self.rest.bytes().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\n' | b'\r')).count();
        self.rest = &self.rest[blanks..];
        self.rest.bytes().next()
    }

    fn expect(&mut self, token: &str) -> Result<(), JsonError> {
        self.peek();
        self.rest = self.rest.strip_prefix(token).ok_or(JsonError::Malformed)?;
        Ok(())
    }
}

fn needs_escape(byte: u8) -> bool {
    byte < 0x20 || byte == b'"' || byte == b'\\'
}

/// Appends `text` as a JSON string.
pub fn write_json_string(text: &str, out: &mut Vec<u8>) {
    // Without an early exit, the compiler checks many bytes at a time.
    if text.bytes().fold(false, |found, byte| found | (byte < b' ') | (byte == b'"') | (byte == b'\\')) {
        return serde_json::to_writer(out, text).expect("a vector accepts every write");
    }
    out.push(b'"');
    out.extend_from_slice(text.as_bytes());
    out.push(b'"');
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_every_kind_of_value() {
        let json = Json::parse(r#" {"a\"\\": [1, -0, 2.0, 1e2, "é\u00e9\n", true, null], "": {}} "#.as_bytes());
        let elements = vec![
            Json::Integer(1),
            Json::Integer(0),
            Json::Double(2.0),
            Json::Double(100.0),
            Json::String("éé\n".into()),
            Json::Boolean(true),
            Json::Null,
        ];
        assert_eq!(
            json,
            Ok(Json::Object(vec![("a\"\\".into(), Json::Array(elements)), ("".into(), Json::Object(vec![]))]))
        );
    }

    #[test]
    fn refuses_what_is_not_json() {
        let cases = [
            "",
            "[",
            "[1,]",
            "[,1]",
            "[1 2]",
            "{1:2}",
            r#"{"a"}"#,
            r#"{"a":1,}"#,
            "01",
            "+1",
            "1.",
            "-",
            "tru",
            "1 1",
            "\"",
            "\"\\",
            "\"\\é\"",
            "\"\n\"",
            "\"\né\"",
            r#""\ud800""#,
            "9223372036854775808",
            "é",
        ];
        for case in cases {
            assert_eq!(Json::parse(case.as_bytes()), Err(JsonError::Malformed), "{case}");
        }
        assert_eq!(Json::parse(b"\"\xFF\""), Err(JsonError::Malformed));
    }

    #[test]
    fn nesting_is_bounded() {
        let nested = |depth| Json::parse(("[".repeat(depth) + &"]".repeat(depth)).as_bytes());
        assert!(nested(MAX_DEPTH).is_ok());
        assert_eq!(nested(MAX_DEPTH + 1), Err(JsonError::TooDeep));
        assert_eq!(nested(1_000_000), Err(JsonError::TooDeep));
    }
}
