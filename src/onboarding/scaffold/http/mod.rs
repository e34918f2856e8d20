//! Drafts a mapping for a REST API. It tests each guess about reads by an experiment.
//!
//! | Step | Modules |
//! |---|---|
//! | Send reads, and look into their answers | `prober`, `api`, `records`, `list` |
//! | Recognise an application | `ready` |
//! | Read what is documented | `openapi` |
//! | Find out how a collection is read | `collection`, `paging`, `identity`, `get`, `lookup` |
//! | Draft its writes | `parameters`, `writes`, `active`, `members` |
//! | Put the draft together | `users`, `groups`, `section` |

mod active;
mod api;
mod collection;
mod get;
mod groups;
mod identity;
mod list;
mod lookup;
mod members;
mod openapi;
mod paging;
mod parameters;
mod prober;
mod ready;
mod records;
mod section;
mod users;
mod writes;

use std::time::Duration;

use url::{Position, Url};

pub use openapi::OpenApi;
pub use prober::Prober;

use super::trial::Trial;
use super::{Ask, Proposal, Remarks, Scaffold};
use crate::backend::{HttpSettings, Settings};
use api::Api;
use collection::Collection;
use prober::Answer;

/// An API, as the operator names it.
pub struct ApiTarget {
    /// The list of users, without credentials.
    pub url: Url,
    pub prober: Prober,
    /// The tenant's settings. Their `url` is not used.
    pub settings: HttpSettings,
    pub timeout: Duration,
    pub document: Option<OpenApi>,
    pub always_draft: bool,
    pub ask: Ask,
}

/// Returns the tenant's `url`, and the mapping for it.
pub async fn of_api(target: &ApiTarget) -> Result<(String, Proposal), String> {
    let answer = find_users(&target.prober, &target.url).await?;
    let url = answer.url.clone();
    let mut remarks = Remarks::default();
    if !target.always_draft
        && let Some((base, installation)) =
            ready::recognize(&url, &answer.json, target, &mut remarks).await
    {
        return Ok((base, Proposal::Ready(installation)));
    }

    // The collection's own name goes into the mapping, and what is before it into the tenant file.
    let (base_path, _) = get::stem(url.path())
        .rsplit_once('/')
        .ok_or("give the URL of the API's list of users")?;
    let published = match target.document {
        Some(_) => None,
        None => {
            openapi::find(
                &target.prober,
                &url,
                base_path,
                &url.path()[base_path.len()..],
            )
            .await
        }
    };
    let document = target.document.as_ref().or(published.as_ref());
    let base_path = document.map_or(base_path, |it| documented_root(it, url.path(), base_path));
    let list_path = &url.path()[base_path.len()..];
    let api = Api {
        prober: &target.prober,
        base: format!("{}{base_path}", &url[..Position::BeforePath]),
        operations: operations(document, base_path, list_path, &mut remarks)?,
    };

    let users = Collection::survey(&api, list_path, answer, None).await?;
    let (section, writes) = users::draft(&api, &users, target.ask, &mut remarks).await?;
    let mut scaffold = Scaffold::new("an API's answers");
    section.write_to(&mut scaffold);
    if let Some(groups) = groups::draft(&api, &users, &writes, target.ask, &mut remarks).await {
        scaffold.line(0, "");
        if groups.is_usable {
            groups.section.write_to(&mut scaffold);
        } else {
            scaffold.line(0, "# TO DECIDE: how members are read, added and removed.");
            scaffold.commented(|scaffold| groups.section.write_to(scaffold));
        }
    }

    if target.prober.has_gaps() {
        let warning = "Some reads got no answer, so the API may do more than the draft says. Run `init` again.";
        remarks.undecided.push(warning.to_owned());
    }
    scaffold.remarks = remarks;
    let settings = target.settings_at(&api.base);
    let trial = Trial {
        settings: &settings,
        timeout: target.timeout,
    };
    trial.report_errors(&mut scaffold).await;
    Ok((api.base, Proposal::Draft(scaffold)))
}

impl ApiTarget {
    fn settings_at(&self, base: &str) -> Settings {
        Settings::Http(Box::new(HttpSettings {
            url: base.to_owned(),
            ..self.settings.clone()
        }))
    }
}

