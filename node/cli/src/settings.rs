//! A server's settings: a file, then `DUNLIN_*` variables, then flags.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use config::{Config, ConfigError, File, FileFormat, Source, ValueKind};
use dunlin_api::HttpSettings;
use dunlin_cluster::LogSettings;
use dunlin_coordinator::{CoordinatorSettings, ShardSettings};
use dunlin_model::Limits;
use dunlin_store::{DiskSettings, EngineKind};
use dunlin_tls::TlsSettings;
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::arguments::{ServerOptions, SettingsOptions};
use crate::auth::AuthSettings;
use crate::directory::is_root_secret;
use crate::monitoring::{LogFormat, TelemetrySettings};
use crate::problem::{Problem, Result, refuse};

pub const VARIABLE_PREFIX: &str = "DUNLIN_";
pub const DEFAULT_DATA: &str = "dunlin-data";
pub const DEFAULT_LISTEN: &str = "127.0.0.1:8443";

/// It has no `Debug`, so that its secrets cannot reach a log.
#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct Settings {
    pub data: PathBuf,
    /// Without it, a process of a topology listens at its own address there.
    pub listen: Option<String>,
    pub root_secret: Option<String>,
    /// In place of `root_secret`: a file with one on each line, which is read again while the server runs.
    pub root_secret_file: Option<PathBuf>,
    /// A `tracing` filter for what goes to standard error.
    pub log_level: String,
    pub log_format: LogFormat,
    pub http: HttpSettings,
    pub tls: TlsSettings,
    pub telemetry: TelemetrySettings,
    pub cluster: ClusterSettings,
    pub storage: DiskSettings,
    pub limits: Limits,
    pub log: LogSettings,
    pub auth: AuthSettings,
    pub routing: RoutingSettings,
    pub shards: ShardSettings,
    pub coordinator: CoordinatorSettings,
    pub coordinator_engine: EngineKind,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ClusterSettings {
    /// A topology file, in place of `name` and `members`.
    pub topology: Option<PathBuf>,
    pub name: Option<String>,
    /// Which of the members this node is.
    pub node: Option<String>,
    /// Each is `NAME=HOST:PORT`, in the same order on every node.
    pub members: Vec<String>,
    /// Where to listen for peers, if not on this member's own address.
    pub listen: Option<String>,
    pub secret: Option<String>,
    /// Whether the members may found a cluster if all of their disks are empty.
    pub may_found: bool,
    /// The ports of every node at its `host`. A coordinator takes the next one up.
    pub http_port: u16,
    pub peer_port: u16,
    /// The ports file of `cluster up`, in place of the topology's hosts.
    pub ports: Option<PathBuf>,
}

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct RoutingSettings {
    pub forward_to_other_groups: bool,
    /// How long a stopping node is unready before it stops listening.
    pub notice_ms: u64,
    /// The `host:port` of an HTTP proxy through which peers are dialled.
    pub peer_proxy: Option<String>,
}

impl Default for ClusterSettings {
    fn default() -> Self {
        Self {
            topology: None,
            name: None,
            node: None,
            members: Vec::new(),
            listen: None,
            secret: None,
            may_found: true,
            http_port: 8443,
            peer_port: 7443,
            ports: None,
        }
    }
}

impl Default for RoutingSettings {
    fn default() -> Self {
        Self { forward_to_other_groups: false, notice_ms: 500, peer_proxy: None }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            data: DEFAULT_DATA.into(),
            listen: None,
            root_secret: None,
            root_secret_file: None,
            log_level: "info".into(),
            log_format: LogFormat::Text,
            http: HttpSettings::default(),
            tls: TlsSettings::default(),
            telemetry: TelemetrySettings::default(),
            cluster: ClusterSettings::default(),
            storage: DiskSettings::default(),
            limits: Limits::default(),
            log: LogSettings::default(),
            auth: AuthSettings::default(),
            routing: RoutingSettings::default(),
            shards: ShardSettings::default(),
            coordinator: CoordinatorSettings::default(),
            coordinator_engine: EngineKind::Sled,
        }
    }
}

