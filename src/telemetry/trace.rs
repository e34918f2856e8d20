//! W3C trace context, which is always passed on, and spans, which are exported by OTLP if that is configured.
//!
//! A span names no user: it has neither the URL nor a backend call's text.

use std::sync::OnceLock;
use std::time::{Duration, SystemTime};

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{Span, SpanKind, Status, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::{SdkTracer, SdkTracerProvider};
use reqwest::header::{HeaderMap, HeaderName};

const HEADERS: [HeaderName; 2] = [
    HeaderName::from_static("traceparent"),
    HeaderName::from_static("tracestate"),
];

static EXPORT: OnceLock<(SdkTracerProvider, SdkTracer)> = OnceLock::new();

/// One request's place in a trace.
#[derive(Debug, Clone)]
pub struct Trace(Context);

/// By OpenTelemetry's own variables. It blocks.
pub fn start_export() -> Result<(), String> {
    let is_set = |name: &str| std::env::var(name).is_ok_and(|value| !value.is_empty());
    if !is_set("OTEL_EXPORTER_OTLP_ENDPOINT") && !is_set("OTEL_EXPORTER_OTLP_TRACES_ENDPOINT") {
        return Ok(());
    }
    let exporter = opentelemetry_otlp::SpanExporter::builder()
        .with_http()
        .build();
    let exporter = exporter.map_err(|error| format!("traces cannot be exported: {error}"))?;
    let resource = Resource::builder();
    let resource = if is_set("OTEL_SERVICE_NAME") {
        resource
    } else {
        resource.with_service_name("scimgate")
    };
    let provider = SdkTracerProvider::builder()
        .with_resource(resource.build())
        .with_batch_exporter(exporter)
        .build();
    EXPORT.get_or_init(|| (provider.clone(), provider.tracer("scimgate")));
    Ok(())
}

/// Sends the spans that are left. It blocks.
pub fn end_export(patience: Duration) {
    if let Some(Err(error)) = EXPORT
        .get()
        .map(|(provider, _)| provider.shutdown_with_timeout(patience))
    {
        tracing::warn!(%error, "some spans were not exported");
    }
}

impl Trace {
    /// `None` if there is nothing to pass on or to export.
    pub fn begin(headers: &HeaderMap) -> Option<Self> {
        if EXPORT.get().is_none() && !headers.contains_key(&HEADERS[0]) {
            return None;
        }
        let text = |name: &HeaderName| {
            Some((
                name.to_string(),
                headers.get(name)?.to_str().ok()?.to_owned(),
            ))
        };
        let given: std::collections::HashMap<_, _> = HEADERS.iter().filter_map(text).collect();
        let parent = TraceContextPropagator::new().extract_with_context(&Context::new(), &given);
        let Some((_, tracer)) = EXPORT.get() else {
            return Some(Self(parent));
        };
        let span = tracer
            .span_builder("request")
            .with_kind(SpanKind::Server)
            .start_with_context(tracer, &parent);
        Some(Self(parent.with_span(span)))
    }

    /// For a request that this one causes.
    pub fn headers(&self) -> HeaderMap {
        let mut fields = std::collections::HashMap::<String, String>::new();
        TraceContextPropagator::new().inject_context(&self.0, &mut fields);
        let given = fields.iter().filter(|(_, value)| !value.is_empty());
        given
            .filter_map(|(name, value)| name.parse().ok().zip(value.parse().ok()))
            .collect()
    }

    /// One that has just ended.
    pub fn record_call(&self, length: Duration) {
        if let Some((_, tracer)) = EXPORT.get() {
            let builder = tracer
                .span_builder("backend call")
                .with_kind(SpanKind::Client);
            builder
                .with_start_time(SystemTime::now() - length)
                .start_with_context(tracer, &self.0)
                .end();
        }
    }

    pub fn name(&self, action: &'static str, tenant: &str) {
        self.0.span().update_name(action);
        self.0
            .span()
            .set_attribute(KeyValue::new("scimgate.tenant", tenant.to_owned()));
    }

    pub fn end(&self, status: u16, request_id: &str) {
        let span = self.0.span();
        span.set_attribute(KeyValue::new(
            "http.response.status_code",
            i64::from(status),
        ));
        span.set_attribute(KeyValue::new("scimgate.request_id", request_id.to_owned()));
        span.set_status(if status >= 500 {
            Status::error("")
        } else {
            Status::Unset
        });
        span.end();
    }
}
