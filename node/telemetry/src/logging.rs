//! The log on standard error.

use std::fmt::{self, Debug};
use std::io::{self, IsTerminal};

use serde_json::{Map, Value};
use tracing::field::{Field, Visit};
use tracing::level_filters::LevelFilter;
use tracing::{Event, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;

/// How log lines are written.
pub enum LogStyle {
    /// For people.
    Text,
    /// One object on each line, which names the process.
    Json {
        /// The process's name.
        node: String,
    },
}

/// Sends log lines to standard error. `level` is one level for Dunlin's own, or a whole `tracing` filter; if it is
/// neither, this does nothing and returns `false`.
#[must_use]
pub fn start_logging(level: &str, style: LogStyle) -> bool {
    let directives = match level.parse::<LevelFilter>() {
        // Libraries report at length on what Dunlin expects and handles, such as a dead peer.
        Ok(level) => Some(format!("{},openraft=off,dunlin={level}", level.min(LevelFilter::WARN))),
        Err(_) => level.contains('=').then(|| level.to_owned()),
    };
    let Some(filter) = directives.and_then(|directives| EnvFilter::try_new(directives).ok()) else { return false };
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr).log_internal_errors(false);
    match style {
        LogStyle::Text => logger.with_target(false).with_ansi(io::stderr().is_terminal()).init(),
        LogStyle::Json { node } => {
            logger.event_format(JsonLines { node }).init();
            std::panic::set_hook(Box::new(|panic| tracing::error!("{panic}")));
        }
    }
    true
}

struct JsonLines {
    node: String,
}

struct Fields(Map<String, Value>);

impl<S, N> FormatEvent<S, N> for JsonLines
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<'_, S, N>, mut writer: Writer<'_>, event: &Event<'_>) -> fmt::Result {
        let (mut time, level) = (String::new(), event.metadata().level().as_str().to_ascii_lowercase());
        SystemTime.format_time(&mut Writer::new(&mut time))?;
        let fixed =
            [("time", &time[..]), ("level", &level), ("node", &self.node), ("target", event.metadata().target())];
        let mut fields = Fields(fixed.into_iter().map(|(name, value)| (name.to_owned(), value.into())).collect());
        event.record(&mut fields);
        writeln!(writer, "{}", Value::Object(fields.0))
    }
}

impl Fields {
    fn put(&mut self, field: &Field, value: impl Into<Value>) {
        self.0.insert(field.name().to_owned(), value.into());
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        self.put(field, format!("{value:?}"));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.put(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.put(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.put(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.put(field, value);
    }
}
