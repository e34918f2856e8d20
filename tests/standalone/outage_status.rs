//! `compat.outage_status`, for Okta, which repeats a request only after a 429.

use crate::served_with;
use crate::support::issuer::Issuer;
use crate::support::process::free_port;
use crate::support::{
    Config, Json, Reply, Staff, Tenant, assert_mentions, json, replace, wait_for,
};

fn status_and_wait(reply: &Reply) -> (u16, &str) {
    assert_eq!(reply.json()["status"], reply.status.to_string());
    (reply.status, reply.header("retry-after"))
}

fn with_database_down(compat: Json) -> Tenant {
    let url = format!("postgres://scim@127.0.0.1:{}/hr", free_port());
    Tenant::new(Staff::MAPPING, json!({ "sql": { "url": url } })).with(json!({ "compat": compat }))
}

#[test]
fn an_outage_has_the_tenants_status_and_wait_and_is_counted_as_503() {
    for (compat, expected) in [
        (json!({}), (503, "5")),
        (json!({ "min_retry_after": "30s" }), (503, "30")),
        (json!({ "outage_status": 429 }), (429, "60")),
        (
            json!({ "outage_status": 429, "min_retry_after": "5m" }),
            (429, "300"),
        ),
    ] {
        let site = with_database_down(compat).serve();
        assert_eq!(status_and_wait(&site.get("/Users")), expected);
        let disable = site.patch("/Users/u-1", &[replace("active", false)]);
        assert_eq!(status_and_wait(&disable), expected);

        let series = r#"requests_total{tenant="acme",status="503"}"#;
        assert_eq!(site.gateway.metric(series), Some(2));
        assert_eq!(site.gateway.metric("rate_limited_total"), Some(0));
    }
}

#[test]
fn the_rate_limit_asks_for_as_long_a_wait_and_refusals_stay_as_they_are() {
    let (_staff, site) = served_with(json!({
        "compat": { "outage_status": 429 },
        "rate_limit": { "per_second": 1, "burst": 1, "wait": "0s" },
    }));
    site.get("/Users/u-1").error(404);
    site.with_token("wrong").get("/Users").error(401);

    let limited = wait_for("the rate limit", || {
        Some(site.get("/Users")).filter(|it| it.status != 200)
    });
    assert_eq!(status_and_wait(&limited), (429, "60"));
}

#[test]
fn an_issuers_outage_is_429_too() {
    let issuer = Issuer::start();
    issuer.set_down(true);
    let (_staff, site) = served_with(json!({
        "auth": [issuer.auth(json!({}))],
        "compat": { "outage_status": 429 },
    }));
    let reply = site.with_token(&issuer.token(json!({}))).get("/Users");
    assert_eq!(status_and_wait(&reply), (429, "60"));
}

#[test]
fn a_tenant_whose_mapping_has_never_loaded_answers_429_too() {
    let settings = json!({ "outage_status": 429 });
    let site = with_database_down(settings)
        .where_users_have("misspelt: key")
        .serve();
    let reply = site.get("/Users").mentioning("files have an error");
    assert_eq!(status_and_wait(&reply), (429, "60"));
}

#[test]
fn no_other_status_can_be_chosen() {
    let tenant = with_database_down(json!({ "outage_status": 404 }));
    let printed = Config::default()
        .tenant("acme", &tenant)
        .expect(1, &["check"]);
    assert_mentions(&printed, &["503 or 429"]);
}
