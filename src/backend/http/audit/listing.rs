//! Reads the whole of `list`, and checks that it gives each record once.

use std::collections::HashMap;

use indexmap::IndexMap;

use super::{Audit, is_inconclusive};
use crate::backend::Error;
use crate::backend::http::document::Document;
use crate::backend::http::paging::Progress;
use crate::backend::http::request::Values;
use crate::record::{Key, Layout, ResourceTypeId};
use crate::text::excerpt;

const MAX_PAGES: usize = 1_000;
const MAX_RECORDS: usize = 100_000;

/// The listing of each resource type whose list could be read.
pub type Listings = HashMap<ResourceTypeId, Listing>;

#[derive(Default)]
pub struct Listing {
    /// Also those that are out of scope.
    pub documents: IndexMap<Key, Document>,
    /// How many pages had records.
    pub pages: usize,
    /// False if the audit stopped at one of its limits.
    pub is_complete: bool,
}

impl Audit<'_> {
    /// `None` if the list cannot be read, which is then a finding.
    pub(super) async fn read_listing(&mut self) -> Result<Option<Listing>, Error> {
        let mut listing = Listing::default();
        let mut progress = Progress::default();
        for _ in 0..MAX_PAGES {
            match self.read_into(&mut listing, progress).await {
                Ok(Some(_)) if listing.documents.len() >= MAX_RECORDS => break,
                Ok(Some(next)) => progress = next,
                Ok(None) => {
                    listing.is_complete = true;
                    return Ok(Some(listing));
                }
                Err(error) if is_inconclusive(&error) => return Err(error),
                Err(error) => {
                    let count = listing.documents.len();
                    let cause = error.for_operator();
                    let message = format!("`list` fails after {count} records: {cause}");
                    self.error(Layout::KEY, message);
                    return Ok(None);
                }
            }
        }

        let count = listing.documents.len();
        let message = format!("only the first {count} records of `list` were checked");
        self.warning(Layout::KEY, message);
        Ok(Some(listing))
    }

    /// Adds one page, and returns where the next starts.
    async fn read_into(
        &mut self,
        listing: &mut Listing,
        progress: Progress,
    ) -> Result<Option<Progress>, Error> {
        let values = Values::default();
        let page = self.reader.page(self.list, &values, progress).await?;
        listing.pages += usize::from(!page.items.is_empty());

        for item in page.items {
            let document = self.api.document(self.list, item)?;
            match listing.documents.get(&document.key) {
                Some(earlier) => self.report_repeat(earlier, &document),
                None => {
                    listing.documents.insert(document.key.clone(), document);
                }
            }
        }
        Ok(page.next)
    }

    fn report_repeat(&mut self, earlier: &Document, later: &Document) {
        if earlier.node == later.node {
            let message = "`list` gives a record twice, so it may also skip some; see `first`, \
                           and ask the API for a fixed order";
            self.warning(Layout::KEY, message.to_owned());
        } else if !self.findings.iter().any(|finding| finding.is_error) {
            let key = excerpt(&later.key.0);
            let name = &self.layout.fields[Layout::KEY].name;
            let message =
                format!("several records have `{key}` in `{name}`, so it cannot be the `id`");
            self.error(Layout::KEY, message);
        }
    }
}
