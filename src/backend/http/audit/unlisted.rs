//! Looks for records that a read does not reach, because the API pages in a way that the mapping
//! lacks. Nobody disables a user whom `list` misses, or removes a member whom a group does not show.

use std::collections::HashSet;

use reqwest::Method;
use url::Url;

use super::Audit;
use super::listing::Listing;
use crate::backend::Error;
use crate::backend::http::conventions::{
    OFFSET_PARAMETERS, PAGE_PARAMETERS, PagingSigns, SIZE_PARAMETERS, with_parameter,
};
use crate::backend::http::document::to_key;
use crate::backend::http::paging::{Progress, select_items};
use crate::backend::http::request::{Content, Values};
use crate::backend::http::response::Response;
use crate::record::document::Node;
use crate::record::source::http::{Call, NextPage, Purpose};
use crate::record::{FieldId, Key, Layout, Scalar};

/// No API's default page is shorter.
const MIN_DEFAULT_PAGE: usize = 5;

/// A read that has been followed to what the mapping takes for its end.
pub struct PagedRead<'a> {
    /// How messages name the call.
    pub name: &'a str,
    pub field: FieldId,
    pub call: &'a Call,
    /// Its placeholders, apart from those for paging.
    pub values: Values,
    pub keys: HashSet<Key>,
    /// How many pages had items.
    pub pages: usize,
}

impl PagedRead<'_> {
    fn first_values(&self) -> Values {
        Progress::default().add_placeholders(self.call, self.values.clone())
    }

    fn message(&self, evidence: &str) -> String {
        let name = self.name;
        let count = self.keys.len();
        format!("{name} gives {count} records{evidence} give {name} the API's paging")
    }
}

/// A request that would show records beyond the listing.
struct Experiment {
    /// How the request differs. It completes "..., and ... shows others".
    difference: String,
    values: Values,
}