/// One setting, as a file or a variable gave it.
struct Assignment {
    /// Dotted, as in `storage.engine`.
    key: String,
    value: config::Value,
    /// Where it came from, to follow its name in a sentence.
    origin: String,
}

impl Settings {
    /// Reads and checks the settings, and makes their limits those of this process.
    pub fn load(options: &SettingsOptions) -> Result<Self> {
        let mut assignments = options.config.as_deref().map(read_file).transpose()?.unwrap_or_default();
        for (name, value) in std::env::vars_os() {
            assignments.extend(read_variable(&name.to_string_lossy(), value)?);
        }
        // Each is first tried alone, so that an error can say where the bad one came from.
        let known = Self::default().leaves()?;
        for assignment in &assignments {
            assignment.check(&known)?;
        }
        let mut settings = Self::from_assignments(&assignments).map_err(Problem::new)?;
        if let Some(data) = &options.data {
            settings.data.clone_from(data);
        }
        settings.check()?;
        settings.limits.install().map_err(|reason| Problem::new(format_args!("{reason}; change it or remove it")))?;
        Ok(settings)
    }

    pub fn load_for_server(options: &ServerOptions) -> Result<Self> {
        let settings = Self::load(&options.settings)?;
        Ok(Self { listen: options.listen.clone().or(settings.listen), ..settings })
    }

    /// Where to serve HTTP, for a command that has no topology to say so.
    pub fn http_address(&self) -> &str {
        self.listen.as_deref().unwrap_or(DEFAULT_LISTEN)
    }

    /// A settings file that gives these settings.
    pub fn to_toml(&self) -> Result<String> {
        // JSON's strings, numbers and arrays are TOML's too.
        let leaves = self.leaves()?.into_iter().filter(|(_, value)| !value.is_null());
        Ok(leaves.map(|(key, value)| format!("{key} = {value}\n")).collect())
    }

    /// Refuses the settings that place a node in a cluster, which `command` chooses by itself.
    pub fn refuse_membership(&self, command: &str) -> Result<()> {
        if (ClusterSettings { secret: None, ..self.cluster.clone() }) != ClusterSettings::default() {
            refuse!("`dunlin {command}` takes no `cluster` setting but the secret; remove them or run `dunlin node`");
        }
        Ok(())
    }

    fn from_assignments(assignments: &[Assignment]) -> std::result::Result<Self, ConfigError> {
        let mut builder = Config::builder();
        for Assignment { key, value, .. } in assignments {
            builder = builder.set_override(key, value.clone())?;
        }
        builder.build()?.try_deserialize()
    }

    fn check(&self) -> Result<()> {
        let is_plain = |secret: &String| !secret.is_empty() && secret.bytes().all(|byte| byte.is_ascii_graphic());
        if !self.root_secret.iter().all(|secret| is_root_secret(secret)) {
            refuse!("the setting `root_secret` must be printable ASCII with no space or colon; change it or remove it");
        }
        if self.root_secret.is_some() && self.root_secret_file.is_some() {
            refuse!("the settings `root_secret` and `root_secret_file` are both given; remove one");
        }
        self.http.validate().map_err(Problem::new)?;
        self.telemetry.check()?;
        if !self.cluster.secret.iter().all(is_plain) {
            refuse!("the setting `cluster.secret` must be printable ASCII with no space; change it or remove it");
        }
        let is_address = |text: &String| {
            text.rsplit_once(':').is_some_and(|(host, port)| !host.contains('/') && port.parse::<u16>().is_ok())
        };
        if !self.routing.peer_proxy.iter().all(is_address) {
            refuse!("the setting `routing.peer_proxy` must be HOST:PORT; change it or remove it");
        }
        self.auth.check()?;
        if self.data.as_os_str().is_empty() {
            refuse!("the setting `data` is empty; give it a directory or remove it");
        }
        Ok(())
    }

