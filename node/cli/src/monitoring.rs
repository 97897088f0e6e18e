//! What a server tells those who watch it.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use async_trait::async_trait;
use dunlin_api::{Monitored, Node};
use dunlin_host::{Host, SystemHost};
use dunlin_peer::PROTOCOL;
use dunlin_telemetry::{Exposition, LogStyle, metrics};
use serde::{Deserialize, Serialize};

use crate::membership::Membership;
use crate::problem::{Problem, Result, refuse};
use crate::process::Process;
use crate::security::Security;
use crate::server;
use crate::settings::Settings;

#[derive(Clone, Serialize, Deserialize)]
#[serde(default)]
pub struct TelemetrySettings {
    /// Where to answer probes and scrapes.
    pub listen: Option<String>,
    pub otlp_endpoint: Option<String>,
    /// The share of requests without a `traceparent` that are traced.
    pub trace_ratio: f64,
    pub slow_query_ms: u64,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum LogFormat {
    Text,
    Json,
}

/// A node or a coordinator, from before its store is open.
pub struct Monitor {
    cluster: String,
    name: String,
    data: PathBuf,
    security: Security,
    started_at: Duration,
    pub process: OnceLock<Arc<Process>>,
}

impl Default for TelemetrySettings {
    fn default() -> Self {
        Self { listen: None, otlp_endpoint: None, trace_ratio: 0.01, slow_query_ms: 1000 }
    }
}

impl TelemetrySettings {
    pub fn check(&self) -> Result<()> {
        if !(0.0..=1.0).contains(&self.trace_ratio) {
            refuse!("the setting `telemetry.trace_ratio` must be a number from 0 to 1; change it or remove it");
        }
        if self.otlp_endpoint.as_ref().is_some_and(|url| !url.starts_with("http://")) {
            refuse!(
                "the setting `telemetry.otlp_endpoint` must be like http://127.0.0.1:4317; name a nearby collector"
            );
        }
        Ok(())
    }
}

/// Sends the log of the process called `name` to standard error.
pub fn start_logging(settings: &Settings, name: &str) -> Result<()> {
    let (level, node) = (&settings.log_level, name.to_owned());
    let style = match settings.log_format {
        LogFormat::Text => LogStyle::Text,
        LogFormat::Json => LogStyle::Json { node },
    };
    if !dunlin_telemetry::start_logging(level, style) {
        refuse!("the setting `log_level` is `{level}`; set it to error, warn, info, debug, trace or off");
    }
    Ok(())
}

/// Starts sending its traces, if a setting says where, over the calling runtime.
pub fn start_tracing(settings: &Settings, name: &str) -> Result<()> {
    let TelemetrySettings { otlp_endpoint: Some(endpoint), trace_ratio, .. } = &settings.telemetry else {
        return Ok(());
    };
    dunlin_telemetry::start_tracing(endpoint, *trace_ratio, name).map_err(|error| {
        Problem::new(format_args!("the setting `telemetry.otlp_endpoint` cannot be used ({error}); correct it"))
    })
}

impl Monitor {
    /// Opens the port for probes and scrapes, if a setting names one.
    pub fn start(settings: &Settings, membership: &Membership, security: Security) -> Result<Arc<Self>> {
        let monitor = Arc::new(Self {
            cluster: membership.cluster.clone(),
            name: membership.name.clone(),
            data: settings.data.clone(),
            security,
            started_at: Duration::from_micros(SystemHost.wall_clock_micros().unsigned_abs()),
            process: OnceLock::new(),
        });
        if let Some(address) = &settings.telemetry.listen {
            let listener = server::listen(server::resolve(address)?, "`telemetry.listen`")?;
            tracing::info!("probes and metrics are at {}", server::url("http", &listener)?);
            tokio::spawn(dunlin_api::serve_monitoring(listener, monitor.clone()));
        }
        Ok(monitor)
    }

    fn expose_process(&self, page: &mut Exposition) {
        let protocol = PROTOCOL.end().to_string();
        let build = [("version", env!("CARGO_PKG_VERSION")), ("protocol", &protocol)];
        page.family("build_info", "gauge", "Its release, and the newest protocol that it speaks.").sample(&build, 1);
        page.gauge("start_time_seconds", "When the process started.", self.started_at.as_secs());
        page.gauge("ready", "Whether clients should be sent to it.", u8::from(self.is_ready()));
        let is_stale = u8::from(self.security.is_stale());
        page.gauge("reload_failing", "Whether its certificate or root secret files cannot be used.", is_stale);
        if let Some(tls) = &self.security.tls {
            page.gauge("certificate_expiry_time_seconds", "When the first of its certificates expires.", tls.expiry());
        }
    }
}

#[async_trait]
impl Monitored for Monitor {
    fn is_ready(&self) -> bool {
        self.process.get().is_some_and(|process| process.is_ready())
    }

    fn is_draining(&self) -> bool {
        self.process.get().is_some_and(|process| process.is_stopping())
    }

    async fn metrics(&self) -> String {
        let mut page = Exposition::new(&[("cluster", &self.cluster), ("node", &self.name)]);
        self.expose_process(&mut page);
        metrics::expose(&mut page);
        let (data, process) = (self.data.clone(), self.process.get().cloned());
        let read_disk = move || {
            if let Ok(disk) = rustix::fs::statvfs(&data) {
                page.gauge("disk_size_bytes", "The size of its data's file system.", disk.f_blocks * disk.f_frsize);
                page.gauge("disk_available_bytes", "What is left of that.", disk.f_bavail * disk.f_frsize);
            }
            if let Some(process) = process {
                process.node.expose(&mut page);
            }
            page.finish()
        };
        (&SystemHost as &dyn Host).run_blocking(read_disk).await
    }
}
