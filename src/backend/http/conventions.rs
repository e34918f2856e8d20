//! The usual ways in which APIs page their lists. `check --live` and `init` take these as
//! hypotheses, and test them.

use reqwest::header::HeaderMap;
use serde_json::Value as Json;
use url::Url;

use super::paging::next_link;

/// Parameters that set the size of a page, the commonest first.
pub const SIZE_PARAMETERS: &[&str] = &[
    "limit",
    "per_page",
    "page_size",
    "pageSize",
    "size",
    "count",
    "max",
    "_limit",
    "perPage",
    "perpage",
    "maxResults",
    "max_results",
    "$top",
    "top",
    "take",
    "rows",
    "page[size]",
    "page[limit]",
];

/// Parameters that skip a number of records.
pub const OFFSET_PARAMETERS: &[&str] = &[
    "offset",
    "start",
    "skip",
    "from",
    "first",
    "_start",
    "startIndex",
    "startAt",
    "$skip",
    "page[offset]",
];

/// Parameters that take the number of a page.
pub const PAGE_PARAMETERS: &[&str] = &[
    "page",
    "_page",
    "pageNumber",
    "page_number",
    "pageNo",
    "pageIndex",
    "p",
    "page[number]",
];

/// Parameters that take a token from the previous page, or its last key.
pub const CURSOR_PARAMETERS: &[&str] = &[
    "cursor",
    "after",
    "pageToken",
    "page_token",
    "from",
    "marker",
    "starting_after",
    "since",
    "start",
    "continue",
    "page[after]",
    "page[cursor]",
];

/// How many levels of objects around a list are searched.
const MAX_DEPTH: usize = 4;

/// A value in a response, with its place as a mapping names it: a path, or `header:NAME`.
#[derive(Debug, Clone, PartialEq)]
pub struct Sign<T> {
    pub location: String,
    pub value: T,
}

/// What a response seems to say about the rest of its list, judged by names alone.
#[derive(Debug, Default)]
pub struct PagingSigns {
    /// Numbers that are named like the total.
    pub totals: Vec<Sign<usize>>,
    /// Numbers that are named `count`, which is the total in some APIs and the page's length in others.
    pub counts: Vec<Sign<usize>>,
    pub links: Vec<Sign<String>>,
    pub cursors: Vec<Sign<String>>,
    /// The place of a flag such as `has_more`, if it is set.
    pub has_more: Option<String>,
}

impl PagingSigns {
    pub fn of(body: Option<&Json>, headers: &HeaderMap) -> Self {
        let mut signs = Self::default();
        for (name, value) in headers {
            if let Ok(value) = value.to_str() {
                signs.add_header(name.as_str(), value);
            }
        }
        if let Some(body) = body {
            signs.add_members(body, &[]);
        }
        signs
    }

    /// The numbers that cannot be the length of a page of this many records.
    pub fn likely_totals(&self, page_length: usize) -> impl Iterator<Item = &Sign<usize>> {
        let counts = self.counts.iter();
        let larger = counts.filter(move |count| count.value > page_length);
        self.totals.iter().chain(larger)
    }

    fn add_header(&mut self, name: &str, value: &str) {
        let location = format!("header:{name}");
        match name {
            "link" => {
                if let Some(link) = next_link(value) {
                    self.links.push(Sign::new(location, link.to_owned()));
                }
            }
            "content-range" => {
                let total = value.rsplit('/').next().unwrap_or_default();
                self.add_value(location, "total", "total", total);
            }
            _ if name.contains("limit") => {}
            _ => {
                let words = letters(name.trim_start_matches("x-"));
                self.add_value(location, &words, &words, value);
            }
        }
    }

    fn add_members(&mut self, json: &Json, parents: &[&str]) {
        let Json::Object(members) = json else {
            return;
        };
        for (name, member) in members {
            let steps = [parents, &[name.as_str()]].concat();
            let Some(location) = json_path(&steps) else {
                continue;
            };
            let own_name = letters(name);
            let full_name = letters(&steps.concat());
            match member {
                Json::Object(_) if steps.len() < MAX_DEPTH => self.add_members(member, &steps),
                Json::Array(links) => self.add_typed_links(&location, links),
                Json::Bool(true) if is_more_flag(&own_name) => self.has_more = Some(location),
                Json::String(text) => self.add_value(location, &own_name, &full_name, text),
                Json::Number(number) => {
                    self.add_value(location, &own_name, &full_name, &number.to_string());
                }
                _ => {}
            }
        }
    }