    /// Every setting under its dotted key.
    fn leaves(&self) -> Result<Vec<(String, Value)>> {
        let Ok(Value::Object(sections)) = serde_json::to_value(self) else {
            refuse!("the path {} is not UTF-8; use another data directory", self.data.display());
        };
        let leaves = sections.into_iter().flat_map(|(name, value)| match value {
            Value::Object(section) => {
                section.into_iter().map(|(key, value)| (format!("{name}.{key}"), value)).collect()
            }
            value => vec![(name, value)],
        });
        Ok(leaves.collect())
    }
}

impl Assignment {
    fn check(&self, known: &[(String, Value)]) -> Result<()> {
        let Self { key, origin, .. } = self;
        let Some((_, default)) = known.iter().find(|(name, _)| name == key) else {
            let names = known.iter().map(|(name, _)| (strsim::normalized_damerau_levenshtein(name, key), name));
            match names.filter(|(likeness, _)| *likeness > 0.6).max_by(|a, b| a.0.total_cmp(&b.0)) {
                Some((_, name)) => refuse!("there is no setting `{key}` ({origin}); remove it, or use `{name}`"),
                None => refuse!("there is no setting `{key}` ({origin}); remove it"),
            }
        };
        if Settings::from_assignments(std::slice::from_ref(self)).is_err() {
            // The value stays out of the message: it may be a secret in the wrong place.
            let expected = match default {
                _ if key.ends_with("engine") => "fjall or sled",
                _ if key == "log_format" => "text or json",
                _ if key.ends_with("_ratio") => "a number from 0 to 1",
                _ if key.ends_with("_port") => "a port number",
                Value::Bool(_) => "true or false",
                Value::Number(_) => "a whole number, zero or more",
                Value::Array(_) => "a list of strings",
                _ => "a string",
            };
            refuse!("the setting `{key}` ({origin}) must be {expected}; change it or remove it");
        }
        Ok(())
    }
}

fn read_file(path: &Path) -> Result<Vec<Assignment>> {
    let name = path.display();
    let text = std::fs::read_to_string(path).map_err(|error| {
        Problem::new(format_args!("cannot read the settings file {name} ({error}); check the path after --config"))
    })?;
    let is_yaml = path.extension().is_some_and(|extension| extension == "yaml" || extension == "yml");
    let table = File::from_str(&text, if is_yaml { FileFormat::Yaml } else { FileFormat::Toml }).collect();
    let table = table.map_err(|error| {
        // Later lines of the parser's message quote the file, secrets and all.
        let error = error.to_string();
        let place = error.lines().next().unwrap_or_default();
        Problem::new(format_args!("the settings file {name} is malformed ({place}); correct it"))
    })?;

    let assignment = |key, value| Assignment { key, value, origin: format!("in {name}") };
    let mut assignments = Vec::new();
    for (section, value) in table {
        match value.kind {
            ValueKind::Table(table) => {
                assignments.extend(table.into_iter().map(|(key, value)| assignment(format!("{section}.{key}"), value)));
            }
            _ => assignments.push(assignment(section, value)),
        }
    }
    assignments.sort_by(|a, b| a.key.cmp(&b.key));
    Ok(assignments)
}

fn read_variable(name: &str, value: OsString) -> Result<Option<Assignment>> {
    let Some(key) = name.strip_prefix(VARIABLE_PREFIX) else { return Ok(None) };
    let Ok(text) = value.into_string() else { refuse!("the variable {name} is not UTF-8; change it or unset it") };
    let key = key.to_ascii_lowercase().replace("__", ".");
    let value = match key.as_str() {
        "cluster.members" => text.split(',').map(str::trim).collect::<Vec<_>>().into(),
        _ => text.into(),
    };
    Ok(Some(Assignment { key, value, origin: format!("from {name}") }))
}
