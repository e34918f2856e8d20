//! All that reads show about one collection, such as the users.

use std::collections::HashSet;

use serde_json::Value as Json;

use super::api::Api;
use super::get::{self, Get};
use super::identity;
use super::list::{End, List, Paging, call_yaml};
use super::lookup;
use super::paging::{self, Listing};
use super::prober::Answer;
use super::records::{Fields, field_text, find_list, scalar_fields};
use crate::onboarding::scaffold::{Line, Remarks, status};
use crate::text::yaml_scalar;

/// Parameters by which lists include the disabled records that they otherwise leave out.
const INCLUDE_PARAMETERS: [&str; 4] = [
    "include_inactive",
    "includeInactive",
    "include_disabled",
    "includeDisabled",
];
const MAX_PAGES: usize = 10;

pub struct Collection {
    /// Below the tenant's `url`.
    pub path: String,
    pub listing: Listing,
    pub key: String,
    pub get: Option<Get>,
}

/// Reads all of the list that an answer starts. `None` if it has no record.
///
/// `select` is needed only for a list of bare keys. `usual` is the paging of the API's users.
pub async fn read_list(
    api: &Api<'_>,
    path: &str,
    answer: Answer,
    select: Option<String>,
    usual: Option<&Paging>,
) -> Option<Listing> {
    let name = get::stem(path).rsplit('/').next().unwrap_or_default();
    let mut list = List {
        url: answer.url.clone(),
        select: select.or_else(|| find_list(&answer.json, name))?,
        identity: None,
        paging: Paging::default(),
    };
    let plain = list.page_in(answer)?;
    list.identity = identity::key_candidates(&plain.records).into_iter().next();
    let plain = list.page_in(plain.answer)?;

    let mut listing = paging::discover(api.prober, &list, &plain, api.parameters(path)).await;
    if let Some(usual) = usual {
        listing.adopt(usual, api.prober).await;
    }
    Some(listing)
}

impl Collection {
    /// `answer` is that of the list at `path`, and `usual` the paging of the API's users.
    pub async fn survey(
        api: &Api<'_>,
        path: &str,
        answer: Answer,
        usual: Option<&Paging>,
    ) -> Result<Self, String> {
        let mut listing = read_list(api, path, answer, None, usual)
            .await
            .ok_or("the answer has no list with a record in it; give the URL of one")?;
        include_disabled(api, path, &mut listing).await;

        let candidates = identity::key_candidates(&listing.records);
        let (key, get) = match get::discover(api, path, &listing.records, &candidates).await {
            Some((key, get)) => (key, Some(get)),
            None => {
                let names = Vec::from_iter(scalar_fields(&listing.records).into_keys()).join(", ");
                let no_key = || format!("no field is a unique id or name among [{names}]");
                (candidates.into_iter().next().ok_or_else(no_key)?, None)
            }
        };
        Ok(Self {
            path: path.to_owned(),
            listing,
            key,
            get,
        })
    }

    fn samples(&self) -> &[(Json, Json)] {
        self.get.as_ref().map_or(&[], |get| &get.samples)
    }

    /// The records that were read one by one.
    pub fn whole_records(&self) -> impl Iterator<Item = &Json> {
        self.samples().iter().map(|(_, whole)| whole)
    }

    /// The listed records, and then those that were read one by one.
    pub fn known_records(&self) -> impl Iterator<Item = &Json> {
        self.listing.records.iter().chain(self.whole_records())
    }

    pub fn keys(&self) -> HashSet<String> {
        let records = self.listing.records.iter();
        records.filter_map(|it| field_text(it, &self.key)).collect()
    }

