//! `scimgate explain` shows the writes of a request, and makes none of them.

use super::{Fixture, Person};
use crate::support::{Json, Site, add, json, patch_of, refs, remove, replace};

/// Ada is in Payroll, and Bob is not.
fn serve(backend: &dyn Fixture) -> Site {
    backend.seed(&Person::named("ada"));
    backend.seed(&Person::named("bob"));
    backend.seed_group("Payroll", &["ada"]);
    backend.tenant().uncached().serve()
}

/// Explains a request and returns the writes that are shown. Checks that nothing has changed, in
/// the backend or in what the gateway serves, which includes the state store.
#[track_caller]
fn explained_writes(
    backend: &dyn Fixture,
    site: &Site,
    method: &str,
    path: &str,
    body: &Json,
) -> Vec<String> {
    let served = || ["/Users", "/Groups"].map(|endpoint| site.list(endpoint, &[]).resources);
    let served_before = served();
    let snapshot = backend.snapshot();

    let body = body.to_string();
    let arguments = ["explain", Site::TENANT, method, path, &body, "--json"];
    let explanation: Json = site.config.expect(0, &arguments).parse().unwrap();
    println!("{method} {path}: {explanation:#}");

    assert_eq!(backend.snapshot(), snapshot, "explain wrote to the backend");
    assert_eq!(served(), served_before, "explain changed what is served");

    let mut calls: Vec<String> = serde_json::from_value(explanation["calls"].clone()).unwrap();
    calls.retain(|call| backend.is_write(call));
    calls
}

#[track_caller]
fn assert_one_mentions(writes: &[String], value: &str) {
    assert!(
        writes.iter().any(|write| write.contains(value)),
        "no `{value}` in {writes:#?}"
    );
}

pub fn a_write_is_shown_and_not_made(backend: &dyn Fixture) {
    let site = serve(backend);
    let ada = site.user_named("ada").path();
    let explain = |method, path, body: &Json| explained_writes(backend, &site, method, path, body);

    let create = explain("POST", "/Users", &Person::named("newcomer").to_scim());
    assert_one_mentions(&create, "newcomer");

    let patch = explain("PATCH", &ada, &patch_of(&[replace("title", "Chief")]));
    assert_one_mentions(&patch, "Chief");

    let disable = explain("PATCH", &ada, &patch_of(&[replace("active", false)]));
    assert!(!disable.is_empty());

    let delete = explain("DELETE", &ada, &json!({}));
    assert_one_mentions(&[delete.concat().to_uppercase()], "DELETE");

    // The control: the fixture does not take reads for writes.
    let read = explain("GET", &ada, &json!({}));
    assert!(read.is_empty(), "{read:#?}");
}

pub fn a_rename_is_shown_and_not_made(backend: &dyn Fixture) {
    let site = serve(backend);
    let ada = site.user_named("ada").path();

    let rename = patch_of(&[replace("userName", "augusta")]);
    let writes = explained_writes(backend, &site, "PATCH", &ada, &rename);
    assert_one_mentions(&writes, "augusta");
}

pub fn a_member_change_is_shown_and_not_made(backend: &dyn Fixture) {
    let site = serve(backend);
    let payroll = site.group_named("Payroll").path();
    let bob = site.user_named("bob");

    for operation in [add("members", refs(&[&bob])), remove("members")] {
        let writes = explained_writes(backend, &site, "PATCH", &payroll, &patch_of(&[operation]));
        assert!(!writes.is_empty());
    }
}