/// Reads the operator's URL or, if that is the root of an API, the usual list of users below it.
async fn find_users(prober: &Prober, given: &Url) -> Result<Answer, String> {
    let has_list = |answer: &Answer| records::find_list(&answer.json, "users").is_some();
    let result = read_first_page(prober, given).await;
    if result.as_ref().is_ok_and(has_list) || prober.has_gaps() {
        return result;
    }
    let mut below = given.clone();
    below.set_path(&format!("{}/users", given.path().trim_end_matches('/')));
    let answer = read_first_page(prober, &below).await;
    answer.ok().filter(has_list).map_or(result, Ok)
}

/// Reads the list without the paging in the operator's URL, unless the API needs that.
async fn read_first_page(prober: &Prober, given: &Url) -> Result<Answer, String> {
    let unreadable = |problem| format!("the API cannot be read: {problem}");
    let mut answer = prober
        .follow(&without_paging(given))
        .await
        .map_err(unreadable)?;
    if !answer.status.is_success() && given.query().is_some() {
        answer = prober.follow(given).await.map_err(unreadable)?;
    }

    let status = answer.status;
    if !status.is_success() {
        let path = answer.url.path();
        let advice = match status.as_u16() {
            401 | 403 => "sign in with --header, or with a user in the URL",
            405 => {
                "`init` reads only by GET, so an API that reads by POST needs a mapping that is written by hand; see docs/http.md and docs/http-shapes.md"
            }
            _ => "give the URL of its list of users",
        };
        return Err(format!("the API answered {status} for {path}; {advice}"));
    }
    if answer.json.is_null() {
        return Err(
            "the answer is not JSON; for XML, start from the ready mapping `soap`".to_owned(),
        );
    }
    // A redirect may have copied credentials into the query.
    let query = answer.url.query_pairs().into_owned();
    let query = Vec::from_iter(query.filter(|(name, _)| !super::is_secret(name)));
    set_query(&mut answer.url, &query);
    Ok(answer)
}

fn without_paging(url: &Url) -> Url {
    let pairs = url.query_pairs().into_owned();
    let kept = Vec::from_iter(pairs.filter(|(name, _)| !paging::is_paging_parameter(name)));
    let mut url = url.clone();
    set_query(&mut url, &kept);
    url
}

pub fn set_query(url: &mut Url, pairs: &[(String, String)]) {
    url.set_query(None);
    if !pairs.is_empty() {
        url.query_pairs_mut().extend_pairs(pairs);
    }
}

/// The folder above the list's, if a user is read there and not below the list, as with
/// `/admin/users` and `/users/{name}`. Otherwise the list's own `folder`.
fn documented_root<'a>(document: &OpenApi, path: &str, folder: &'a str) -> &'a str {
    let item = format!("{}/{{id}}", get::stem(&path[folder.len()..]));
    let reads_user = |root: &str| {
        let operations = document.operations(root, &path[root.len()..]);
        let mut reads = operations.iter().filter(|it| it.method == "GET");
        reads.any(|it| get::stem(&it.path) == item)
    };
    match folder.rsplit_once('/') {
        Some((parent, _)) if !reads_user(folder) && reads_user(parent) => parent,
        _ => folder,
    }
}

/// The operations of the operator's document, or of the one that the API publishes.
fn operations(
    document: Option<&OpenApi>,
    base_path: &str,
    list_path: &str,
    remarks: &mut Remarks,
) -> Result<Vec<openapi::Operation>, String> {
    let Some(document) = document else {
        let warning = "Whether the API takes the usual calls for writes, which were not tried. If it has an \
                       OpenAPI document, run `init` again with --openapi.";
        remarks.undecided.push(warning.to_owned());
        return Ok(Vec::new());
    };

    let source = &document.source;
    let operations = document.operations(base_path, list_path);
    if operations.is_empty() {
        return Err(format!("{source} has no path that ends in {list_path}"));
    }
    remarks
        .notes
        .push(format!("The calls for writes are from {source}."));
    Ok(operations)
}
