//! The table of builders, which both directions read.

use std::sync::LazyLock;

use serde_json::{Map, Value as Json};

/// A function of the driver, such as `Select`.
pub(crate) struct Builder {
    pub name: &'static str,
    pub parameters: Vec<Parameter>,
}

pub(crate) struct Parameter {
    pub key: &'static str,
    pub kind: Kind,
}

/// The marks that `builders.txt` explains.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Required,
    UnlessNull,
    Optional,
    NullByDefault,
    Rest,
    AlwaysNull,
}

const MARKS: [(&str, Kind); 5] = [
    ("?", Kind::UnlessNull),
    ("=", Kind::Optional),
    ("!", Kind::NullByDefault),
    ("...", Kind::Rest),
    (":", Kind::AlwaysNull),
];

static BUILDERS: LazyLock<Vec<Builder>> = LazyLock::new(|| {
    let lines = include_str!("builders.txt").lines().filter(|line| !line.starts_with('#'));
    let builder =
        |(name, keys): (_, &'static str)| Builder { name, parameters: keys.split(' ').map(parameter).collect() };
    let mut builders: Vec<_> = lines.filter_map(|line| line.split_once(' ')).map(builder).collect();
    builders.sort_by_key(|builder| builder.name);
    builders
});

fn parameter(word: &'static str) -> Parameter {
    let marked = MARKS.iter().find_map(|&(mark, kind)| Some(Parameter { key: word.strip_suffix(mark)?, kind }));
    marked.unwrap_or(Parameter { key: word, kind: Kind::Required })
}

impl Builder {
    pub fn named(name: &str) -> Option<&'static Self> {
        BUILDERS.binary_search_by_key(&name, |builder| builder.name).ok().map(|index| &BUILDERS[index])
    }

    /// The builder that `name` is probably a slip for.
    pub fn resembling(name: &str) -> Option<&'static Self> {
        const LONGEST_SLIP: usize = 32;
        let name = name.get(..name.len().min(LONGEST_SLIP))?.replace('_', "").to_lowercase();
        let distance = |builder: &Self| strsim::osa_distance(&name, &builder.name.to_lowercase());
        BUILDERS.iter().min_by_key(|builder| distance(builder)).filter(|builder| distance(builder) * 3 <= name.len())
    }

    /// The builder whose keys `form` has.
    pub fn of_form(form: &Map<String, Json>) -> Option<&'static Self> {
        BUILDERS.iter().find(|builder| {
            let mut parameters = builder.parameters.iter().enumerate();
            parameters.all(|(index, it)| form.contains_key(it.key) || (index > 0 && it.kind != Kind::Required))
                && form.keys().all(|key| builder.parameters.iter().any(|it| it.key == key))
        })
    }

    /// The fewest arguments that it takes, and the most.
    pub fn arity(&self) -> (usize, Option<usize>) {
        let count = |kind| self.parameters.iter().filter(|parameter| parameter.kind == kind).count();
        match count(Kind::Rest) {
            0 => (count(Kind::Required), Some(self.parameters.len() - count(Kind::AlwaysNull))),
            _ => (1, None),
        }
    }
}
