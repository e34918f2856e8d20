//! Finds out how a list is paged.
//!
//! It first looks for a parameter that shrinks the page, so that even a short list takes several.
//! A way of paging then counts only if it gives the same records in the same order as the plain
//! request, each once, and then the rest.

use indexmap::IndexSet;
use serde_json::Value as Json;

use super::list::{End, List, Next, Page, Paging, Walk};
use super::prober::Prober;
use super::records::is_plain_name;
use crate::backend::conventions::{
    CURSOR_PARAMETERS, OFFSET_PARAMETERS, PAGE_PARAMETERS, SIZE_PARAMETERS, with_parameter,
};
use crate::onboarding::scaffold::vocabulary::matches_whole;

/// Patterns for the parameters of an OpenAPI document that are worth an experiment.
const SIZE_NAMES: &str = ".*(limit|size|perpage|count)|max.*|top|take|rows";
const OFFSET_NAMES: &str = ".*(offset|skip)|(start|first)(at|index|row|result)?|from";
const PAGE_NAMES: &str = "(current)?page(no|nr|num|number|index)?";
const CURSOR_NAMES: &str =
    ".*(cursor|token|marker)|(starting|page)?after(id)?|continu.*|since(id)?";

/// The sizes that a draft may ask for. The first that the API accepts is taken.
const PAGE_SIZES: [usize; 4] = [100, 50, 25, 10];
/// The same, for a list that can be made longer but not continued.
const ONLY_PAGE_SIZES: [usize; 3] = [10_000, 1_000, 100];
const TRIAL_PAGES: usize = 3;
const MAX_PAGES: usize = 50;
/// With fewer records, a parameter that is ignored looks like one that works.
const MIN_TELLING_RECORDS: usize = 3;

/// A list with its paging, and the records that it gave.
pub struct Listing {
    pub list: List,
    pub records: Vec<Json>,
    /// False if only the first pages of a long list were read.
    pub is_whole: bool,
    /// Why records may be missing.
    pub doubt: Option<String>,
}

struct Experiments<'a> {
    prober: &'a Prober,
    documented: &'a [String],
    /// The answer to the plain request.
    plain: &'a Page,
    /// The list with the smallest pages that could be had, and its first page.
    small_list: List,
    small: &'a Page,
}

impl Listing {
    /// Takes on the paging of the API's users, if this list is too short to show its own and that
    /// paging reads it.
    pub async fn adopt(&mut self, usual: &Paging, prober: &Prober) {
        if self.doubt.is_none() || self.records.len() >= MIN_TELLING_RECORDS {
            return;
        }
        let list = self.list.with_paging(Paging {
            total: self.list.paging.total.clone(),
            ..usual.clone()
        });
        let walk = list.walk(prober, TRIAL_PAGES).await;
        let is_paged = !matches!(usual.next, Next::None);
        if is_paged && walk.end == End::LastPage && walk.ids.len() >= self.records.len() {
            self.list = list;
            self.doubt = None;
        }
    }
}

/// Whether a parameter in the operator's URL only picks a page.
pub fn is_paging_parameter(name: &str) -> bool {
    let usual = [
        SIZE_PARAMETERS,
        OFFSET_PARAMETERS,
        PAGE_PARAMETERS,
        CURSOR_PARAMETERS,
    ];
    usual.iter().any(|names| names.contains(&name))
}

/// `plain` is the list's answer without any paging. `documented` are its parameters in OpenAPI.
pub async fn discover(
    prober: &Prober,
    list: &List,
    plain: &Page,
    documented: &[String],
) -> Listing {
    let shrunk = find_size(prober, list, plain, documented).await;
    let (small_list, small) = match &shrunk {
        Some((small_list, small)) => (small_list.clone(), small),
        None => (list.clone(), plain),
    };
    let experiments = Experiments {
        prober,
        documented,
        plain,
        small_list,
        small,
    };
    experiments.run().await
}

/// The documented names that match the pattern, and then the usual ones.
fn names(documented: &[String], pattern: &str, usual: &[&str]) -> IndexSet<String> {
    let documented = documented
        .iter()
        .filter(|name| matches_whole(pattern, name));
    let usual = usual.iter().map(|name| (*name).to_owned());
    documented.cloned().chain(usual).collect()
}

async fn find_size(
    prober: &Prober,
    list: &List,
    plain: &Page,
    documented: &[String],
) -> Option<(List, Page)> {
    let length = plain.ids.len();
    // An API that has a smallest size may still allow one above its default, which is a round number.
    let smaller = (length > 1).then(|| (length - 1).min(2));
    let larger = length.is_multiple_of(5).then_some(length + 1);

    for size in smaller.into_iter().chain(larger) {
        for name in names(documented, SIZE_NAMES, SIZE_PARAMETERS) {
            let sized = list.with_paging(Paging {
                size: Some((name, size)),
                ..Paging::default()
            });
            if let Ok(page) = sized.page(prober, &sized.sized_url()).await
                && page.ids.len() == size
                && agree(&page.ids, &plain.ids)
            {
                return Some((sized, page));
            }
        }
    }
    find_size_beside_page(prober, list, plain, documented, smaller?).await
}

