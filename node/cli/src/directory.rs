//! The small files that the commands keep in a data directory, beside the store's own.

use std::fs::{self, File};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use dunlin_host::{Host, SystemHost};

use crate::problem::{Problem, Result, refuse};
use crate::settings::Settings;

/// The root secret, unless a setting gives it.
pub const ROOT_SECRET: &str = "root-secret";

/// The URL of the server that is running on the directory.
pub const ENDPOINT: &str = "endpoint";

/// The ports of the nodes of `cluster up`. It marks the directory as that command's.
pub const PORTS: &str = "ports.json";

/// The secret that peers prove, unless a setting gives it.
const CLUSTER_SECRET: &str = "cluster-secret";

/// A rotation needs two. Each request is compared with them all.
const MAX_ROOT_SECRETS: usize = 8;

pub struct Directory(pub PathBuf);

/// A server's secrets.
pub struct Secrets {
    /// The root secret that it starts with.
    pub root: String,
    /// The file that says which are accepted from then on, unless a setting gives the only one.
    pub root_file: Option<PathBuf>,
    pub cluster: String,
}

impl Directory {
    pub fn path(&self, name: &str) -> PathBuf {
        self.0.join(name)
    }

    /// A file's text without its final newline, or `None` if there is no such file.
    pub fn read(&self, name: &str) -> Result<Option<String>> {
        match fs::read_to_string(self.path(name)) {
            Ok(text) => Ok(Some(text.trim_end().to_owned())),
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) => Err(failure("read", &self.path(name), &error)),
        }
    }

    /// As [`Directory::write_bytes`], with one final newline.
    pub fn write(&self, name: &str, text: &str) -> Result<()> {
        self.write_bytes(name, format!("{}\n", text.trim_end()).as_bytes())
    }

    /// Replaces a file, for its owner alone. A reader or a crash finds the old bytes or the new, never a part.
    pub fn write_bytes(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let path = self.path(name);
        if fs::read(&path).is_ok_and(|present| present == bytes) {
            return Ok(());
        }
        let draft = path.with_added_extension("draft");
        let write = || {
            let mut file = File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?;
            file.write_all(bytes)?;
            file.sync_all()?;
            fs::rename(&draft, &path)?;
            File::open(&self.0)?.sync_all()
        };
        write().map_err(|error| failure("write", &path, &error))
    }

    pub fn remove(&self, name: &str) -> Result<()> {
        match fs::remove_file(self.path(name)) {
            Err(error) if error.kind() != ErrorKind::NotFound => Err(failure("remove", &self.path(name), &error)),
            _ => Ok(()),
        }
    }

    /// Takes each secret from `settings`, else from its file, else makes one. A new root secret is shown, this once.
    pub fn secrets(&self, settings: &Settings) -> Result<Secrets> {
        let cluster = self.secret(CLUSTER_SECRET, settings.cluster.secret.as_deref(), |_| ())?;
        if let Some(root) = settings.root_secret.clone() {
            return Ok(Secrets { root, root_file: None, cluster });
        }
        let path = settings.root_secret_file.clone().unwrap_or_else(|| self.path(ROOT_SECRET));
        if settings.root_secret_file.is_none() {
            self.secret(ROOT_SECRET, None, |secret| {
                // The file has it even if nobody is reading.
                let _ = crate::print(format_args!("Root secret: {secret} (kept in {})", path.display()));
            })?;
        }
        Ok(Secrets { root: read_root_secrets(&path)?.swap_remove(0), root_file: Some(path), cluster })
    }

    fn secret(&self, name: &str, setting: Option<&str>, on_new: impl FnOnce(&str)) -> Result<String> {
        if let Some(secret) = setting {
            return Ok(secret.to_owned());
        }
        if let Some(secret) = self.read(name)? {
            if secret.is_empty() {
                refuse!(
                    "the file {} is empty; put a secret in it, or remove it to get a new one",
                    self.path(name).display()
                );
            }
            return Ok(secret);
        }
        let secret = random_secret();
        self.write(name, &secret)?;
        on_new(&secret);
        Ok(secret)
    }
}

/// A colon would start a scope.
pub fn is_root_secret(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic() && byte != b':')
}

/// The secrets on the lines of a file. There is at least one.
pub fn read_root_secrets(path: &Path) -> Result<Vec<String>> {
    let text = fs::read_to_string(path).map_err(|error| failure("read", path, &error))?;
    let lines = text.trim_start_matches('\u{feff}').lines().map(str::trim).filter(|line| !line.is_empty());
    let secrets: Vec<String> = lines.map(str::to_owned).collect();
    if !(1..=MAX_ROOT_SECRETS).contains(&secrets.len()) || !secrets.iter().all(|secret| is_root_secret(secret)) {
        refuse!(
            "the file {} must hold 1 to {MAX_ROOT_SECRETS} root secrets, one on each line, in printable ASCII with no \
             space or colon; correct it",
            path.display()
        );
    }
    Ok(secrets)
}

pub fn random_secret() -> String {
    let bytes: [u8; 24] = (&SystemHost as &dyn Host).random_bytes();
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

/// A failure to `action` (a verb) the file at `path`.
pub fn failure(action: &str, path: &Path, error: &io::Error) -> Problem {
    Problem::new(format_args!(
        "cannot {action} {} ({error}); check the path, its permissions and the disk",
        path.display()
    ))
}
