//! `/Bulk` (RFC 7644 §3.7).

use crate::suite::Fixture;
use crate::support::{ENTERPRISE, GROUP, Json, add, json, merged, message, patch_of, user};
use crate::{served, served_with};

pub fn post_user(name: &str, attributes: Json) -> Json {
    json!({ "method": "POST", "path": "/Users", "bulkId": name, "data": user(name, attributes) })
}

fn post_group(name: &str, member: &str) -> Json {
    let data = json!({
        "schemas": [GROUP],
        "displayName": name,
        "members": [{ "value": format!("bulkId:{member}") }],
    });
    json!({ "method": "POST", "path": "/Groups", "bulkId": name, "data": data })
}

fn post_users(count: usize) -> Vec<Json> {
    (0..count)
        .map(|n| post_user(&format!("user{n}"), json!({})))
        .collect()
}

pub fn statuses(results: &[Json]) -> Vec<&str> {
    results
        .iter()
        .map(|result| result["status"].as_str().unwrap())
        .collect()
}

#[test]
fn every_method_reports_its_own_result() {
    let (staff, site) = served();
    let ada = site.user("ada");
    let bob = site.user("bob");
    let results = site.bulk(&[
        post_user("cy", json!({})),
        json!({ "method": "PUT", "path": ada.path(), "data": user("augusta", json!({})) }),
        json!({
            "method": "PATCH",
            "path": "/Users/bulkId:cy",
            "data": patch_of(&[add("title", "Clerk")]),
        }),
        json!({ "method": "DELETE", "path": bob.path() }),
        json!({ "method": "DELETE", "path": bob.path() }),
        post_user("AUGUSTA", json!({})),
        json!({ "method": "GET", "path": ada.path() }),
    ]);
    assert_eq!(
        statuses(&results),
        ["201", "200", "200", "204", "404", "409", "400"]
    );
    assert_eq!(
        staff.rows("SELECT login, title FROM person"),
        ["augusta|NULL", "cy|Clerk"]
    );
    assert_eq!(
        [&results[0]["method"], &results[0]["bulkId"]],
        ["POST", "cy"]
    );
    assert_eq!(
        results[0]["location"],
        site.user_named("cy")["meta"]["location"]
    );
    assert_eq!(results[1]["version"], site.read(&ada).version());
    assert_eq!(results[5]["response"]["scimType"], "uniqueness");
}

#[test]
fn references_resolve_in_any_order_and_in_circles() {
    let (staff, site) = served();
    let under =
        |boss: &str| json!({ ENTERPRISE: { "manager": { "value": format!("bulkId:{boss}") } } });
    let results = site.bulk(&[
        post_group("Payroll", "ada"),
        post_user("ada", under("bob")),
        post_user("bob", under("ada")),
        post_group("Yin", "Yang"),
        post_group("Yang", "Yin"),
    ]);
    assert_eq!(statuses(&results), ["201"; 5]);
    assert_eq!(
        ["Payroll", "Yin", "Yang"].map(|group| staff.members(group).unwrap()),
        [["ada"], ["Yang"], ["Yin"]]
    );
    assert_eq!(
        ["ada", "bob"].map(|login| staff.person(login).unwrap().manager.unwrap()),
        ["bob", "ada"]
    );
}

#[test]
fn an_operation_whose_reference_fails_is_not_made() {
    let (staff, site) = served();
    let results = site.bulk(&[
        post_group("Payroll", "ada"),
        post_user("ada", json!({ "active": "maybe" })),
        post_group("Sales", "nobody"),
    ]);
    assert_eq!(statuses(&results), ["409", "400", "409"]);
    assert!(staff.dump_all().is_empty());
}

#[test]
fn fail_on_errors_stops_the_request() {
    let (staff, site) = served();
    let missing = json!({ "method": "DELETE", "path": "/Users/u-9" });
    let operations = json!([
        missing,
        post_user("ada", json!({})),
        missing,
        post_user("bob", json!({}))
    ]);
    let reply = site.post(
        "/Bulk",
        &message(
            "BulkRequest",
            json!({ "failOnErrors": 2, "Operations": operations }),
        ),
    );
    assert_eq!(
        statuses(reply.expect(200).json()["Operations"].as_array().unwrap()),
        ["404", "201", "404"]
    );
    assert_eq!(staff.logins(), ["ada"]);
}

#[test]
fn a_version_makes_an_operation_conditional() {
    let (staff, site) = served();
    let ada = site.user("ada");
    let on_first_version =
        json!({ "method": "PATCH", "path": ada.path(), "version": ada.version() });
    let retitle = |title| {
        merged(
            on_first_version.clone(),
            json!({ "data": patch_of(&[add("title", title)]) }),
        )
    };
    assert_eq!(
        statuses(&site.bulk(&[retitle("Clerk"), retitle("Chief")])),
        ["200", "412"]
    );
    assert_eq!(staff.row("SELECT title FROM person"), "Clerk");
}

#[test]
fn a_request_past_the_advertised_limits_is_413() {
    let (staff, site) = served_with(json!({ "limits": { "bulk_operations": 3, "body": "2KiB" } }));
    let advertised = site.get("/ServiceProviderConfig").json()["bulk"].clone();
    assert_eq!(
        advertised,
        json!({ "supported": true, "maxOperations": 3, "maxPayloadSize": 2048 })
    );
    let send = |operations: Vec<Json>| {
        site.post(
            "/Bulk",
            &message("BulkRequest", json!({ "Operations": operations })),
        )
    };
    send(post_users(4)).error(413).mentioning("3");
    send(vec![post_user(
        "ada",
        json!({ "nickName": "x".repeat(2048) }),
    )])
    .error(413)
    .mentioning("2048");
    assert!(staff.logins().is_empty());
    assert_eq!(statuses(&site.bulk(&post_users(3))), ["201"; 3]);
}

#[test]
fn a_request_larger_than_the_burst_is_paced_and_not_refused() {
    let (_staff, site) =
        served_with(json!({ "rate_limit": { "per_second": 40, "burst": 2, "wait": "0s" } }));
    assert_eq!(statuses(&site.bulk(&post_users(12))), ["201"; 12]);
}

#[test]
fn each_operation_counts_against_the_rate_limit() {
    let (_staff, site) =
        served_with(json!({ "rate_limit": { "per_second": 1, "burst": 30, "wait": "0s" } }));
    assert_eq!(statuses(&site.bulk(&post_users(29))), ["201"; 29]);
    // Had the request counted as one, all of these would be within the burst.
    assert!((0..29).any(|_| site.get("/ServiceProviderConfig").status == 429));
}

#[test]
fn each_operation_is_logged_by_itself() {
    let (_staff, site) = served();
    let reply = site
        .post(
            "/Bulk",
            &message("BulkRequest", json!({ "Operations": post_users(2) })),
        )
        .expect(200);
    let [first, second] =
        ["u-1", "u-2"].map(|id| site.gateway.logged(&[reply.header("x-request-id"), id]));
    assert_ne!(first, second);
}
