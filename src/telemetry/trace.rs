//! Distributed tracing. W3C trace context is always propagated, and spans are exported by OTLP if
//! that is configured.
//!
//! Spans hold no personal data: they have neither the request's URL nor the text of a backend call.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{Span, SpanKind, Status, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use reqwest::header::{HeaderMap, HeaderName};

const TRACEPARENT: HeaderName = HeaderName::from_static("traceparent");
const TRACESTATE: HeaderName = HeaderName::from_static("tracestate");

/// Set only if spans are exported.
static EXPORTER: OnceLock<Exporter> = OnceLock::new();

struct Exporter {
    provider: SdkTracerProvider,
    tracer: SdkTracer,
}

/// The trace context of one request.
#[derive(Debug, Clone)]
pub struct Trace(Context);

/// Starts to export spans, if OpenTelemetry's standard variables name an endpoint and do not turn
/// tracing off. It blocks.
pub fn start_export() -> Result<(), String> {
    // The OpenTelemetry crates read neither of these variables.
    if has_value("OTEL_SDK_DISABLED", "true") || has_value("OTEL_TRACES_EXPORTER", "none") {
        return Ok(());
    }
    let is_set = |name: &str| std::env::var(name).is_ok_and(|value| !value.is_empty());
    if !is_set("OTEL_EXPORTER_OTLP_ENDPOINT") && !is_set("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") {
        return Ok(());
    }

    let span_exporter = opentelemetry_otlp::SpanExporter::builder()
        .with_http()
        .build()
        .map_err(|error| format!("traces cannot be exported: {error}"))?;
    let mut resource = Resource::builder();
    if !is_set("OTEL_SERVICE_NAME") {
        resource = resource.with_service_name("scimgate");
    }
    let provider = SdkTracerProvider::builder()
        .with_resource(resource.build())
        .with_batch_exporter(span_exporter)
        .build();

    let tracer = provider.tracer("scimgate");
    EXPORTER.get_or_init(|| Exporter { provider, tracer });
    Ok(())
}

/// Whether an environment variable has this value, in any letter case.
fn has_value(name: &str, value: &str) -> bool {
    std::env::var(name).is_ok_and(|actual| actual.eq_ignore_ascii_case(value))
}

/// Sends the spans that are still buffered. It blocks.
pub fn stop_export(timeout: Duration) {
    if let Some(exporter) = EXPORTER.get()
        && let Err(error) = exporter.provider.shutdown_with_timeout(timeout)
    {
        tracing::warn!(%error, "some spans were not exported");
    }
}

impl Trace {
    /// Starts a request's span. Returns `None` if there is nothing to propagate or to export.
    pub fn begin(headers: &HeaderMap) -> Option<Self> {
        let exporter = EXPORTER.get();
        if exporter.is_none() && !headers.contains_key(TRACEPARENT) {
            return None;
        }

        let parent = extract_context(headers);
        let Some(Exporter { tracer, .. }) = exporter else {
            return Some(Self(parent));
        };
        let span = tracer
            .span_builder("request")
            .with_kind(SpanKind::Server)
            .start_with_context(tracer, &parent);
        Some(Self(parent.with_span(span)))
    }

    /// The headers that propagate this context to an outgoing request.
    pub fn headers(&self) -> HeaderMap {
        let mut fields = HashMap::<String, String>::new();
        TraceContextPropagator::new().inject_context(&self.0, &mut fields);
        fields
            .iter()
            .filter(|(_, value)| !value.is_empty())
            .filter_map(|(name, value)| name.parse().ok().zip(value.parse().ok()))
            .collect()
    }

    /// Adds a child span for a backend call that has just ended.
    pub fn record_call(&self, duration: Duration) {
        if let Some(Exporter { tracer, .. }) = EXPORTER.get() {
            tracer
                .span_builder("backend call")
                .with_kind(SpanKind::Client)
                .with_start_time(SystemTime::now() - duration)
                .start_with_context(tracer, &self.0)
                .end();
        }
    }

    /// Names the span, once the request has been authenticated and routed.
    pub fn set_operation(&self, action: &'static str, tenant: &str) {
        let span = self.0.span();
        span.update_name(action);
        span.set_attribute(KeyValue::new("scimgate.tenant", tenant.to_owned()));
    }

    pub fn end(&self, status: u16, request_id: &str) {
        let span = self.0.span();
        span.set_attribute(KeyValue::new(
            "http.response.status_code",
            i64::from(status),
        ));
        span.set_attribute(KeyValue::new("scimgate.request_id", request_id.to_owned()));
        if status >= 500 {
            span.set_status(Status::error(""));
        }
        span.end();
    }
}

fn extract_context(headers: &HeaderMap) -> Context {
    let mut fields = HashMap::new();
    for name in [TRACEPARENT, TRACESTATE] {
        if let Some(value) = headers.get(&name)
            && let Ok(value) = value.to_str()
        {
            fields.insert(name.to_string(), value.to_owned());
        }
    }
    TraceContextPropagator::new().extract_with_context(&Context::new(), &fields)
}
