//! Tenants side by side: their files, their limits and their log lines.

use std::collections::HashSet;

use crate::support::{
    Config, Gateway, Reply, Site, Staff, TOKEN, Tenant, concurrently, json, user,
};
use crate::{served, served_with};

fn beside(staff: &Staff, other: &Tenant) -> Config {
    Config::default()
        .tenant(Site::TENANT, &staff.tenant())
        .tenant("other", other)
}

#[test]
fn an_unknown_tenant_looks_like_a_wrong_token() {
    let staff = Staff::sqlite();
    let own_token =
        json!({ "auth": [{ "token": { "name": "own", "secret": TOKEN.to_uppercase() } }] });
    let site = Site::start(beside(&staff, &staff.tenant().with(own_token)), &[]);
    let [wrong_token, unknown] =
        ["other", "nobody"].map(|tenant| site.gateway.client(tenant).get("/Users").error(401));
    let looks = |reply: &Reply| {
        let names: Vec<String> = reply.headers.keys().map(ToString::to_string).collect();
        (
            reply.text.replace(reply.header("x-request-id"), ""),
            reply.header("www-authenticate").to_owned(),
            names,
        )
    };
    assert_eq!(looks(&wrong_token), looks(&unknown));
}

#[test]
fn a_broken_file_is_reported_with_its_position_and_the_other_tenants_serve() {
    let staff = Staff::sqlite();
    let config = beside(
        &staff,
        &staff
            .0
            .tenant(&Staff::MAPPING.replace("name.givenName", "name.giveName")),
    );
    config.write(
        "tenants/typo.yaml",
        "version: 1\nmapping: acme\nbakend: {}\n",
    );
    config.write("tenants/unclosed.yaml", "version: 1\nauth: [\n");
    let site = Site::start(
        config.tenant("open", &staff.tenant().with(json!({ "auth": [] }))),
        &[],
    );
    site.gateway.logged(&["tenants/typo.yaml:3:1", "bakend"]);
    site.gateway.logged(&["tenants/unclosed.yaml:"]);
    site.gateway.logged(&["tenants/open.yaml:", "auth"]);
    site.gateway
        .logged(&["mappings/other.yaml:16:17", "givenName"]);
    site.user("ada");
    assert_ne!(site.gateway.client("open").get("/Users").status, 200);
}

#[test]
fn a_tenant_file_takes_values_from_variables_and_files() {
    let staff = Staff::sqlite();
    let secrets = Config::default();
    secrets.write("token", &format!("{TOKEN}\n"));
    let from_file = format!("${{file:{}/token}}", secrets.path().display());
    let settings = json!({
        "backend": { "sql": { "url": "${env:URL}" } },
        "auth": [{ "token": { "name": "file", "secret": from_file } }],
    });
    let unset = json!({ "backend": { "sql": { "url": "${env:NOT_SET}" } } });
    let config = Config::default()
        .tenant("set", &staff.tenant().with(settings))
        .tenant("unset", &staff.tenant().with(unset));
    let gateway = Gateway::start(config.serve().env("URL", &staff.url));
    gateway.client("set").user("ada");
    assert_eq!(staff.logins(), ["ada"]);
    gateway.logged(&["tenants/unset.yaml:", "NOT_SET"]);
}

#[test]
fn a_backend_that_is_missing_is_503_for_its_tenant_alone() {
    let staff = Staff::sqlite();
    let gone = Staff::sqlite();
    let tenant = gone.tenant();
    drop(gone);
    let site = Site::start(beside(&staff, &tenant), &[]);
    site.gateway.client("other").get("/Users").try_later(503);
    site.user("ada");
}

#[test]
fn a_column_that_is_missing_is_named_in_the_log_and_not_to_the_client() {
    let staff = Staff::sqlite();
    staff.execute("ALTER TABLE person DROP COLUMN shown_as");
    let site = staff.tenant().serve();
    let reply = site.get("/Users");
    assert!(
        reply.status >= 500 && !reply.text.contains("shown_as"),
        "{reply:?}"
    );
    site.gateway
        .logged(&[reply.header("x-request-id"), "shown_as"]);
}

#[test]
fn a_tenant_past_its_rate_gets_429_and_others_do_not() {
    let staff = Staff::sqlite();
    let slow = staff
        .tenant()
        .with(json!({ "rate_limit": { "per_second": 1, "burst": 3, "wait": "0s" } }));
    let site = Site::start(beside(&staff, &slow), &[]);
    let limited = site.gateway.client("other");
    // Requests with a wrong token must not use up the tenant's quota.
    for _ in 0..5 {
        limited.with_token("wrong").get("/Users").error(401);
    }
    let replies = (0..50).map(|n| limited.post("/Users", &user(&format!("user{n}"), json!({}))));
    let (admitted, refusal) = replies
        .enumerate()
        .find(|(_, reply)| reply.status != 201)
        .unwrap();
    refusal.try_later(429);
    assert!(admitted >= 3);
    assert_eq!(site.list("/Users", &[]).total, admitted);
}

#[test]
fn a_short_excess_waits_instead_of_failing() {
    let (_staff, site) =
        served_with(json!({ "rate_limit": { "per_second": 20, "burst": 1, "wait": "10s" } }));
    assert_eq!(concurrently(8, |_| site.get("/Users").status), [200; 8]);
}

#[test]
fn every_response_has_a_request_id_that_the_log_repeats() {
    let (_staff, site) = served();
    let replies = [
        site.post("/Users", &user("ada\n{\"forged\":1}", json!({}))),
        site.get("/Users?filter=title+pr"),
        site.get("/Printers"),
        site.with_token("wrong").get("/Users"),
    ];
    let request_ids: HashSet<&str> = replies
        .iter()
        .map(|reply| reply.header("x-request-id"))
        .collect();
    assert_eq!(request_ids.len(), replies.len());
    for reply in &replies {
        site.gateway.logged(&[
            reply.header("x-request-id"),
            &format!(r#""status":{}"#, reply.status),
        ]);
    }
    let log = site.gateway.log();
    assert_eq!(
        log.len(),
        site.gateway.process.output().lines().count(),
        "a line is not JSON"
    );
    for line in log
        .iter()
        .skip_while(|line| line["message"] != "listening")
        .skip(1)
    {
        assert!(
            request_ids.iter().any(|id| line.to_string().contains(id)),
            "no request id in {line}"
        );
    }
}
