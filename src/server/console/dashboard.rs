//! The front page, with a card for each tenant's health and traffic.

use std::sync::Arc;
use std::time::{Duration, Instant};

use askama::Template;
use futures_util::future::join_all;

use super::page::{self, Layout, Link, PageResult, Pager, format_number};
use super::request::{SignedInRequest, TenantRequest, tabs, tenant_url};
use crate::engine::{Caller, Engine, Read};
use crate::record::ResourceTypeId;
use crate::scim::search::Search;
use crate::telemetry::CallRecorder;
use crate::telemetry::metrics::{MINUTES, Minute};
use crate::tenant::TenantEntry;

const CARDS_PER_PAGE: usize = 12;
/// How long the page waits for a count of resources.
const COUNT_TIMEOUT: Duration = Duration::from_secs(2);

// In the units of the chart's `viewBox`.
const CHART_HEIGHT: u64 = 48;
const BAR_SPACING: usize = 6;

#[derive(Template)]
#[template(path = "dashboard.html")]
struct DashboardPage<'a> {
    layout: Layout,
    search: &'a str,
    /// Whether they need a search box and pages.
    has_many_tenants: bool,
    cards: Vec<Card>,
    pager: Pager,
}

struct Card {
    name: String,
    url: String,
    health: Health,
    problems: Vec<String>,
    test: Option<ConnectionTest>,
    /// `None` if the tenant has never loaded.
    details: Option<Details>,
}

#[derive(Clone, Copy)]
enum Health {
    NeverLoaded,
    BackendFailing,
    FilesBroken,
    Slow,
    Healthy,
}

impl Health {
    fn label(self) -> &'static str {
        match self {
            Self::NeverLoaded => "Does not load",
            Self::BackendFailing => "Backend failing",
            Self::FilesBroken => "On its last good files",
            Self::Slow => "Slow to answer",
            Self::Healthy => "Healthy",
        }
    }

    fn css_class(self) -> &'static str {
        match self {
            Self::NeverLoaded | Self::BackendFailing => "bad",
            Self::FilesBroken | Self::Slow => "warn",
            Self::Healthy => "good",
        }
    }
}

struct ConnectionTest {
    has_passed: bool,
    message: String,
}

