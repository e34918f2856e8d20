//! The provisioning log.

use askama::Template;
use jiff::Timestamp;

use super::page::{self, Frame, Link, Outcome};
use super::visit::Desk;
use crate::scim::ErrorKind;
use crate::store::provisioning_log::{self, Entry, LogQuery};

const ENTRIES: usize = 50;

#[derive(Template)]
#[template(path = "log.html")]
struct Log {
    frame: Frame,
    query: LogQuery,
    is_off: bool,
    entries: Vec<(Entry, Link)>,
    older: Option<String>,
}

impl Log {
    fn actions(&self) -> impl Iterator<Item = (&str, bool)> {
        provisioning_log::ACTIONS
            .into_iter()
            .map(|action| (action, self.query.action.as_deref() == Some(action)))
    }
}

pub async fn show(desk: Desk) -> Outcome {
    let given = |name| Some(desk.get(name).trim().to_owned()).filter(|text| !text.is_empty());
    let query = LogQuery {
        tenant: Some(desk.engine.tenant().to_owned()),
        action: given("action"),
        resource: given("resource"),
        text: given("search"),
        only_failures: given("failed").is_some(),
        before: desk.get("before").parse::<Timestamp>().ok(),
        limit: ENTRIES + 1,
        ..LogQuery::default()
    };
    let console = &desk.visit.console;
    console.provisioning_log.flush().await;
    let entries = provisioning_log::read(&console.store, &query).await;
    let mut entries = entries.map_err(|_| {
        desk.trouble(&ErrorKind::UNAVAILABLE.with_detail("The state store cannot be read."))
    })?;
    let older = entries
        .get(ENTRIES)
        .and(entries.get(ENTRIES - 1))
        .map(|last| desk.visit.parameters.with("before", &last.time.to_string()));
    entries.truncate(ENTRIES);
    let with_link = |entry: Entry| {
        let resource = desk
            .engine
            .mapping()
            .named(&entry.resource_type)
            .filter(|_| !entry.resource_id.is_empty());
        let text = format!("{} {}", entry.resource_type, entry.resource_id);
        let link = Link::new(
            &text,
            resource
                .map(|resource| desk.url(resource, &entry.resource_id))
                .unwrap_or_default(),
        );
        (entry, link)
    };
    let title = query
        .resource
        .as_ref()
        .map_or("Provisioning log".to_owned(), |id| {
            format!("History of {id}")
        });
    let (is_off, entries) = (
        desk.engine.log_settings().keep.0.is_zero(),
        entries.into_iter().map(with_link).collect(),
    );
    page::render(&Log {
        frame: desk.frame("Log", &title),
        query,
        is_off,
        entries,
        older,
    })
}
