//! The versions of the wire protocol.

/// A value of `X-FaunaDB-API-Version`. Each keeps the forms of those before it.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum ApiVersion {
    /// Speaks of classes and instances. It is what a request without the header gets.
    #[default]
    V2_1,
    /// Speaks of collections and documents.
    V2_7,
    /// The version of a stored lambda that names none.
    V2_12,
    /// `And`, `Or` and the default of `Select` are lazy, and lambdas show their version.
    V3,
    /// Adds access providers, `CurrentIdentity` and its kin, `First` and `Last`.
    V4,
    /// An action equals only its own name.
    V5,
}

impl ApiVersion {
    const ALL: [Self; 6] = [Self::V2_1, Self::V2_7, Self::V2_12, Self::V3, Self::V4, Self::V5];

    /// The version that is spelled `name`.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|version| version.name() == name)
    }

    /// Its spelling.
    pub fn name(self) -> &'static str {
        match self {
            Self::V2_1 => "2.1",
            Self::V2_7 => "2.7",
            Self::V2_12 => "2.12",
            Self::V3 => "3",
            Self::V4 => "4",
            Self::V5 => "5",
        }
    }

    /// Its word for a collection.
    pub fn collection_word(self) -> &'static str {
        if self == Self::V2_1 { "class" } else { "collection" }
    }

    /// Its word for a document.
    pub fn document_word(self) -> &'static str {
        if self == Self::V2_1 { "instance" } else { "document" }
    }
}
