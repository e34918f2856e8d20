//! Writes that an API accepts and does not carry out.

use super::staff::StaffApi;
use crate::support::{json, remove, replace};

#[test]
fn keep_shows_no_value_that_the_api_ignored() {
    let api = StaffApi::with(&["ignore"]);
    let rules = [
        json!({ "scim": "name.givenName", "backend": "title" }),
        json!({ "scim": "name.familyName", "backend": "last", "write": "ToUpper([name.familyName])" }),
        json!({ "scim": "ims", "backend": "perms" }),
    ];
    let site = api.serve(json!({}), &rules);
    let ims = json!([{ "value": "old" }]);
    let ada = site.user_with("ada", json!({ "name": { "givenName": "Ada" }, "ims": ims }));

    let name = json!({ "givenName": "Augusta", "familyName": "King", "middleName": "A." });
    let answer = site.change(&ada, &[replace("name", name), remove("ims")]);
    for shown in [answer, site.read(&ada)] {
        assert_eq!(
            shown["name"],
            json!({ "givenName": "Ada", "familyName": "King", "middleName": "A." })
        );
        assert_eq!(shown.values("ims"), ["old"]);
    }
    site.gateway.logged(&["dropped", "ims"]);
}

#[test]
fn an_entitlement_that_the_api_keeps_is_an_error() {
    let api = StaffApi::with(&["ignore"]);
    let site = api.serve(
        json!({}),
        &[json!({ "scim": "entitlements", "backend": "perms" })],
    );
    let ada = site.user_with("ada", json!({ "entitlements": [{ "value": "admin" }] }));
    for edit in [
        remove("entitlements"),
        replace("entitlements", json!([{ "value": "basic" }])),
    ] {
        site.patch(&ada.path(), &[edit]).error(503);
    }
}