impl Audit<'_> {
    pub(super) async fn check_for_unlisted(&mut self, listing: &Listing) -> Result<(), Error> {
        if !listing.is_complete {
            return Ok(());
        }
        let read = PagedRead {
            name: "`list`",
            field: Layout::KEY,
            call: self.list,
            values: Values::default(),
            keys: listing.documents.keys().cloned().collect(),
            pages: listing.pages,
        };
        self.check_paging(&read).await
    }

    pub(super) async fn check_paging(&mut self, read: &PagedRead<'_>) -> Result<(), Error> {
        let count = read.keys.len();
        let is_list = read.call.purpose == Purpose::List;
        let first_page = self.reader.read(read.call, &read.first_values()).await?;
        let body = match &first_page.body {
            Ok(Node::Json(json)) => Some(json),
            _ => None,
        };
        let signs = PagingSigns::of(body, &first_page.headers);

        // The paging code has already compared the count with the mapping's own `total`.
        let totals = Vec::from_iter(signs.likely_totals(count));
        let is_confirmed = read.call.total.is_some() || totals.iter().any(|it| it.value == count);
        let larger_total = totals.iter().find(|total| total.value > count);
        let mut shortfall = None;
        if let Some(total) = larger_total.filter(|_| !is_confirmed)
            && self.read_again(read).await?.len() < total.value
        {
            shortfall = Some(format!(
                ", but the API says {} at `{}`;",
                total.value, total.location
            ));
        }
        if let Some(evidence) = shortfall.as_ref().filter(|_| is_list) {
            self.error(read.field, read.message(evidence));
            return Ok(());
        }

        let mut experiments = Self::other_positions(read);
        if read.pages == 1 {
            experiments.extend(self.other_paging(read, &first_page, &signs));
        }
        for experiment in experiments {
            if self.shows_unlisted(read, &experiment).await? {
                let evidence = format!(", and {} shows others;", experiment.difference);
                self.error(read.field, read.message(&evidence));
                return Ok(());
            }
        }

        // Another read may answer with a whole record, whose numbers count something else.
        if !is_list && count < MIN_DEFAULT_PAGE && signs.has_more.is_none() {
            return Ok(());
        }
        if let Some(evidence) = shortfall {
            let evidence = format!("{evidence} if that counts them,");
            self.warning(read.field, read.message(&evidence));
        } else if read.pages == 1 {
            self.report_doubt(read, &signs, is_confirmed);
        }
        Ok(())
    }

    /// Reports what suggests more records, although no experiment reached them.
    fn report_doubt(&mut self, read: &PagedRead<'_>, signs: &PagingSigns, is_confirmed: bool) {
        let count = read.keys.len();
        let is_round = [20, 25, 30].contains(&count) || count.is_multiple_of(50);
        let is_unpaged = matches!(read.call.next, NextPage::None);
        let marker = signs.links.iter().chain(&signs.cursors).next();

        if let Some(flag) = &signs.has_more {
            let evidence = format!(" in one page, but `{flag}` says that there are more;");
            self.error(read.field, read.message(&evidence));
        } else if is_unpaged && !is_confirmed {
            let doubt = match marker {
                Some(marker) => format!("`{}` may lead to more", marker.location),
                None if is_round => "that may be the API's limit".to_owned(),
                None => return,
            };
            let evidence = format!(" in one page, and {doubt}; if so,");
            self.warning(read.field, read.message(&evidence));
        }
    }

    /// Finds a wrong `first`, and an `{offset}` that the API takes for a page's number.
    fn other_positions(read: &PagedRead<'_>) -> Vec<Experiment> {
        let (placeholder, first) = match read.call.next {
            NextPage::Offset(first) => ("offset", first),
            NextPage::Page(first) => ("page", first),
            _ => return Vec::new(),
        };
        let experiment = |position: u32| {
            let mut values = read.first_values();
            values.set(placeholder, Content::Value(Scalar::Number(position.into())));
            Experiment {
                difference: format!("`{{{placeholder}}}` at {position} (see `first`)"),
                values,
            }
        };
        let neighbours = [first.checked_sub(1), first.checked_add(1)];
        neighbours.into_iter().flatten().map(experiment).collect()
    }

    /// Follows what the first page offers, and tries the usual parameters.
    fn other_paging(
        &self,
        read: &PagedRead<'_>,
        page: &Response,
        signs: &PagingSigns,
    ) -> Vec<Experiment> {
        let count = read.keys.len();
        if read.call.method != Method::GET {
            return Vec::new();
        }
        let mut parameters = Vec::new();
        for cursor in &signs.cursors {
            let names = cursor.cursor_parameters().into_iter();
            parameters.extend(names.map(|name| (name, cursor.value.clone())));
        }
        if count >= MIN_DEFAULT_PAGE {
            let usual = [
                (OFFSET_PARAMETERS, count),
                (PAGE_PARAMETERS, 2),
                (PAGE_PARAMETERS, 1),
                (SIZE_PARAMETERS, count + 1),
            ];
            for (names, value) in usual {
                let pair = |name: &&str| ((*name).to_owned(), value.to_string());
                parameters.extend(names.iter().map(pair));
            }
        }

        let at_url = |difference: String, url: Url| {
            let mut values = read.first_values();
            values.url = Some(url);
            Experiment { difference, values }
        };
        let mut experiments = Vec::new();
        for link in &signs.links {
            let transport = &self.reader.model.client.transport;
            if let Some(url) = transport.resolve_link(page, &link.value) {
                experiments.push(at_url(format!("the link at `{}`", link.location), url));
            }
        }
        for (name, value) in parameters {
            let url = with_parameter(&page.url, &name, &value);
            experiments.push(at_url(format!("the parameter `{name}`"), url));
        }
        experiments
    }

    async fn shows_unlisted(
        &self,
        read: &PagedRead<'_>,
        experiment: &Experiment,
    ) -> Result<bool, Error> {
        let shown = self.keys_shown_by(read.call, experiment).await;
        let mut keys = shown.unwrap_or_default();
        keys.retain(|key| !read.keys.contains(key));
        if keys.is_empty() {
            return Ok(false);
        }
        // They may have been created since the first read.
        let listed_now = self.read_again(read).await?;
        Ok(keys.iter().any(|key| !listed_now.contains(key)))
    }

    /// `None` if the API refuses the request, as it may for a parameter that it does not know.
    async fn keys_shown_by(&self, call: &Call, experiment: &Experiment) -> Option<Vec<Key>> {
        let client = &self.reader.model.client;
        let answer = client.read(call, &experiment.values, self.reader.context());
        let response = answer.await.ok()?.meaning.ok()?;
        Some(self.keys_of(call, select_items(call, &response).ok()?))
    }

    async fn read_again(&self, read: &PagedRead<'_>) -> Result<Vec<Key>, Error> {
        let items = self.reader.all_pages(read.call, &read.values).await?;
        Ok(self.keys_of(read.call, items))
    }

    fn keys_of(&self, call: &Call, items: Vec<Node>) -> Vec<Key> {
        let key = |item: Node| match call.purpose {
            Purpose::List => Some(self.api.document(call, item).ok()?.key),
            _ => call.select.value.value(&item).as_ref().map(to_key),
        };
        items.into_iter().filter_map(key).collect()
    }
}