struct Details {
    scim_url: String,
    backend: &'static str,
    tabs: Vec<Link>,
    /// Each endpoint, with its number of resources.
    resource_counts: Vec<(String, String)>,
    bars: Vec<Bar>,
    /// The chart's caption.
    traffic: String,
    /// Each with its label.
    usage: [(&'static str, String); 3],
}

/// One minute of the chart.
struct Bar {
    x: usize,
    requests_height: u64,
    failures_height: u64,
    label: String,
}

#[derive(PartialEq)]
enum Count {
    Exactly(u64),
    TimedOut,
    Failed,
    /// The backend cannot list, or has more records than a scan may read.
    Unknown,
}

pub async fn show(request: SignedInRequest) -> PageResult {
    let console = &request.console;
    let mut entries = console.registry.entries();
    entries.retain(|(_, entry)| console.auth.permissions(&request.session, entry).is_some());
    let has_many_tenants = entries.len() > CARDS_PER_PAGE;

    let search = request.parameters.get("search");
    let wanted = search.trim().to_lowercase();
    entries.retain(|(name, _)| name.to_lowercase().contains(&wanted));

    let pager = Pager::new(&request.parameters, CARDS_PER_PAGE, entries.len());
    let on_page = entries.iter().skip(pager.offset).take(CARDS_PER_PAGE);
    let cards = join_all(on_page.map(|(name, entry)| load_card(name, entry))).await;
    page::render(&DashboardPage {
        layout: request.layout("Tenants"),
        search,
        has_many_tenants,
        cards,
        pager,
    })
}

/// Tests one tenant's backend, and shows its card with the result.
pub async fn test_connection(request: TenantRequest) -> PageResult {
    let start = Instant::now();
    let result = request.engine.test_connection(&request.caller()).await;
    let elapsed_ms = start.elapsed().as_millis();
    let test = ConnectionTest {
        has_passed: result.is_ok(),
        message: match result {
            Ok(_) => format!("Connected, and read each resource type in {elapsed_ms} ms."),
            Err(error) => error.detail,
        },
    };

    let name = request.engine.tenant();
    let mut cards = Vec::new();
    if let Some(entry) = request.console().registry.entry(name) {
        let mut card = load_card(name, &entry).await;
        if !test.has_passed {
            card.health = Health::BackendFailing;
        }
        card.test = Some(test);
        cards.push(card);
    }
    page::render(&DashboardPage {
        layout: request.layout("", "Connection test"),
        search: "",
        has_many_tenants: false,
        cards,
        pager: Pager::new(request.parameters(), CARDS_PER_PAGE, 1),
    })
}

async fn load_card(name: &str, entry: &TenantEntry) -> Card {
    let mut card = Card {
        name: name.to_owned(),
        url: tenant_url(name),
        health: Health::NeverLoaded,
        problems: entry.problems.0.iter().map(ToString::to_string).collect(),
        test: None,
        details: None,
    };
    let Some(tenant) = &entry.tenant else {
        return card;
    };

    let engine = &tenant.engine;
    let type_ids = engine.mapping().resources.keys();
    let counts = join_all(type_ids.map(|type_id| count_resources(engine, type_id))).await;

    card.health = if engine.health().is_circuit_open || counts.contains(&Count::Failed) {
        Health::BackendFailing
    } else if !card.problems.is_empty() {
        Health::FilesBroken
    } else if counts.contains(&Count::TimedOut) {
        Health::Slow
    } else {
        Health::Healthy
    };
    card.details = Some(details(engine, &counts));
    card
}

async fn count_resources(engine: &Arc<Engine>, type_id: ResourceTypeId) -> Count {
    let engine = Arc::clone(engine);
    let caller = Caller::operator("console", false, CallRecorder::default());
    let read = Read::Many {
        type_id: Some(type_id),
        search: Search {
            count: Some(0),
            ..Search::default()
        },
    };

    // In a task of its own, so that a slow count goes on and the next visit finds it in the cache.
    let task = tokio::spawn(async move { engine.read_unlogged(&caller, &read).await });
    let Ok(finished) = tokio::time::timeout(COUNT_TIMEOUT, task).await else {
        return Count::TimedOut;
    };
    match finished {
        Ok(Ok(list)) => Count::Exactly(list.total()),
        // Statuses from 502 up are the backend's failures.
        Ok(Err(error)) if error.kind.status() < 502 => Count::Unknown,
        _ => Count::Failed,
    }
}

fn details(engine: &Engine, counts: &[Count]) -> Details {
    let mapping = engine.mapping();
    let mut resource_counts = Vec::new();
    for (resource, count) in mapping.resources.iter().zip(counts) {
        let text = match count {
            Count::Exactly(number) => format_number(number),
            _ => "–".to_owned(),
        };
        resource_counts.push((resource.resource_type.endpoint.clone(), text));
    }

    let hour = engine.metrics().last_hour();
    let peak = hour.iter().map(|minute| minute.requests).max();
    let peak = u64::from(peak.unwrap_or_default());
    let health = engine.health();
    let queue_usage = format!("{} of {}", health.requests, health.capacity);

    Details {
        scim_url: engine.base_url().to_owned(),
        backend: mapping
            .layouts
            .first()
            .map_or("", |layout| layout.source.name()),
        tabs: tabs(engine),
        resource_counts,
        bars: bars(&hour, peak),
        traffic: traffic_summary(&hour),
        usage: [
            ("Cache hits", cache_usage(engine)),
            ("Rate limit", rate_limit_usage(engine, peak)),
            ("Backend queue", queue_usage),
        ],
    }
}

/// `peak` is the number of requests in the busiest minute.
fn bars(hour: &[Minute], peak: u64) -> Vec<Bar> {
    let height = |count: u32| (u64::from(count) * CHART_HEIGHT).div_ceil(peak.max(1));
    let mut bars = Vec::new();
    for (index, &Minute { requests, failures }) in hour.iter().enumerate() {
        if requests == 0 {
            continue;
        }
        let age = MINUTES - 1 - index;
        bars.push(Bar {
            x: index * BAR_SPACING,
            requests_height: height(requests),
            failures_height: height(failures),
            label: format!("{age} min ago: {requests} requests, {failures} failed"),
        });
    }
    bars
}

fn traffic_summary(hour: &[Minute]) -> String {
    let requests: u64 = hour.iter().map(|minute| u64::from(minute.requests)).sum();
    let failures: u64 = hour.iter().map(|minute| u64::from(minute.failures)).sum();
    format!(
        "Requests in the last hour: {}, of which {} failed",
        format_number(requests),
        format_number(failures)
    )
}

fn cache_usage(engine: &Engine) -> String {
    if engine.cache_ttl().is_zero() {
        return "Off".to_owned();
    }
    let hits = engine.metrics().cache_hits.get();
    let reads = hits + engine.metrics().cache_misses.get();
    match (hits * 100).checked_div(reads) {
        Some(percent) => format!("{percent}% of {} reads", format_number(reads)),
        None => "No reads yet".to_owned(),
    }
}

fn rate_limit_usage(engine: &Engine, peak_per_minute: u64) -> String {
    let per_second = u64::from(engine.rate_limit().per_second.get());
    format!(
        "{}% of {}/s at peak, {} refused",
        peak_per_minute * 100 / (per_second * 60),
        format_number(per_second),
        format_number(engine.metrics().rate_limited.get())
    )
}
