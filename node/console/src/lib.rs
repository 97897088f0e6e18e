//! The web console: the files of `web/`, and the one thing that they cannot do for themselves.
//!
//! The pages are an ordinary client of the public routes, with the rights of the secret that is typed into them. They
//! ask the server only to [read and write FQL v4's notation](Question), so that it has one definition.

mod notation;

pub use notation::{Answer, Fault, Question};

/// Lets a page run only its own files, talk only to its own server, and never turn a string into markup.
pub const CONTENT_SECURITY_POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const FILES: &[(&str, &str)] = include!(concat!(env!("OUT_DIR"), "/files.rs"));

/// A file of the console.
pub struct File {
    /// Its media type.
    pub content_type: &'static str,
    /// Its text.
    pub content: &'static str,
}

impl File {
    /// The file at `path` within `web/`.
    pub fn find(path: &str) -> Option<Self> {
        let (_, content) = FILES.iter().find(|(name, _)| *name == path)?;
        let content_type = match path.rsplit_once('.')?.1 {
            "html" => "text/html;charset=utf-8",
            "css" => "text/css;charset=utf-8",
            "js" => "text/javascript;charset=utf-8",
            "svg" => "image/svg+xml",
            _ => return None,
        };
        Some(Self { content_type, content })
    }
}