    /// For a list such as `[{"rel": "next", "href": "..."}]`.
    fn add_typed_links(&mut self, location: &str, links: &[Json]) {
        let next = links.iter().find(|link| link["rel"] == "next");
        if let Some(href) = next.and_then(|link| link["href"].as_str()) {
            let location = format!("{location}[?@.rel=='next'].href");
            self.links.push(Sign::new(location, href.to_owned()));
        }
    }

    /// `full_name` includes the names of the objects around the value.
    fn add_value(&mut self, location: String, own_name: &str, full_name: &str, text: &str) {
        const CURSORS: [&str; 5] = ["cursor", "after", "marker", "continu", "pagetoken"];
        const OTHER_TOTALS: [&str; 3] = ["numfound", "odatacount", "filteredcount"];

        let is_previous = full_name.contains("prev") || full_name.contains("before");
        let is_next = full_name.contains("next");
        if is_next || CURSORS.iter().any(|word| own_name.contains(word)) {
            if is_previous || ["", "0", "false"].contains(&text) {
                return;
            }
            let sign = Sign::new(location, text.to_owned());
            if text.contains("://") || (text.starts_with(['/', '?']) && text.contains('?')) {
                self.links.push(sign);
            } else if own_name != "limit" {
                self.cursors.push(sign);
            }
            return;
        }

        let Ok(number) = text.trim().parse() else {
            return;
        };
        let counts_pages = own_name.contains("page") || full_name.ends_with("pagestotal");
        if (own_name.contains("total") && !counts_pages) || OTHER_TOTALS.contains(&own_name) {
            self.totals.push(Sign::new(location, number));
        } else if own_name == "count" {
            self.counts.push(Sign::new(location, number));
        }
    }
}

impl<T> Sign<T> {
    fn new(location: String, value: T) -> Self {
        Self { location, value }
    }
}

impl Sign<String> {
    /// The parameters that may take this cursor, the likeliest first: `next_page_token` often goes
    /// back as `page_token`.
    pub fn cursor_parameters(&self) -> Vec<String> {
        let own_name = self.location.rsplit(['.', ':']).next().unwrap_or_default();
        let own_name = own_name.trim_start_matches("x-");
        let rest = own_name.trim_start_matches("next");
        let mut letters = rest.trim_start_matches(['_', '-']).chars();

        let mut names = Vec::new();
        if let Some(first) = letters.next() {
            names.push(format!("{}{}", first.to_lowercase(), letters.as_str()));
        }
        let usual = CURSOR_PARAMETERS.iter().chain(&["page", "offset", "token"]);
        for name in [own_name].iter().chain(usual) {
            if !names.iter().any(|known| known == name) {
                names.push((*name).to_owned());
            }
        }
        names
    }
}

/// The path through members of these names, as a mapping spells it. `None` if it cannot.
pub fn json_path<T: AsRef<str>>(steps: &[T]) -> Option<String> {
    let names = || steps.iter().map(AsRef::as_ref);
    if names().all(|name| !name.is_empty() && !name.contains(['.', '$', '[', '*'])) {
        return Some(Vec::from_iter(names()).join("."));
    }
    if names().any(|name| name.contains(['\'', '"', '\\', '*'])) {
        return None;
    }
    let quoted: String = names().map(|name| format!("['{name}']")).collect();
    Some(format!("${quoted}"))
}

/// The URL with this value in place of any that the parameter had.
pub fn with_parameter(url: &Url, name: &str, value: &str) -> Url {
    let others = url.query_pairs().filter(|(other, _)| other != name);
    let mut changed = url.clone();
    changed
        .query_pairs_mut()
        .clear()
        .extend_pairs(others)
        .append_pair(name, value);
    changed
}

fn is_more_flag(name: &str) -> bool {
    let starts = ["hasmore", "hasnext", "more", "truncated", "istruncated"];
    starts.iter().any(|start| name.starts_with(start))
}

/// A name in lower case, without separators.
fn letters(name: &str) -> String {
    let letters = name.chars().filter(char::is_ascii_alphanumeric);
    letters.map(|letter| letter.to_ascii_lowercase()).collect()
}
