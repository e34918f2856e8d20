//! What all pages share. Templates escape every value.

use askama::Template;
use axum::http::StatusCode;
use axum::response::{Html, IntoResponse, Redirect, Response};

use super::visit::{Parameters, Visit};

pub const PAGE_SIZE: usize = 25;

pub type Outcome = Result<Response, Trouble>;

/// The response of a page that cannot be shown.
pub struct Trouble(Box<Response>);

#[derive(Default)]
pub struct Frame {
    pub title: String,
    /// Empty before the sign-in.
    pub csrf: String,
    pub tenant: String,
    pub tabs: Vec<Link>,
    pub tab: String,
    pub may_write: bool,
    pub notice: Option<&'static str>,
}

#[derive(Clone)]
pub struct Link {
    pub text: String,
    /// Empty for plain text.
    pub href: String,
}

pub struct Pager {
    pub offset: usize,
    pub summary: String,
    pub previous: Option<String>,
    pub next: Option<String>,
}

#[derive(Template)]
#[template(path = "trouble.html")]
struct TroublePage<'a> {
    frame: Frame,
    detail: &'a str,
}

impl Frame {
    pub fn titled(title: &str) -> Self {
        Self {
            title: title.to_owned(),
            ..Self::default()
        }
    }

    /// By a word in the URL, so that no link can put its own words on a page.
    pub fn notice(done: &str) -> Option<&'static str> {
        Some(match done {
            "added" => "Added.",
            "saved" => "Saved.",
            "unchanged" => "Nothing had changed.",
            "deleted" => "Deleted.",
            "removed" => "Removed.",
            "retried" => "It is being sent again.",
            _ => return None,
        })
    }

    pub fn trouble(self, status: u16, detail: &str) -> Trouble {
        let title = StatusCode::from_u16(status)
            .ok()
            .and_then(|status| status.canonical_reason())
            .unwrap_or("Error");
        let page = TroublePage {
            frame: Self {
                title: title.to_owned(),
                notice: None,
                ..self
            },
            detail,
        };
        render_as(status, &page).map_or_else(|trouble| trouble, Trouble::from)
    }
}

impl Link {
    pub fn new(text: &str, href: String) -> Self {
        Self {
            text: text.to_owned(),
            href,
        }
    }

    pub fn plain(text: &str) -> Self {
        Self::new(text, String::new())
    }
}

impl Pager {
    pub fn offset(parameters: &Parameters, size: usize) -> usize {
        (parameters.get("page").parse::<u32>().unwrap_or(1).max(1) as usize - 1) * size
    }

    pub fn new(parameters: &Parameters, size: usize, total: usize) -> Self {
        let offset = Self::offset(parameters, size);
        let link = |page: usize| parameters.with("page", &page.to_string());
        Self {
            offset,
            summary: format!(
                "{} to {} of {}",
                grouped(total.min(offset + 1)),
                grouped(total.min(offset + size)),
                grouped(total)
            ),
            previous: (offset > 0).then(|| link(offset / size)),
            next: (offset + size < total).then(|| link(offset / size + 2)),
        }
    }
}

/// With commas between the thousands.
pub fn grouped(number: impl ToString) -> String {
    let digits = number.to_string();
    let groups: Vec<_> = digits
        .as_bytes()
        .rchunks(3)
        .rev()
        .map(String::from_utf8_lossy)
        .collect();
    groups.join(",")
}

pub fn render(page: &impl Template) -> Outcome {
    render_as(200, page)
}

pub fn render_as(status: u16, page: &impl Template) -> Outcome {
    let html = page
        .render()
        .map_err(|_| Trouble::from(StatusCode::INTERNAL_SERVER_ERROR.into_response()))?;
    Ok((StatusCode::from_u16(status).unwrap_or_default(), Html(html)).into_response())
}

/// After a change, so that a reload does not repeat it.
pub fn done(url: &str, what: &str) -> Outcome {
    Ok(Redirect::to(&format!("{url}?done={what}")).into_response())
}

pub async fn not_found(visit: Visit) -> Trouble {
    visit.frame("").trouble(404, "There is no such page.")
}

impl From<Response> for Trouble {
    fn from(response: Response) -> Self {
        Self(Box::new(response))
    }
}

impl IntoResponse for Trouble {
    fn into_response(self) -> Response {
        *self.0
    }
}