/// Some APIs give the whole list, whatever its size is to be, unless a page is asked for too.
async fn find_size_beside_page(
    prober: &Prober,
    list: &List,
    plain: &Page,
    documented: &[String],
    size: usize,
) -> Option<(List, Page)> {
    for page_name in names(documented, PAGE_NAMES, &["page"]) {
        for name in names(documented, SIZE_NAMES, &["limit", "per_page"]) {
            let sized = list.with_paging(Paging {
                size: Some((name, size)),
                ..Paging::default()
            });
            let url = with_parameter(&sized.sized_url(), &page_name, "1");
            if let Ok(page) = sized.page(prober, &url).await
                && page.ids.len() == size
                && agree(&page.ids, &plain.ids)
            {
                return Some((sized, page));
            }
        }
    }
    None
}

/// Whether one list of records is the start of the other.
fn agree(first: &[String], second: &[String]) -> bool {
    first.starts_with(second) || second.starts_with(first)
}

impl Experiments<'_> {
    async fn run(&self) -> Listing {
        let mut doubtful = None;
        for next in self.marker_hypotheses() {
            if self.continues(&next).await {
                let listing = self.read_all(next).await;
                if listing.doubt.is_none() {
                    return listing;
                }
                doubtful.get_or_insert(listing);
            }
        }

        let offsets = names(self.documented, OFFSET_NAMES, OFFSET_PARAMETERS);
        let pages = names(self.documented, PAGE_NAMES, PAGE_PARAMETERS);
        for parameter in offsets.union(&pages) {
            if let Some(next) = self.position(parameter, offsets.contains(parameter)).await {
                let listing = self.read_all(next).await;
                if listing.doubt.is_none() {
                    return listing;
                }
                doubtful.get_or_insert(listing);
            }
        }

        for next in self.last_key_hypotheses() {
            if self.continues(&next).await {
                return self.read_all(next).await;
            }
        }
        match doubtful {
            Some(listing) => listing,
            None => self.read_all(Next::None).await,
        }
    }

    /// The links and cursors that the small page seems to offer.
    fn marker_hypotheses(&self) -> Vec<Next> {
        let signs = self.small.answer.signs();
        let mut hypotheses = Vec::new();
        for link in signs.links {
            let location = link.location;
            hypotheses.push(Next::Link { location });
        }
        for cursor in signs.cursors {
            let mut parameters = names(self.documented, CURSOR_NAMES, &[]);
            parameters.extend(cursor.cursor_parameters());
            for parameter in parameters {
                let location = cursor.location.clone();
                hypotheses.push(Next::Cursor {
                    parameter,
                    location,
                });
            }
        }
        hypotheses
    }

    /// Some APIs continue after the key of a page's last record.
    fn last_key_hypotheses(&self) -> Vec<Next> {
        let select = &self.small_list.select;
        let is_simple = select.is_empty() || select.split('.').all(is_plain_name);
        let Some(key) = self.small_list.identity.as_ref().filter(|_| is_simple) else {
            return Vec::new();
        };
        let separator = if select.is_empty() { "" } else { "." };
        let location = format!("${separator}{select}[-1].{key}");
        let hypothesis = |parameter| Next::Cursor {
            parameter,
            location: location.clone(),
        };
        let parameters = names(self.documented, CURSOR_NAMES, CURSOR_PARAMETERS);
        parameters.into_iter().map(hypothesis).collect()
    }

    fn list(&self, next: &Next, size: Option<usize>) -> List {
        let parameter = self.small_list.paging.size.clone();
        self.small_list.with_paging(Paging {
            next: next.clone(),
            size: parameter.map(|(name, small)| (name, size.unwrap_or(small))),
            ..Paging::default()
        })
    }

    /// Whether the first few small pages follow on from each other.
    async fn continues(&self, next: &Next) -> bool {
        let walk = self.list(next, None).walk(self.prober, TRIAL_PAGES).await;
        let has_ended_early = walk.end != End::Unread && walk.ids.len() < self.plain.ids.len();
        walk.ids.len() > self.small.ids.len()
            && walk.first_page_length == self.small.ids.len()
            && agree(&walk.ids, &self.plain.ids)
            && !has_ended_early
    }

    /// The records with the parameter at this value. `None` if the API refuses that.
    async fn ids_at(&self, parameter: &str, position: usize) -> Option<Vec<String>> {
        let url = with_parameter(
            &self.small_list.sized_url(),
            parameter,
            &position.to_string(),
        );
        match self.small_list.page(self.prober, &url).await {
            Ok(page) => Some(page.ids),
            Err(End::NotFound | End::LastPage) => Some(Vec::new()),
            Err(End::Broken | End::Unread) => None,
        }
    }

    /// Tells from the values 0, 1 and 2 whether a parameter counts records or pages, and from where.
    async fn position(&self, parameter: &str, is_named_as_offset: bool) -> Option<Next> {
        let first_page = &self.small.ids;
        let at_two = self.ids_at(parameter, 2).await;
        if at_two.as_ref() == Some(first_page) {
            return None;
        }
        let at_one = self.ids_at(parameter, 1).await?;
        let (first, second) = if at_one == *first_page {
            (1, at_two?)
        } else if self.ids_at(parameter, 0).await? == *first_page {
            (0, at_one)
        } else {
            return None;
        };

        // Where the list is too short to tell, the parameter's name decides.
        let is_past_end = second.is_empty() && first_page.len() >= self.plain.ids.len();
        let skips_record = match self.plain.ids.get(1) {
            Some(record) => second.first() == Some(record),
            None => is_named_as_offset && is_past_end,
        };
        let skips_page = if second.is_empty() {
            !is_named_as_offset && is_past_end
        } else {
            second.iter().all(|id| !first_page.contains(id))
        };

        let parameter = parameter.to_owned();
        match (skips_record, skips_page) {
            (true, false) => Some(Next::Offset { parameter, first }),
            (true, true) if is_named_as_offset => Some(Next::Offset { parameter, first }),
            (_, true) => Some(Next::Page { parameter, first }),
            (false, false) => None,
        }
    }

    /// Reads the list with the largest pages that the API really gives.
    async fn walk_with_large_pages(&self, next: &Next) -> (List, Walk) {
        let sizes: &[usize] = match (&self.small_list.paging.size, next) {
            (None, _) => &[],
            (_, Next::None) => &ONLY_PAGE_SIZES,
            _ => &PAGE_SIZES,
        };
        for &size in sizes {
            let list = self.list(next, Some(size));
            let walk = list.walk(self.prober, MAX_PAGES).await;
            let length = walk.first_page_length;
            if length == 0 {
                continue;
            }
            // A server that caps the size may still count pages by the size that was asked for.
            if length < size && !matches!(next, Next::None) {
                let capped_list = self.list(next, Some(length));
                let capped = capped_list.walk(self.prober, MAX_PAGES).await;
                if capped.ids.len() > length {
                    return (capped_list, capped);
                }
            }
            return (list, walk);
        }

        let list = self.list(next, None);
        let walk = list.walk(self.prober, MAX_PAGES).await;
        (list, walk)
    }

    async fn read_all(&self, next: Next) -> Listing {
        let (mut list, walk) = self.walk_with_large_pages(&next).await;
        let count = walk.ids.len();
        let is_whole = walk.end != End::Unread;

        // A total is the same on a small page and on a large one.
        let small_signs = self.small.answer.signs();
        let signs = &walk.first_signs;
        let totals: Vec<_> = small_signs
            .likely_totals(self.small.ids.len())
            .filter(|total| signs.totals.contains(total) || signs.counts.contains(total))
            .collect();
        let exact = totals.iter().find(|total| total.value == count);
        let larger = totals.iter().find(|total| total.value > count);
        // A total that is not reached makes the gateway fail, which is safer than a short list.
        list.paging.total = exact.or(larger).map(|total| total.location.clone());
        list.paging.is_empty_at_404 = walk.end == End::NotFound;

        let doubt = match larger.filter(|_| is_whole && exact.is_none()) {
            Some(total) => Some(format!(
                "it gave {count} records, but `{}` says {}",
                total.location, total.value
            )),
            None if walk.end == End::Broken && exact.is_none() => Some(format!(
                "after {count} records, a page failed or repeated one"
            )),
            None if matches!(next, Next::None) => self.doubt_about_one_page(&list, &walk),
            None => None,
        };
        let has_failed = count < self.plain.ids.len() && is_whole;
        let lost_records =
            has_failed.then(|| "paging gave fewer records than the plain request".to_owned());
        Listing {
            list,
            records: if has_failed {
                self.plain.records.clone()
            } else {
                walk.records
            },
            is_whole,
            doubt: doubt.or(lost_records),
        }
    }

    fn doubt_about_one_page(&self, list: &List, walk: &Walk) -> Option<String> {
        let count = walk.ids.len();
        let signs = &walk.first_signs;
        let marker = signs.links.iter().chain(&signs.cursors).next();
        let has_total = list.paging.total.is_some();

        if let Some(sign) = signs.has_more.as_ref().or(marker.map(|it| &it.location)) {
            Some(format!(
                "`{sign}` suggests more than {count} records, and no parameter reached them"
            ))
        } else if let Some((name, size)) = &list.paging.size {
            Some(format!(
                "`{name}` sets the length of the list, but nothing continues it past {size}"
            ))
        } else if count < MIN_TELLING_RECORDS {
            Some(format!(
                "paging does not show with fewer than {MIN_TELLING_RECORDS} records"
            ))
        } else if !has_total && count >= 10 && count.is_multiple_of(5) {
            Some(format!(
                "it gave {count} records and no total, which may be its limit"
            ))
        } else {
            None
        }
    }
}
