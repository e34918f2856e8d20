//! The applications that follow a tenant, and what they would not take.

use askama::Template;

use super::page::{self, Frame, Link, Outcome, grouped};
use super::visit::{Desk, tenant_url};
use crate::outbound::Target;
use crate::scim::ErrorKind;
use crate::store::state::{self, Job, OutboxKey};

const SHOWN: usize = 50;

#[derive(Template)]
#[template(path = "targets.html")]
struct Targets<'a> {
    frame: Frame,
    cards: Vec<Card<'a>>,
}

struct Card<'a> {
    target: &'a Target,
    figures: [(&'static str, String); 3],
    /// Why the last scheduled sync stopped.
    objection: Option<String>,
    failures: Vec<(Job, Link)>,
}

pub async fn show(desk: Desk) -> Outcome {
    let unavailable =
        || desk.trouble(&ErrorKind::UNAVAILABLE.with_detail("The state store is unavailable."));
    if desk.visit.is_post {
        desk.refuse_reader()?;
        let subject = Some(OutboxKey::new(desk.get("kind"), desk.get("id")))
            .filter(|it| !it.resource_type.is_empty());
        for target in desk
            .targets
            .iter()
            .filter(|target| target.name == desk.get("target"))
        {
            target
                .retry(subject.as_ref())
                .await
                .map_err(|_| unavailable())?;
        }
        return page::done(
            &format!("{}/targets", tenant_url(desk.engine.tenant())),
            "retried",
        );
    }
    let mut cards = Vec::new();
    for target in &desk.targets {
        cards.push(card(&desk, target).await.map_err(|_| unavailable())?);
    }
    page::render(&Targets {
        frame: desk.frame("Targets", "Targets"),
        cards,
    })
}

async fn card<'a>(desk: &Desk, target: &'a Target) -> Result<Card<'a>, state::Error> {
    let (accounts, backlog) = (
        target.outbox.count_accounts().await?,
        target.outbox.backlog().await?,
    );
    let figures = [
        ("Accounts and groups", accounts),
        ("Pending", backlog.pending),
        ("Parked", backlog.parked),
    ];
    let mut jobs = target.outbox.failing(SHOWN).await?;
    let objection = jobs
        .extract_if(.., |job| job.key.resource_type.is_empty())
        .next()
        .map(|job| job.reason);
    let with_link = |job: Job| {
        let OutboxKey {
            resource_type: kind,
            id,
        } = &job.key;
        let url = desk
            .engine
            .mapping()
            .named(kind)
            .map(|resource| desk.url(resource, id))
            .unwrap_or_default();
        let link = Link::new(&format!("{kind} {id}"), url);
        (job, link)
    };
    let failures = jobs.into_iter().map(with_link).collect();
    Ok(Card {
        target,
        figures: figures.map(|(name, count)| (name, grouped(count))),
        objection,
        failures,
    })
}
