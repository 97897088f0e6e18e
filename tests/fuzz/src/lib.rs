//! Checks that take any bytes, and panic if a parser or a decoder misbehaves on them.
//!
//! A [`Target`] is what one fuzzer runs. The first byte of an input chooses one of its parts, and the rest is that
//! part's. A part gets its bytes past any checksum or signature, which a fuzzer could never guess, and goes on to use
//! what was decoded, since that is where a decoder's mistakes show.

mod backup;
mod database;
mod files;
mod fql;
mod requests;
mod rows;
mod sources;
mod stored;
#[cfg(test)]
mod tests;
mod v4;

/// The bytes that one check is given.
type Input = Vec<u8>;

/// Parts that share a fuzzer and a corpus.
pub struct Target {
    /// What `run` calls it.
    pub name: &'static str,
    parts: &'static [Part],
}

struct Part {
    /// Also the folder under `inputs` that holds its committed inputs.
    name: &'static str,
    check: fn(&[u8]),
    /// Good inputs, taken from the repository's scripts or made by the product itself.
    examples: fn() -> Vec<Input>,
}

/// Every target.
pub static TARGETS: [Target; 5] = [
    Target { name: "fql", parts: fql::PARTS },
    Target { name: "requests", parts: requests::PARTS },
    Target { name: "v4", parts: v4::PARTS },
    Target { name: "stored", parts: stored::PARTS },
    Target { name: "files", parts: files::PARTS },
];

/// The first byte of an input for a target's first part.
const FIRST_PART: u8 = b'0';

impl Target {
    /// Runs one input.
    ///
    /// # Panics
    /// If the product is at fault.
    pub fn check(&self, input: &[u8]) {
        let Some((choice, input)) = input.split_first() else { return };
        (self.parts[usize::from(choice.wrapping_sub(FIRST_PART)) % self.parts.len()].check)(input);
    }

    /// The inputs that a fuzzer starts from.
    pub fn starting_inputs(&self) -> impl Iterator<Item = Vec<u8>> {
        self.parts.iter().zip(FIRST_PART..).flat_map(|(part, choice)| {
            let inputs = part.committed().into_iter().chain((part.examples)());
            inputs.map(move |input| [&[choice], &input[..]].concat())
        })
    }
}

impl Part {
    fn committed(&self) -> Vec<Input> {
        let folder = format!("tests/fuzz/inputs/{}", self.name);
        if sources::path(&folder).exists() { sources::files(&folder) } else { Vec::new() }
    }
}
