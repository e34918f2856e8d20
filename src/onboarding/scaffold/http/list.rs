//! A call that lists records: reads it as the gateway would, and writes it as a mapping has it.

use std::collections::HashSet;

use reqwest::StatusCode;
use serde_json::Value as Json;
use url::Url;

use super::prober::{Answer, Prober};
use super::records::{field_text, select_records};
use crate::backend::conventions::{PagingSigns, with_parameter};
use crate::text::{percent_encode, yaml_scalar};

#[derive(Clone)]
pub struct List {
    /// Without the parameters of `paging`.
    pub url: Url,
    pub select: String,
    /// A field that tells records apart. Without one they are compared whole.
    pub identity: Option<String>,
    pub paging: Paging,
}

#[derive(Clone, Default)]
pub struct Paging {
    pub next: Next,
    /// The parameter for the size of a page, and its value.
    pub size: Option<(String, usize)>,
    pub total: Option<String>,
    /// The API answers 404 where there is nothing to list.
    pub is_empty_at_404: bool,
}

/// How to ask for the next page.
#[derive(Clone, Default)]
pub enum Next {
    #[default]
    None,
    Offset {
        parameter: String,
        first: usize,
    },
    Page {
        parameter: String,
        first: usize,
    },
    Cursor {
        parameter: String,
        location: String,
    },
    Link {
        location: String,
    },
}

pub struct Page {
    pub records: Vec<Json>,
    /// What identifies each record.
    pub ids: Vec<String>,
    pub answer: Answer,
}

/// The pages that were read from the start of a list.
#[derive(Default)]
pub struct Walk {
    pub records: Vec<Json>,
    pub ids: Vec<String>,
    pub first_page_length: usize,
    pub first_signs: PagingSigns,
    pub end: End,
}

#[derive(Clone, Copy, Default, PartialEq)]
pub enum End {
    /// There may be more pages than were asked for.
    #[default]
    Unread,
    LastPage,
    NotFound,
    /// A page failed, or repeated a record.
    Broken,
}

impl List {
    pub fn with_paging(&self, paging: Paging) -> Self {
        Self {
            paging,
            ..self.clone()
        }
    }

    pub fn with_parameter(&self, name: &str, value: &str) -> Self {
        Self {
            url: with_parameter(&self.url, name, value),
            ..self.clone()
        }
    }

    /// The URL of the first page, without a position.
    pub fn sized_url(&self) -> Url {
        match &self.paging.size {
            Some((name, size)) => with_parameter(&self.url, name, &size.to_string()),
            None => self.url.clone(),
        }
    }

    /// The error says how a list ends that has no such page.
    pub async fn page(&self, prober: &Prober, url: &Url) -> Result<Page, End> {
        let answer = prober.get(url).await.map_err(|_| End::Broken)?;
        match answer.status {
            StatusCode::NOT_FOUND => Err(End::NotFound),
            StatusCode::NO_CONTENT => Err(End::LastPage),
            status if status.is_success() => self.page_in(answer).ok_or(End::Broken),
            _ => Err(End::Broken),
        }
    }

    pub fn page_in(&self, answer: Answer) -> Option<Page> {
        let records = select_records(&self.select, &answer.json)?;
        let identify = |record: &Json| match &self.identity {
            Some(field) => field_text(record, field),
            None => Some(record.to_string()),
        };
        let ids = records.iter().map(identify).collect::<Option<_>>()?;
        Some(Page {
            records,
            ids,
            answer,
        })
    }

    pub async fn walk(&self, prober: &Prober, max_pages: usize) -> Walk {
        let mut walk = Walk::default();
        let mut seen = HashSet::new();
        let mut url = self.url_at(0, 0).unwrap_or_else(|| self.sized_url());

        for pages in 1..=max_pages {
            let page = match self.page(prober, &url).await {
                Ok(page) => page,
                Err(end) => return Walk { end, ..walk },
            };
            if pages == 1 {
                walk.first_page_length = page.ids.len();
                walk.first_signs = page.answer.signs();
            }
            if page.ids.iter().any(|id| seen.contains(id)) {
                walk.end = End::Broken;
                break;
            }
            seen.extend(page.ids.iter().cloned());

            let next_url = self.url_after(&page, walk.ids.len() + page.ids.len(), pages);
            walk.ids.extend(page.ids);
            walk.records.extend(page.records);
            match next_url {
                Some(next_url) => url = next_url,
                None => {
                    walk.end = End::LastPage;
                    break;
                }
            }
        }
        walk
    }

