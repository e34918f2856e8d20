//! A card for each tenant.

use std::sync::Arc;
use std::time::{Duration, Instant};

use askama::Template;
use futures_util::future::join_all;

use super::page::{self, Frame, Link, Outcome, Pager, grouped};
use super::visit::{Desk, Visit, tabs, tenant_url};
use crate::engine::{Caller, Engine, Read};
use crate::record::ResourceTypeId;
use crate::scim::search::Search;
use crate::telemetry::CallRecorder;
use crate::telemetry::metrics::MINUTES;
use crate::tenant::TenantEntry;

const CARDS: usize = 12;
/// A count that takes longer goes on, and the next visit finds it in the cache.
const PATIENCE: Duration = Duration::from_secs(2);
const CHART_HEIGHT: u64 = 48;

#[derive(Template)]
#[template(path = "dashboard.html")]
struct Dashboard<'a> {
    frame: Frame,
    search: &'a str,
    is_crowded: bool,
    cards: Vec<Card>,
    pager: Pager,
}

#[derive(Default)]
struct Card {
    name: String,
    url: String,
    /// A class, and words.
    health: (&'static str, &'static str),
    problems: Vec<String>,
    /// Whether it worked, and words.
    test: Option<(bool, String)>,
    running: Option<Running>,
}