    /// The fields as `get` gives them. Their values come from the list where that has the same.
    pub fn fields(&self) -> Fields<'_> {
        let mut fields = scalar_fields(&self.listing.records);
        fields.retain(|field, _| !self.is_summarized(field));
        for (field, values) in scalar_fields(self.whole_records()) {
            fields.entry(field).or_insert(values);
        }
        fields
    }

    /// Whether the list and `get` disagree about a field.
    fn is_summarized(&self, field: &str) -> bool {
        let mut samples = self.samples().iter();
        samples.any(|(listed, whole)| field_text(listed, field) != field_text(whole, field))
    }

    /// The `list`, `get` and `find` of a draft that maps these fields. `name` is the unique one.
    pub async fn read_calls(
        &self,
        api: &Api<'_>,
        name: &str,
        mapped: &[&str],
        remarks: &mut Remarks,
    ) -> Vec<Line> {
        let lacks_list = |field: &str| {
            let mut samples = self.samples().iter();
            samples.any(|(listed, whole)| whole[field].is_array() && listed[field] != whole[field])
        };
        let is_partial = mapped
            .iter()
            .any(|it| self.is_summarized(it) || lacks_list(it));
        let partial = Vec::from_iter(is_partial.then_some("partial: true"));

        let mut lines = Vec::new();
        let path = &self.path;
        if let Some(doubt) = &self.listing.doubt {
            lines.push(Line::new(format!("# TO DECIDE: how it is paged: {doubt}.")));
            remarks.undecided.push(format!(
                "How {path} is paged: {doubt}. Whoever `list` misses may keep their access."
            ));
        }
        let list = self.listing.list.to_yaml(path, None, &partial);
        lines.push(Line::new(format!("list: {list}")));
        lines.push(self.get_call());
        remarks.notes.push(self.summary(name, is_partial));

        let is_found_by_get =
            name == self.key && self.get.as_ref().is_some_and(|it| it.ignores_case);
        if is_found_by_get {
            return lines;
        }
        let lookup = lookup::discover(api, self, name).await;
        if !lookup.as_ref().is_some_and(|lookup| lookup.ignores_case) {
            lines.push(Line::new(format!(
                "# No parameter was seen to find `{name}` in any letter case, so each lookup reads the list."
            )));
        }
        if let Some(lookup) = lookup {
            let mut keys = partial;
            keys.extend(lookup.ignores_case.then_some("ignores_case: true"));
            let call = lookup.list.to_yaml(path, Some(&lookup.parameter), &keys);
            lines.push(Line::new("find:"));
            lines.push(Line::new(format!("  {}: {call}", yaml_scalar(name))));
        }
        lines
    }

    fn get_call(&self) -> Line {
        let Some(get) = &self.get else {
            return Line::new(
                "# No call was found that reads one record, so each read lists them all.",
            );
        };
        let mut keys = Vec::new();
        if !get.select.is_empty() {
            keys.push(format!("select: {}", yaml_scalar(&get.select)));
        }
        if get.ignores_case {
            keys.push("ignores_case: true".to_owned());
        }
        let request = format!("GET {}", get.target);
        Line::new(format!("get: {}", call_yaml(&request, &keys)))
    }

    pub fn id_line(&self) -> Line {
        let text = format!("id: {}", yaml_scalar(&self.key));
        match self.get {
            Some(_) => Line::new(text),
            None => Line::guess(text, "it is unique, but no call was seen to take it"),
        }
    }

    fn summary(&self, name: &str, is_partial: bool) -> String {
        let Listing {
            list,
            records,
            is_whole,
            ..
        } = &self.listing;
        let amount = if *is_whole { "" } else { "more than " };
        let paging = match list.paging.next.describe() {
            Some(how) => format!("paged {how}"),
            None => "in one answer".to_owned(),
        };
        let plural = if records.len() == 1 { "" } else { "s" };
        let kind = if is_partial {
            "partial record"
        } else {
            "record"
        };
        format!(
            "{} lists {amount}{} {kind}{plural}, {paging}. The key is `{}`, and the name is `{name}`.",
            self.path,
            records.len(),
            self.key
        )
    }
}

/// Adds each parameter that makes the list show more records, and all that it showed before. A
/// disabled user who is not listed could never be enabled again, or be told from a newcomer.
async fn include_disabled(api: &Api<'_>, path: &str, listing: &mut Listing) {
    let mut parameters = Vec::from(INCLUDE_PARAMETERS.map(str::to_owned));
    let fields = scalar_fields(&listing.records).into_keys();
    parameters.extend(fields.filter(|field| status::is_negative(field)));
    let documented = api.parameters(path).iter();
    parameters.extend(
        documented
            .filter(|name| status::is_candidate(name))
            .cloned(),
    );

    for parameter in parameters {
        let is_given = listing
            .list
            .url
            .query_pairs()
            .any(|(name, _)| name == parameter);
        let Some(identity) = listing.list.identity.as_ref().filter(|_| !is_given) else {
            continue;
        };
        let list = listing.list.with_parameter(&parameter, "true");
        let walk = list.walk(api.prober, MAX_PAGES).await;
        let ids: HashSet<&String> = walk.ids.iter().collect();
        let mut known = listing
            .records
            .iter()
            .filter_map(|it| field_text(it, identity));
        let has_all = known.all(|id| ids.contains(&id));
        if has_all && ids.len() > listing.records.len() && walk.end != End::Broken {
            listing.list = list;
            listing.records = walk.records;
        }
    }
}
