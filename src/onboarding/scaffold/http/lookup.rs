//! Finds a parameter that makes the list give only the records with a name.

use indexmap::IndexSet;

use super::api::Api;
use super::collection::Collection;
use super::list::{End, List};
use super::records::field_text;
use crate::onboarding::scaffold::vocabulary::{matches_whole, normalize};
use crate::text::in_other_case;

const USUAL_PARAMETERS: [&str; 11] = [
    "search", "q", "query", "filter", "name", "username", "login", "pattern", "keyword", "term",
    "user_id",
];
/// A pattern for the documented parameters that are worth an experiment.
const DOCUMENTED_PARAMETERS: &str = ".*(search|query|filter|name|login|keyword).*";
/// A name that no record has.
const UNUSED_NAME: &str = "scimgatenobody";
const MAX_PAGES: usize = 5;

pub struct Lookup {
    pub list: List,
    pub parameter: String,
    pub ignores_case: bool,
}

/// Prefers a parameter that ignores letter case, since only that spares the gateway a listing.
pub async fn discover(api: &Api<'_>, collection: &Collection, field: &str) -> Option<Lookup> {
    let mut names = Vec::from_iter(
        collection
            .known_records()
            .filter_map(|it| field_text(it, field)),
    );
    // Punctuation is what a search most often takes for syntax.
    names.sort_by_key(|name| name.matches(|it: char| !it.is_alphanumeric()).count());
    let samples = IndexSet::from([names.first()?, names.last()?]);
    let respelled = names
        .iter()
        .find_map(|name| Some((name, in_other_case(name)?)));

    let mut exact = None;
    'parameters: for parameter in parameters(api, collection, field) {
        let mut list = collection.listing.list.clone();
        // Under a filter, the total may still be that of all records.
        list.paging.total = None;
        let nobody = list
            .with_parameter(&parameter, UNUSED_NAME)
            .walk(api.prober, 1)
            .await;
        if !nobody.ids.is_empty() || nobody.end == End::Broken {
            continue;
        }
        list.paging.is_empty_at_404 |= nobody.end == End::NotFound;

        let finds = async |value: &str, name: &str| {
            let walk = list
                .with_parameter(&parameter, value)
                .walk(api.prober, MAX_PAGES)
                .await;
            let mut found = walk.records.iter().filter_map(|it| field_text(it, field));
            walk.end != End::Broken && found.any(|found| found == name)
        };
        for name in &samples {
            if !finds(name, name).await {
                continue 'parameters;
            }
        }
        let ignores_case = match &respelled {
            Some((name, other)) => finds(other, name).await,
            None => false,
        };

        let lookup = Lookup {
            list,
            parameter,
            ignores_case,
        };
        if ignores_case {
            return Some(lookup);
        }
        exact.get_or_insert(lookup);
    }
    exact
}

fn parameters(api: &Api<'_>, collection: &Collection, field: &str) -> IndexSet<String> {
    let own_name = field.rsplit('.').next().unwrap_or(field);
    let mut parameters = IndexSet::from([field.to_owned(), own_name.to_owned()]);
    for name in api.parameters(&collection.path) {
        if matches_whole(DOCUMENTED_PARAMETERS, name)
            || normalize(name).contains(&normalize(own_name))
        {
            parameters.insert(name.clone());
        }
    }
    parameters.extend(USUAL_PARAMETERS.map(str::to_owned));
    parameters.insert(format!("filter[{own_name}]"));

    // The operator's own parameters say which records belong to the tenant.
    let url = &collection.listing.list.url;
    parameters.retain(|name| url.query_pairs().all(|(given, _)| given != *name));
    parameters
}
