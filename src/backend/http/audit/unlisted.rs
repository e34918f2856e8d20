//! Looks for records that `list` does not reach, because the API pages in a way that the mapping
//! lacks. Nobody can find such a user by a listing, so nobody disables them.

use reqwest::Method;
use url::Url;

use super::Audit;
use super::listing::Listing;
use crate::backend::Error;
use crate::backend::http::conventions::{
    OFFSET_PARAMETERS, PAGE_PARAMETERS, PagingSigns, SIZE_PARAMETERS, with_parameter,
};
use crate::backend::http::paging::{Progress, select_items};
use crate::backend::http::request::{Content, Values};
use crate::backend::http::response::Response;
use crate::record::document::Node;
use crate::record::source::http::NextPage;
use crate::record::{Key, Layout, Scalar};

/// No API's default page is shorter.
const MIN_DEFAULT_PAGE: usize = 5;
const HOW_TO_PAGE: &str = "give `list` the API's paging";

/// A request that would show records beyond the listing.
struct Experiment {
    /// How the request differs. It completes "`list` with ...".
    difference: String,
    values: Values,
}

impl Audit<'_> {
    pub(super) async fn check_for_unlisted(&mut self, listing: &Listing) -> Result<(), Error> {
        if !listing.is_complete {
            return Ok(());
        }
        let count = listing.documents.len();
        let first_values = Progress::default().add_placeholders(self.list, Values::default());
        let first_page = self.reader.read(self.list, &first_values).await?;
        let body = match &first_page.body {
            Ok(Node::Json(json)) => Some(json),
            _ => None,
        };
        let signs = PagingSigns::of(body, &first_page.headers);

        // The paging code has already compared the count with the mapping's own `total`.
        let totals = Vec::from_iter(signs.likely_totals(count));
        let is_confirmed = self.list.total.is_some() || totals.iter().any(|it| it.value == count);
        let larger_total = totals.iter().find(|total| total.value > count);
        if let Some(total) = larger_total.filter(|_| !is_confirmed)
            && self.count_again().await? < total.value
        {
            let message = format!(
                "`list` gives {count} records, but the API says {} at `{}`; {HOW_TO_PAGE}",
                total.value, total.location
            );
            self.error(Layout::KEY, message);
            return Ok(());
        }

        let mut experiments = self.other_positions(&first_values);
        if listing.pages == 1 {
            experiments.extend(self.other_paging(&first_page, &signs, count));
        }
        for experiment in experiments {
            if self.shows_unlisted(&experiment, listing).await? {
                let message = format!(
                    "`list` gives {count} records, and {} shows others; {HOW_TO_PAGE}",
                    experiment.difference
                );
                self.error(Layout::KEY, message);
                return Ok(());
            }
        }

        if listing.pages == 1 {
            self.report_doubt(&signs, count, is_confirmed);
        }
        Ok(())
    }

    /// Reports what suggests more records, although no experiment reached them.
    fn report_doubt(&mut self, signs: &PagingSigns, count: usize, is_confirmed: bool) {
        let is_round = [20, 25, 30].contains(&count) || count.is_multiple_of(50);
        let is_unpaged = matches!(self.list.next, NextPage::None);
        let marker = signs.links.iter().chain(&signs.cursors).next();
        let opening = format!("`list` gives {count} records in one page");

        if let Some(flag) = &signs.has_more {
            let message = format!("{opening}, but `{flag}` says that there are more");
            self.error(Layout::KEY, format!("{message}; {HOW_TO_PAGE}"));
        } else if is_unpaged && !is_confirmed {
            let doubt = match marker {
                Some(marker) => format!("`{}` may lead to more", marker.location),
                None if is_round => "that may be the API's limit".to_owned(),
                None => return,
            };
            let message = format!("{opening}, and {doubt}; if so, {HOW_TO_PAGE}");
            self.warning(Layout::KEY, message);
        }
    }

    /// Finds a wrong `first`, and an `{offset}` that the API takes for a page's number.
    fn other_positions(&self, first_values: &Values) -> Vec<Experiment> {
        let (placeholder, first) = match self.list.next {
            NextPage::Offset(first) => ("offset", first),
            NextPage::Page(first) => ("page", first),
            _ => return Vec::new(),
        };
        let experiment = |position: u32| {
            let mut values = first_values.clone();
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
    fn other_paging(&self, page: &Response, signs: &PagingSigns, count: usize) -> Vec<Experiment> {
        if self.list.method != Method::GET {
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
            let mut values = Progress::default().add_placeholders(self.list, Values::default());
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
        experiment: &Experiment,
        listing: &Listing,
    ) -> Result<bool, Error> {
        let mut keys = self.keys_shown_by(experiment).await.unwrap_or_default();
        keys.retain(|key| !listing.documents.contains_key(key));
        if keys.is_empty() {
            return Ok(false);
        }
        // They may have been created since the listing was read.
        let listed_now = self.list_again().await?;
        Ok(keys.iter().any(|key| !listed_now.contains(key)))
    }

    /// `None` if the API refuses the request, as it may for a parameter that it does not know.
    async fn keys_shown_by(&self, experiment: &Experiment) -> Option<Vec<Key>> {
        let client = &self.reader.model.client;
        let answer = client.read(self.list, &experiment.values, self.reader.context());
        let response = answer.await.ok()?.meaning.ok()?;
        Some(self.keys_of(select_items(self.list, &response).ok()?))
    }

    async fn count_again(&self) -> Result<usize, Error> {
        Ok(self.list_again().await?.len())
    }

    async fn list_again(&self) -> Result<Vec<Key>, Error> {
        let items = self.reader.all_pages(self.list, &Values::default()).await?;
        Ok(self.keys_of(items))
    }

    fn keys_of(&self, items: Vec<Node>) -> Vec<Key> {
        let key = |item| Some(self.api.document(self.list, item).ok()?.key);
        items.into_iter().filter_map(key).collect()
    }
}