    /// The URL after this many records and pages, if the list is paged by position.
    fn url_at(&self, records: usize, pages: usize) -> Option<Url> {
        let (parameter, position) = match &self.paging.next {
            Next::Offset { parameter, first } => (parameter, first + records),
            Next::Page { parameter, first } => (parameter, first + pages),
            Next::None | Next::Cursor { .. } | Next::Link { .. } => return None,
        };
        Some(with_parameter(
            &self.sized_url(),
            parameter,
            &position.to_string(),
        ))
    }

    fn url_after(&self, page: &Page, records: usize, pages: usize) -> Option<Url> {
        match &self.paging.next {
            Next::Cursor {
                parameter,
                location,
            } => {
                let cursor = page.answer.value_at(location);
                let cursor = cursor.filter(|it| !["", "0", "false"].contains(&it.as_str()))?;
                Some(with_parameter(&self.sized_url(), parameter, &cursor))
            }
            Next::Link { location } => {
                let links = page.answer.signs().links;
                let link = links.iter().find(|link| link.location == *location)?;
                page.answer.url.join(&link.value).ok()
            }
            _ if page.ids.is_empty() => None,
            _ => self.url_at(records, pages),
        }
    }

    /// The call in YAML. `path` is below the tenant's `url`, `lookup` is the parameter for
    /// `{value}`, and `more_keys` are added as they are.
    pub fn to_yaml(&self, path: &str, lookup: Option<&str>, more_keys: &[&str]) -> String {
        let mut query = Vec::from_iter(
            self.url
                .query()
                .filter(|it| !it.is_empty())
                .map(str::to_owned),
        );
        let mut add =
            |name: &str, value: &str| query.push(format!("{}={value}", percent_encode(name)));
        let mut keys = Vec::new();
        if !self.select.is_empty() {
            keys.push(format!("select: {}", yaml_scalar(&self.select)));
        }
        if let Some(parameter) = lookup {
            add(parameter, "{value}");
        }

        match &self.paging.next {
            Next::None => {}
            Next::Offset { parameter, first } => {
                add(parameter, "{offset}");
                keys.extend((*first != 0).then(|| format!("first: {first}")));
            }
            Next::Page { parameter, first } => {
                add(parameter, "{page}");
                keys.extend((*first != 1).then(|| format!("first: {first}")));
            }
            Next::Cursor {
                parameter,
                location,
            } => {
                add(parameter, "{cursor}");
                keys.push(format!("next: {}", yaml_scalar(location)));
            }
            Next::Link { location } => keys.push(format!("next_link: {}", yaml_scalar(location))),
        }
        match (&self.paging.size, &self.paging.next) {
            (None, _) => {}
            (Some((name, size)), Next::None) => add(name, &size.to_string()),
            (Some((name, size)), _) => {
                add(name, "{limit}");
                keys.push(format!("page_size: {size}"));
            }
        }
        if let Some(total) = &self.paging.total {
            keys.push(format!("total: {}", yaml_scalar(total)));
        }
        if self.paging.is_empty_at_404 {
            keys.push("errors: [{ is: empty, status: 404 }]".to_owned());
        }
        keys.extend(more_keys.iter().map(|key| (*key).to_owned()));

        let separator = if query.is_empty() { "" } else { "?" };
        call_yaml(&format!("GET {path}{separator}{}", query.join("&")), &keys)
    }
}

/// A call with this request, and any further keys.
pub fn call_yaml(request: &str, keys: &[String]) -> String {
    let request = yaml_scalar(request);
    if keys.is_empty() {
        return request;
    }
    format!("{{ request: {request}, {} }}", keys.join(", "))
}

impl Next {
    /// Completes "It is paged ...".
    pub fn describe(&self) -> Option<String> {
        match self {
            Self::None => None,
            Self::Offset { parameter, first } | Self::Page { parameter, first } => {
                Some(format!("by `{parameter}`, from {first}"))
            }
            Self::Cursor { parameter, .. } => Some(format!("by a cursor in `{parameter}`")),
            Self::Link { location } => Some(format!("by the link at `{location}`")),
        }
    }
}
