//! `/metrics`, made anew for each scrape. Every label comes from the files or from a fixed list, never from a client.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use indexmap::IndexMap;
use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use crate::drivers::redis::Redis;
use crate::store::provisioning_log::ProvisioningLog;
use crate::store::state::StateStore;
use crate::telemetry::metrics::{BUCKETS, Latency};
use crate::tenant::{Registry, Tenant, TenantEntry};

/// A state store that hangs must not cost the whole scrape.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Sources {
    pub registry: Arc<Registry>,
    pub store: Arc<StateStore>,
    pub provisioning_log: Arc<ProvisioningLog>,
    pub redis: Option<Arc<Redis>>,
}

type Labels<'a> = &'a [(&'a str, &'a str)];

#[derive(Default)]
struct Page(IndexMap<&'static str, MetricFamily>);

impl Sources {
    pub async fn render(&self) -> String {
        let (mut page, slots) = (Page::default(), self.registry.entries());
        page.gauge(
            "build_info",
            "Always 1.",
            &[("version", env!("CARGO_PKG_VERSION"))],
            1.0,
        );
        page.counter(
            "log_entries_lost_total",
            "Log entries that never reached the state store.",
            &[],
            self.provisioning_log.lost_entries() as f64,
        );
        if let Some(redis) = &self.redis {
            page.gauge(
                "redis_up",
                "Whether Redis is in use.",
                &[],
                redis.epoch().is_some().into(),
            );
        }
        for (name, slot) in &slots {
            page.files(name, slot);
            slot.tenant
                .iter()
                .for_each(|tenant| page.tenant(name, tenant));
        }
        let targets = slots.iter().flat_map(|(name, slot)| {
            slot.tenant
                .iter()
                .flat_map(|it| &it.targets)
                .map(move |it| (name, &it.name))
        });
        self.targets(&mut page, &Vec::from_iter(targets)).await;
        TextEncoder::new()
            .encode_to_string(&Vec::from_iter(page.0.into_values()))
            .unwrap_or_default()
    }

    async fn targets(&self, page: &mut Page, targets: &[(&String, &String)]) {
        if targets.is_empty() {
            return;
        }
        let Ok(Ok(backlogs)) = tokio::time::timeout(PATIENCE, self.store.backlogs()).await else {
            return;
        };
        for (tenant, target) in targets {
            let labels = [("tenant", tenant.as_str()), ("target", target.as_str())];
            let backlog = backlogs
                .get(&((*tenant).clone(), (*target).clone()))
                .copied()
                .unwrap_or_default();
            page.gauge(
                "target_pending",
                "Resources that wait for the target, over all replicas.",
                &labels,
                backlog.pending as f64,
            );
            page.gauge(
                "target_parked",
                "Resources that the target keeps refusing.",
                &labels,
                backlog.parked as f64,
            );
            page.gauge(
                "target_sync_stopped",
                "Whether the last scheduled sync stopped or failed.",
                &labels,
                backlog.is_sync_stopped.into(),
            );
        }
    }
}

fn count(counter: &AtomicU64) -> f64 {
    counter.load(Relaxed) as f64
}

impl Page {
    fn files(&mut self, name: &str, slot: &TenantEntry) {
        let own = [("tenant", name)];
        self.gauge(
            "tenant_loaded",
            "Whether some version of the tenant serves.",
            &own,
            slot.tenant.is_some().into(),
        );
        self.gauge(
            "tenant_files_valid",
            "Whether its files load as they are now.",
            &own,
            slot.problems.0.is_empty().into(),
        );
        self.counter(
            "reload_failures_total",
            "Times that its files did not load.",
            &own,
            slot.failures as f64,
        );
    }

    fn tenant(&mut self, name: &str, tenant: &Tenant) {
        let (own, metrics, health) = (
            [("tenant", name)],
            tenant.engine.metrics(),
            tenant.engine.health(),
        );
        // `rate` cannot see the requests with which a series begins, so those that alerts read begin at 0.
        let mut by_status = std::collections::BTreeMap::from(
            [200, 401, 403, 500, 502, 503].map(|status| (status, 0)),
        );
        by_status.extend(metrics.by_status());
        for (status, requests) in by_status {
            self.counter(
                "requests_total",
                "SCIM requests.",
                &[own[0], ("status", &status.to_string())],
                requests as f64,
            );
        }
        for (access, latency) in [("read", &metrics.reads), ("write", &metrics.writes)] {
            self.histogram(
                "request_duration_seconds",
                "Of the requests that were admitted.",
                &[own[0], ("access", access)],
                latency,
            );
        }
        for (result, lookups) in [
            ("hit", &metrics.cache_hits),
            ("miss", &metrics.cache_misses),
        ] {
            self.counter(
                "cache_lookups_total",
                "Reads, by what the cache had.",
                &[own[0], ("result", result)],
                count(lookups),
            );
        }
        self.counter(
            "backend_calls_total",
            "Statements, operations or requests sent to the backend.",
            &own,
            count(&metrics.backend_calls),
        );
        self.counter(
            "backend_seconds_total",
            "Time spent in them.",
            &own,
            count(&metrics.backend_micros) / 1e6,
        );
        self.counter(
            "backend_errors_total",
            "Operations that the backend failed or had no room for.",
            &own,
            count(&metrics.backend_errors),
        );
        self.gauge(
            "backend_queue",
            "Requests that use the backend or wait for it.",
            &own,
            health.requests as f64,
        );
        self.gauge(
            "circuit_open",
            "Whether the backend's last calls all failed.",
            &own,
            health.is_circuit_open.into(),
        );
        self.counter(
            "rate_limited_total",
            "Refusals by the rate limit.",
            &own,
            count(&metrics.limited),
        );
        // Tokens may share a name while one replaces the other, and then the later one counts.
        let mut expiries = Vec::from_iter(tenant.authenticator.expiries());
        expiries.sort();
        for (credential, expires) in IndexMap::<_, _>::from_iter(expiries) {
            let labels = [own[0], ("credential", credential)];
            self.gauge(
                "credential_expiry_timestamp_seconds",
                "When a token stops working.",
                &labels,
                expires.as_second() as f64,
            );
        }
    }

    fn counter(&mut self, name: &'static str, help: &str, labels: Labels<'_>, value: f64) {
        let mut counter = Counter::default();
        counter.set_value(value);
        self.add(name, help, MetricType::COUNTER, labels, |metric| {
            metric.set_counter(counter)
        });
    }

    fn gauge(&mut self, name: &'static str, help: &str, labels: Labels<'_>, value: f64) {
        let mut gauge = Gauge::default();
        gauge.set_value(value);
        self.add(name, help, MetricType::GAUGE, labels, |metric| {
            metric.set_gauge(gauge)
        });
    }

    fn histogram(&mut self, name: &'static str, help: &str, labels: Labels<'_>, latency: &Latency) {
        let (mut histogram, counts) = (
            Histogram::default(),
            latency.counts.each_ref().map(|it| it.load(Relaxed)),
        );
        let bucket = |(at, bound): (usize, f64)| {
            let mut bucket = Bucket::default();
            bucket.set_upper_bound(bound);
            bucket.set_cumulative_count(counts[..=at].iter().sum());
            bucket
        };
        histogram.set_bucket(BUCKETS.into_iter().enumerate().map(bucket).collect());
        histogram.set_sample_count(counts.iter().sum());
        histogram.set_sample_sum(count(&latency.micros) / 1e6);
        self.add(name, help, MetricType::HISTOGRAM, labels, |metric| {
            metric.set_histogram(histogram)
        });
    }

    fn add(
        &mut self,
        name: &'static str,
        help: &str,
        sort: MetricType,
        labels: Labels<'_>,
        fill: impl FnOnce(&mut Metric),
    ) {
        let pair = |(name, value): &(&str, &str)| {
            let mut pair = LabelPair::default();
            pair.set_name((*name).to_owned());
            pair.set_value((*value).to_owned());
            pair
        };
        let mut metric = Metric::from_label(labels.iter().map(pair).collect());
        fill(&mut metric);
        let family = self.0.entry(name).or_insert_with(|| {
            let mut family = MetricFamily::default();
            family.set_name(format!("scimgate_{name}"));
            family.set_help(help.to_owned());
            family.set_field_type(sort);
            family
        });
        family.mut_metric().push(metric);
    }
}
