//! Traces, sent over OTLP.
//!
//! A task knows its current span, and a request to another process carries it in a header. With tracing off, a
//! [`Span`] is a null pointer, and making one costs a load and a branch.

use std::borrow::Cow;
use std::sync::OnceLock;
use std::time::Duration;

use futures_util::future::Either;
use opentelemetry::trace::{
    Span as _, SpanBuilder, SpanContext, SpanKind, Status, TraceContextExt, TraceFlags, TraceState, TracerProvider,
};
use opentelemetry::{Context, KeyValue};
use opentelemetry_otlp::{SpanExporter, WithExportConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::trace::{self as sdk, BatchConfigBuilder, BatchSpanProcessor, Sampler, SdkTracerProvider};

use crate::TraceParent;

/// Spans that are waiting to be sent. More are dropped, so a slow receiver never holds up a request.
const MAX_QUEUED_SPANS: usize = 8192;

const EXPORT_INTERVAL: Duration = Duration::from_secs(1);

/// How long a stopping process waits for its last spans to be taken.
const FLUSH_TIMEOUT: Duration = Duration::from_secs(2);

static TRACING: OnceLock<(SdkTracerProvider, sdk::SdkTracer)> = OnceLock::new();

tokio::task_local! {
    static CURRENT: TraceParent;
}

/// A piece of work in a trace. It ends when it is dropped. The default is in no trace.
#[derive(Default)]
pub struct Span(Option<Box<sdk::Span>>);

/// Sends spans to the OTLP/gRPC receiver at `endpoint`, over connections that run on the calling runtime.
///
/// A request that carries a `traceparent` is recorded if that says so. Of the others, the share `ratio` is.
pub fn start_tracing(endpoint: &str, ratio: f64, process: &str) -> Result<(), String> {
    let exporter = SpanExporter::builder().with_tonic().with_endpoint(endpoint).build();
    let batches = BatchConfigBuilder::default().with_max_queue_size(MAX_QUEUED_SPANS);
    let processor = BatchSpanProcessor::builder(exporter.map_err(|error| error.to_string())?)
        .with_batch_config(batches.with_scheduled_delay(EXPORT_INTERVAL).build());
    let resource = Resource::builder().with_service_name("dunlin").with_attributes([
        KeyValue::new("service.instance.id", process.to_owned()),
        KeyValue::new("service.version", env!("CARGO_PKG_VERSION")),
    ]);
    let provider = SdkTracerProvider::builder()
        .with_span_processor(processor.build())
        .with_sampler(Sampler::ParentBased(Box::new(Sampler::TraceIdRatioBased(ratio))))
        .with_resource(resource.build())
        .build();
    let tracer = provider.tracer("dunlin");
    TRACING.set((provider, tracer)).map_err(|_| "tracing has started already".to_owned())
}

/// Sends the spans that are still waiting, and stops tracing. It blocks.
pub fn flush_traces() {
    if let Some(Err(error)) = TRACING.get().map(|(provider, _)| provider.shutdown_with_timeout(FLUSH_TIMEOUT)) {
        tracing::warn!("the last spans were not delivered: {error}");
    }
}

impl Span {
    /// The span of a client's request, which starts a trace unless it has a `parent`.
    pub fn request(name: &'static str, parent: Option<TraceParent>) -> Self {
        Self::start(name.into(), SpanKind::Server, parent, true)
    }

    /// The span of a peer's call, which exists only in a trace that is being recorded.
    pub fn call(name: String, parent: TraceParent) -> Self {
        if parent.is_sampled { Self::start(name.into(), SpanKind::Server, Some(parent), true) } else { Self(None) }
    }

    /// A part of this task's current span.
    pub fn child(name: &'static str) -> Self {
        Self::under(name, Self::current())
    }

    /// A part of what [`Span::current`] gave, perhaps on another task.
    pub fn under(name: &'static str, parent: Option<TraceParent>) -> Self {
        parent.map_or(Self(None), |parent| Self::start(name.into(), SpanKind::Internal, Some(parent), false))
    }

    /// This task's current span, if it is being recorded.
    pub fn current() -> Option<TraceParent> {
        TRACING.get().and_then(|_| CURRENT.try_get().ok())
    }

    fn start(name: Cow<'static, str>, kind: SpanKind, parent: Option<TraceParent>, is_remote: bool) -> Self {
        let Some((_, tracer)) = TRACING.get() else { return Self(None) };
        let context = parent.map_or_else(Context::new, |TraceParent { trace, span, is_sampled }| {
            let flags = TraceFlags::default().with_sampled(is_sampled);
            let parent = SpanContext::new(trace.into(), span.into(), flags, is_remote, TraceState::NONE);
            Context::new().with_remote_span_context(parent)
        });
        Self(Some(Box::new(SpanBuilder::from_name(name).with_kind(kind).start_with_context(tracer, &context))))
    }

    /// What to tell others of it, unless tracing is off.
    pub fn id(&self) -> Option<TraceParent> {
        let context = self.0.as_ref()?.span_context();
        Some(TraceParent {
            trace: u128::from_be_bytes(context.trace_id().to_bytes()),
            span: u64::from_be_bytes(context.span_id().to_bytes()),
            is_sampled: context.is_sampled(),
        })
    }

    /// Makes it the current span while `work` runs.
    pub fn scope<F: Future>(&self, work: F) -> impl Future<Output = F::Output> + use<F> {
        match self.id().filter(|id| id.is_sampled) {
            Some(id) => Either::Left(CURRENT.scope(id, work)),
            None => Either::Right(work),
        }
    }

    /// Gives it an attribute.
    pub fn set_text(&mut self, key: &'static str, value: &str) {
        if let Some(span) = self.0.as_mut().filter(|span| span.is_recording()) {
            span.set_attribute(KeyValue::new(key, value.to_owned()));
        }
    }

    /// Gives it an attribute.
    pub fn set_number(&mut self, key: &'static str, value: impl TryInto<i64>) {
        if let Some(span) = &mut self.0 {
            span.set_attribute(KeyValue::new(key, value.try_into().unwrap_or(i64::MAX)));
        }
    }

    /// Marks it as failed.
    pub fn fail(&mut self) {
        if let Some(span) = &mut self.0 {
            span.set_status(Status::error(""));
        }
    }
}
