//! Looks for an OpenAPI document in the places where frameworks publish one.

use url::Url;

use super::OpenApi;
use crate::onboarding::scaffold::http::prober::Prober;

const USUAL_NAMES: [&str; 12] = [
    "openapi.json",
    "openapi.yaml",
    "openapi.yml",
    "openapi",
    "swagger.json",
    "swagger.yaml",
    "swagger.v1.json",
    "swagger/v1/swagger.json",
    "api-docs",
    "v3/api-docs",
    "v2/api-docs",
    "schema/",
];
/// How many folders are searched, from the API's own upwards. The root always is.
const MAX_FOLDERS: usize = 3;

/// The first document that describes the list of users.
pub async fn find(prober: &Prober, url: &Url, base_path: &str, list_path: &str) -> Option<OpenApi> {
    let parents = std::iter::successors(Some(base_path), |path| Some(path.rsplit_once('/')?.0));
    let folders = parents.filter(|path| !path.is_empty()).take(MAX_FOLDERS);

    let mut url = url.clone();
    url.set_query(None);
    for folder in folders.chain([""]) {
        for name in USUAL_NAMES {
            url.set_path(&format!("{folder}/{name}"));
            let Some(answer) = prober.success(&url).await else {
                continue;
            };
            if let Ok(document) = OpenApi::parse(url.path(), &answer.text)
                && !document.operations(base_path, list_path).is_empty()
            {
                return Some(document);
            }
        }
    }
    None
}