struct Running {
    scim_url: String,
    backend: &'static str,
    tabs: Vec<Link>,
    figures: Vec<(String, String)>,
    bars: Vec<Bar>,
    traffic: String,
    usage: Vec<(&'static str, String)>,
}

struct Bar {
    x: usize,
    requests: u64,
    failures: u64,
    label: String,
}

pub async fn show(visit: Visit) -> Outcome {
    let mut slots = visit.console.registry.entries();
    slots.retain(|(_, slot)| visit.console.door.rights(&visit.session, slot).is_some());
    let (search, is_crowded) = (visit.parameters.get("search"), slots.len() > CARDS);
    slots.retain(|(name, _)| name.to_lowercase().contains(&search.trim().to_lowercase()));
    let pager = Pager::new(&visit.parameters, CARDS, slots.len());
    let cards = join_all(
        slots
            .iter()
            .skip(pager.offset)
            .take(CARDS)
            .map(|(name, slot)| card(name, slot)),
    )
    .await;
    page::render(&Dashboard {
        frame: visit.frame("Tenants"),
        search,
        is_crowded,
        cards,
        pager,
    })
}

pub async fn test_connection(desk: Desk) -> Outcome {
    let (name, began) = (desk.engine.tenant(), Instant::now());
    let test = match desk.engine.test_connection(&desk.caller()).await {
        Ok(_) => (
            true,
            format!(
                "Connected, and read each resource type in {} ms.",
                began.elapsed().as_millis()
            ),
        ),
        Err(error) => (false, error.detail),
    };
    let mut cards = join_all(
        desk.visit
            .console
            .registry
            .entry(name)
            .iter()
            .map(|slot| card(name, slot)),
    )
    .await;
    for card in &mut cards {
        card.health = if test.0 {
            card.health
        } else {
            ("bad", "Backend failing")
        };
        card.test = Some(test.clone());
    }
    let pager = Pager::new(&desk.visit.parameters, CARDS, 1);
    page::render(&Dashboard {
        frame: desk.frame("", "Connection test"),
        search: "",
        is_crowded: false,
        cards,
        pager,
    })
}

async fn card(name: &str, slot: &TenantEntry) -> Card {
    let problems: Vec<String> = slot.problems.0.iter().map(ToString::to_string).collect();
    let card = Card {
        name: name.to_owned(),
        url: tenant_url(name),
        problems,
        ..Card::default()
    };
    let Some(engine) = slot.tenant.as_ref().map(|tenant| &tenant.engine) else {
        return Card {
            health: ("bad", "Does not load"),
            ..card
        };
    };
    let counts = join_all(
        engine
            .mapping()
            .resources
            .keys()
            .map(|kind| count(engine, kind)),
    )
    .await;
    let health = match () {
        () if engine.health().is_circuit_open || counts.contains(&Count::Failed) => {
            ("bad", "Backend failing")
        }
        () if !card.problems.is_empty() => ("warn", "On its last good files"),
        () if counts.contains(&Count::Slow) => ("warn", "Slow to answer"),
        () => ("good", "Healthy"),
    };
    Card {
        health,
        running: Some(running(engine, &counts)),
        ..card
    }
}

#[derive(PartialEq)]
enum Count {
    Is(u64),
    Slow,
    Failed,
    /// The backend cannot list, or has more than a scan allows.
    Unknown,
}

async fn count(engine: &Arc<Engine>, kind: ResourceTypeId) -> Count {
    let (engine, read) = (
        Arc::clone(engine),
        Read::Many {
            type_id: Some(kind),
            search: Search {
                count: Some(0),
                ..Search::default()
            },
        },
    );
    let counting = tokio::spawn(async move {
        engine
            .peek(
                &Caller::operator("console", false, CallRecorder::default()),
                &read,
            )
            .await
    });
    match tokio::time::timeout(PATIENCE, counting).await {
        Ok(Ok(Ok(answer))) => Count::Is(answer.total()),
        Ok(Ok(Err(error))) if error.kind.status() < 502 => Count::Unknown,
        Ok(_) => Count::Failed,
        Err(_) => Count::Slow,
    }
}

fn running(engine: &Engine, counts: &[Count]) -> Running {
    let (metrics, hour) = (engine.metrics(), engine.metrics().last_hour());
    let peak = hour
        .iter()
        .map(|minute| u64::from(minute.requests))
        .max()
        .unwrap_or_default();
    let height = |count: u32| (u64::from(count) * CHART_HEIGHT).div_ceil(peak.max(1));
    let bars = hour
        .iter()
        .enumerate()
        .filter(|(_, minute)| minute.requests > 0)
        .map(|(at, minute)| Bar {
            x: at * 6,
            requests: height(minute.requests),
            failures: height(minute.failures),
            label: format!(
                "{} min ago: {} requests, {} failed",
                MINUTES - 1 - at,
                minute.requests,
                minute.failures
            ),
        });
    let (requests, failures) = hour.iter().fold((0, 0), |(all, bad), it| {
        (all + u64::from(it.requests), bad + u64::from(it.failures))
    });
    let (hits, misses) = (metrics.cache_hits.get(), metrics.cache_misses.get());
    let cache = match (hits * 100).checked_div(hits + misses) {
        _ if engine.cache_ttl().is_zero() => "Off".to_owned(),
        Some(share) => format!("{share}% of {} reads", grouped(hits + misses)),
        None => "No reads yet".to_owned(),
    };
    let (rate, (busy, room)) = (
        u64::from(engine.rate_limit().per_second.get()),
        (engine.health().requests, engine.health().capacity),
    );
    let limit = format!(
        "{}% of {}/s at peak, {} refused",
        peak * 100 / (rate * 60),
        grouped(rate),
        grouped(metrics.rate_limited.get())
    );
    let figure = |count: &Count| {
        if let Count::Is(number) = count {
            grouped(number)
        } else {
            "–".to_owned()
        }
    };
    let endpoints = engine
        .mapping()
        .resources
        .iter()
        .map(|resource| resource.resource_type.endpoint.clone());
    Running {
        scim_url: engine.base_url().to_owned(),
        backend: engine
            .mapping()
            .layouts
            .first()
            .map_or("", |layout| layout.source.name()),
        tabs: tabs(engine),
        figures: endpoints.zip(counts.iter().map(figure)).collect(),
        bars: bars.collect(),
        traffic: format!(
            "Requests in the last hour: {}, of which {} failed",
            grouped(requests),
            grouped(failures)
        ),
        usage: vec![
            ("Cache hits", cache),
            ("Rate limit", limit),
            ("Backend queue", format!("{busy} of {room}")),
        ],
    }
}
