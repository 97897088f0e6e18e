//! What follows a backslash.

use super::{Characters, Result, Rewriter, classes};

/// Replaces each `\Q…\E` by its characters, escaped one by one.
pub(super) fn unquote(source: &str) -> Vec<char> {
    let mut pattern = Vec::with_capacity(source.len());
    let mut rest = source.chars();
    while let Some(next) = rest.next() {
        if next != '\\' {
            pattern.push(next);
        } else if let Some(quoted) = rest.as_str().strip_prefix('Q') {
            let (inside, after) = quoted.split_once(r"\E").unwrap_or((quoted, ""));
            for character in inside.chars() {
                match character {
                    '0'..='9' => pattern.extend(['\\', 'x', '3']),
                    _ if character.is_ascii() && !character.is_ascii_alphabetic() => pattern.push('\\'),
                    _ => {}
                }
                pattern.push(character);
            }
            rest = after.chars();
        } else {
            pattern.push(next);
            pattern.extend(rest.next());
        }
    }
    pattern
}

impl Rewriter {
    /// An escape outside a class, where it may also be an assertion or a back-reference.
    pub(super) fn escape(&mut self) -> Result<String> {
        Ok(match self.take(|c| "123456789kAbBGzZR".contains(c)) {
            Some('k') => self.named_reference()?,
            Some('Z') => self.end_of_text(),
            Some('R') => r"(?:\r\n|[\x0A-\x0D\x{85}\x{2028}\x{2029}])".into(),
            Some(digit @ '1'..='9') => self.numbered_reference(digit),
            Some(assertion) => format!(r"\{assertion}"),
            None => match self.escaped_characters()? {
                Characters::One(code) => self.literal(code),
                Characters::Class(class) => self.fold(class),
            },
        })
    }

    /// Further digits belong to the number only while it names a group that has been opened.
    fn numbered_reference(&mut self, first: char) -> String {
        let value = |digit: char| digit as usize - '0' as usize;
        let (mut group, groups) = (value(first), self.captures.len());
        while let Some(digit) = self.take(|c| c.is_ascii_digit() && group * 10 + value(c) <= groups) {
            group = group * 10 + value(digit);
        }
        self.reference(group)
    }

    fn named_reference(&mut self) -> Result<String> {
        if !self.eat('<') {
            return Err(self.error_ahead(r"\k is not followed by '<' for named capturing group"));
        }
        let name = self.group_name()?;
        match self.captures.iter().position(|known| *known == name) {
            Some(place) => Ok(self.reference(place + 1)),
            None => Err(self.error(format!("named capturing group <{name}> does not exist"))),
        }
    }

    fn reference(&self, group: usize) -> String {
        format!(r"(?{}:\{group})", if self.flags.has('i') { "i" } else { "" })
    }

    pub(super) fn escaped_characters(&mut self) -> Result<Characters> {
        let letter = self.next().ok_or_else(|| self.error_ahead("Unescaped trailing backslash"))?;
        if let Some(class) = classes::shorthand(letter, self.flags.has('U')) {
            return Ok(Characters::Class(class));
        }
        Ok(Characters::One(match letter {
            'p' | 'P' => return Ok(Characters::Class(classes::bracket(&self.property()?, letter == 'P'))),
            'a' => 0x07,
            'e' => 0x1B,
            'f' => 0x0C,
            'n' => 0x0A,
            'r' => 0x0D,
            't' => 0x09,
            'c' => u32::from(self.next().ok_or_else(|| self.error("Illegal control escape sequence"))?) ^ 0x40,
            '0' => self.octal()?,
            'x' => self.hexadecimal()?,
            'u' => self.utf16()?,
            _ if letter.is_ascii_alphanumeric() => return Err(self.error("Illegal/unsupported escape sequence")),
            _ => letter.into(),
        }))
    }

    fn property(&mut self) -> Result<String> {
        let name = if self.eat('{') {
            let name = self.take_while(|c| c != '}');
            self.next().ok_or_else(|| self.error_ahead("Unclosed character family"))?;
            name
        } else {
            self.next().into_iter().collect()
        };
        let name = match name.as_str() {
            "Lower" | "Upper" if self.flags.has('i') => "Alpha",
            "Ll" | "Lu" | "Lt" if self.flags.has('i') => "LC",
            name => name,
        };
        classes::property(name, self.flags.has('U'))
            .ok_or_else(|| self.error(format!("Unknown character property name {{{name}}}")))
    }

    fn octal(&mut self) -> Result<u32> {
        let first = self.digits(1, 8).ok_or_else(|| self.error_ahead("Illegal octal escape sequence"))?;
        let more = if first <= 3 { 2 } else { 1 };
        Ok((0..more).map_while(|_| self.digits(1, 8)).fold(first, |code, digit| code * 8 + digit))
    }

    fn hexadecimal(&mut self) -> Result<u32> {
        let code = if self.eat('{') {
            let code = u32::from_str_radix(&self.take_while(|c| c.is_ascii_hexdigit()), 16).ok();
            code.filter(|&code| code <= char::MAX.into() && self.eat('}'))
        } else {
            self.digits(2, 16)
        };
        code.ok_or_else(|| self.error_ahead("Illegal hexadecimal escape sequence"))
    }

    /// `\uXXXX`, or two of them that form a surrogate pair.
    fn utf16(&mut self) -> Result<u32> {
        let high = self.digits(4, 16).ok_or_else(|| self.error_ahead("Illegal Unicode escape sequence"))?;
        let after_first = self.position;
        if (0xD800..0xDC00).contains(&high)
            && self.eat('\\')
            && self.eat('u')
            && let Some(low @ 0xDC00..0xE000) = self.digits(4, 16)
        {
            return Ok(0x10000 + ((high - 0xD800) << 10) + (low - 0xDC00));
        }
        self.position = after_first;
        Ok(high)
    }

    fn digits(&mut self, count: usize, radix: u32) -> Option<u32> {
        (0..count).try_fold(0, |code, _| Some(code * radix + self.take(|c| c.is_digit(radix))?.to_digit(radix)?))
    }
}
