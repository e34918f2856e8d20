//! The page that shows a tenant's provisioning log.

use askama::Template;
use jiff::Timestamp;

use super::page::{self, Layout, Link, PageResult};
use super::request::TenantRequest;
use crate::scim::ErrorKind;
use crate::store::provisioning_log::{self, Entry, LogQuery};

const ENTRIES_PER_PAGE: usize = 50;

#[derive(Template)]
#[template(path = "log.html")]
struct LogPage {
    layout: Layout,
    query: LogQuery,
    is_log_off: bool,
    /// Each with a link to its resource.
    entries: Vec<(Entry, Link)>,
    older_url: Option<String>,
}

impl LogPage {
    /// Each action, and whether it is the selected one.
    fn actions(&self) -> impl Iterator<Item = (&str, bool)> {
        provisioning_log::ACTIONS
            .into_iter()
            .map(|action| (action, self.query.action.as_deref() == Some(action)))
    }
}

pub async fn show(request: TenantRequest) -> PageResult {
    let console = request.console();
    let query = parse_query(&request);

    // Flushed first, so that a change that was just made is on the page.
    console.provisioning_log.flush().await;
    let Ok(mut entries) = provisioning_log::read(&console.store, &query).await else {
        let error = ErrorKind::UNAVAILABLE.with_detail("The state store cannot be read.");
        return Err(request.error_page(&error));
    };

    let has_older = entries.len() > ENTRIES_PER_PAGE;
    entries.truncate(ENTRIES_PER_PAGE);
    let mut older_url = None;
    if has_older && let Some(before) = next_position(&query, &entries) {
        older_url = Some(request.parameters().link_with("before", &before));
    }

    let title = match &query.resource {
        Some(id) => format!("History of {id}"),
        None => "Provisioning log".to_owned(),
    };
    let with_link = |entry: Entry| {
        let link = resource_link(&request, &entry);
        (entry, link)
    };
    page::render(&LogPage {
        layout: request.layout("Log", &title),
        query,
        is_log_off: request.engine.log_settings().keep.0.is_zero(),
        entries: entries.into_iter().map(with_link).collect(),
        older_url,
    })
}

/// The next page's `before` parameter: a time, and how many entries before it have been shown.
///
/// A time alone would not do, because a page may end among entries that share theirs.
fn next_position(query: &LogQuery, shown: &[Entry]) -> Option<String> {
    let oldest = shown.last()?.time.as_microsecond();
    let before = Timestamp::from_microsecond(oldest + 1).ok()?;

    let is_at_oldest = |entry: &&Entry| entry.time.as_microsecond() == oldest;
    let mut offset = shown.iter().filter(is_at_oldest).count() as u64;
    if query.before == Some(before) {
        offset += u64::from(query.offset);
    }
    Some(format!("{before},{offset}"))
}

fn parse_query(request: &TenantRequest) -> LogQuery {
    let optional = |name| match request.parameter(name).trim() {
        "" => None,
        text => Some(text.to_owned()),
    };
    let position = request.parameter("before");
    let (before, offset) = position.split_once(',').unwrap_or((position, ""));
    LogQuery {
        tenant: Some(request.engine.tenant().to_owned()),
        action: optional("action"),
        resource: optional("resource"),
        text: optional("search"),
        only_failures: optional("failed").is_some(),
        before: before.parse().ok(),
        offset: offset.parse().unwrap_or_default(),
        // One more than is shown, to learn whether there are older ones.
        limit: ENTRIES_PER_PAGE + 1,
        ..LogQuery::default()
    }
}

fn resource_link(request: &TenantRequest, entry: &Entry) -> Link {
    let id = &entry.resource_id;
    let text = format!("{} {id}", entry.resource_type);
    match request.engine.mapping().named(&entry.resource_type) {
        Some(resource) if !id.is_empty() => Link::new(&text, request.resource_url(resource, id)),
        _ => Link::plain(&text),
    }
}
