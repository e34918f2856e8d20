//! Authentication and access control.

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;

use crate::bulk::{post_user, statuses};
use crate::support::issuer::{Issuer, seconds_from_now};
use crate::support::{Reply, Staff, TOKEN, add, json, message, user, wait_until};
use crate::{served, served_with};

const READER: &str = "reader-token-5e0c7a1d9b3f4c62a8e7d1b0f9c4a3e6";

#[track_caller]
fn assert_challenged(reply: Reply) {
    assert!(
        reply
            .error(401)
            .header("www-authenticate")
            .starts_with("Bearer")
    );
}

#[test]
fn every_route_demands_the_token() {
    let (staff, site) = served();
    let ada = site.user("ada").path();
    let before = staff.dump_all();
    let routes = [
        ("GET", "/Users"),
        ("POST", "/Users"),
        ("GET", &ada),
        ("PUT", &ada),
        ("PATCH", &ada),
        ("DELETE", &ada),
        ("POST", "/.search"),
        ("POST", "/Bulk"),
        ("GET", "/Me"),
        ("GET", "/Schemas"),
        ("GET", "/Printers"),
    ];
    for (method, path) in routes {
        let request = || site.request(method, path).json(&user("bob", json!({})));
        assert_challenged(request().without("authorization").send());
        for header in [
            "Bearer",
            "Bearer wrong",
            &format!("Bearer {TOKEN}x"),
            &format!("Bearer {}", &TOKEN[..20]),
        ] {
            assert_challenged(request().header("authorization", header).send());
        }
    }
    assert_eq!(staff.dump_all(), before);
}

#[test]
fn any_entry_admits_and_is_named_in_the_log_without_its_token() {
    let digest = hex::encode(aws_lc_rs::digest::digest(
        &aws_lc_rs::digest::SHA256,
        READER.as_bytes(),
    ));
    let entries = [
        json!({ "name": "entra", "secret": TOKEN }),
        json!({ "name": "okta", "sha256": digest }),
    ];
    let (_staff, site) =
        served_with(json!({ "auth": entries.map(|entry| json!({ "token": entry })) }));
    for (token, name) in [(TOKEN, "entra"), (READER, "okta")] {
        let reply = site
            .with_token(token)
            .post("/Users", &user("ada", json!({ "userName": &name[1..] })))
            .expect(201);
        site.gateway.logged(&[reply.header("x-request-id"), name]);
        assert!(!site.gateway.process.output().contains(token));
    }
    site.request("GET", "/Users")
        .header("authorization", &format!("bearer {TOKEN}"))
        .send()
        .expect(200);
    assert_challenged(site.with_token(&digest).get("/Users"));
}

#[test]
fn read_access_cannot_write_even_inside_bulk() {
    let (staff, site) = served_with(
        json!({ "auth": [{ "token": { "name": "audit", "secret": TOKEN, "access": "read" } }] }),
    );
    staff.execute("INSERT INTO person (kind, login, family) VALUES ('E', 'ada', 'King')");
    let before = staff.dump_all();
    let ada = site
        .post("/Users/.search", &message("SearchRequest", json!({})))
        .page()
        .only()
        .path();
    site.post("/Users", &user("bob", json!({}))).error(403);
    site.put(&ada, &user("bob", json!({}))).error(403);
    site.patch(&ada, &[add("title", "Chief")]).error(403);
    site.delete(&ada).error(403);
    let results = site.bulk(&[
        post_user("bob", json!({})),
        json!({ "method": "DELETE", "path": ada }),
    ]);
    assert_eq!(statuses(&results), ["403", "403"]);
    assert_eq!(staff.dump_all(), before);
}

#[test]
fn a_jwt_needs_the_issuers_key_the_audience_and_an_expiry() {
    let issuer = Issuer::start();
    let (_staff, site) = served_with(json!({ "auth": [issuer.auth(json!({}))] }));
    for good in [json!({}), json!({ "aud": ["other", "scimgate"] })] {
        site.with_token(&issuer.token(good))
            .get("/Users")
            .expect(200);
    }
    let bad_claims = [
        json!({ "exp": seconds_from_now(-3600) }),
        json!({ "exp": null }),
        json!({ "nbf": seconds_from_now(3600) }),
        json!({ "aud": "other" }),
        json!({ "aud": null }),
        json!({ "iss": "https://other.example" }),
        json!({ "iss": null }),
    ];
    let good_claims = issuer.claims(json!({}));
    let unsigned = [json!({ "alg": "none" }), good_claims.clone()]
        .map(|part| URL_SAFE_NO_PAD.encode(part.to_string()));
    let bad_signatures = [
        Issuer::start().sign(&good_claims),
        unsigned.join(".") + ".",
        "a.b.c".to_owned(),
    ];
    for token in bad_claims
        .map(|claims| issuer.token(claims))
        .iter()
        .chain(&bad_signatures)
    {
        assert_challenged(site.with_token(token).get("/Users"));
    }
}

#[test]
fn a_jwt_needs_an_algorithm_that_the_tenant_lists() {
    let issuer = Issuer::start();
    let (_staff, site) =
        served_with(json!({ "auth": [issuer.auth(json!({ "algorithms": ["RS256"] }))] }));
    assert_challenged(site.with_token(&issuer.token(json!({}))).get("/Users"));
}

#[test]
fn an_issuer_that_is_down_is_503_until_its_keys_are_known() {
    let issuer = Issuer::start();
    issuer.set_down(true);
    let (_staff, site) = served_with(json!({
        "auth": [issuer.auth(json!({})), { "token": { "name": "spare", "secret": TOKEN } }],
    }));
    let client = site.with_token(&issuer.token(json!({})));
    client.get("/Users").try_later(503);
    site.get("/Users").expect(200);

    issuer.set_down(false);
    wait_until("the keys to be fetched", || {
        client.get("/Users").status == 200
    });
    issuer.set_down(true);
    site.with_token(&issuer.token(json!({ "sub": "another" })))
        .get("/Users")
        .expect(200);
}

#[test]
fn a_token_may_lack_its_scheme_and_may_expire() {
    let expiring = |name: &str, days: i64| {
        let expires = jiff::Timestamp::from_second(seconds_from_now(days * 86_400))
            .unwrap()
            .to_string();
        json!({
            "token": { "name": name, "secret": format!("{name}-{TOKEN}"), "expires": expires },
        })
    };
    let (_staff, site) = served_with(
        json!({ "auth": [expiring("old", -1), expiring("soon", 7), expiring("late", 400)] }),
    );
    assert_challenged(site.with_token(&format!("old-{TOKEN}")).get("/Users"));
    site.request("GET", "/Users")
        .header("authorization", &format!("soon-{TOKEN}"))
        .send()
        .expect(200);
    let warned = site
        .gateway
        .log()
        .into_iter()
        .filter(|line| line["level"] == "WARN");
    assert_eq!(
        warned
            .map(|line| line["credential"].clone())
            .collect::<Vec<_>>(),
        ["old", "soon"]
    );
}

#[test]
fn a_forwarded_address_counts_only_from_a_named_proxy() {
    let staff = Staff::sqlite();
    let tenant = staff.tenant().with(json!({ "networks": ["192.0.2.0/24"] }));
    for (flags, forwarded, status) in [
        (&[][..], "192.0.2.1", 403),
        (&["--trusted-proxies", "127.0.0.0/8"], "192.0.2.1", 200),
        (
            &["--trusted-proxies", "127.0.0.0/8"],
            "192.0.2.1, 198.51.100.1",
            403,
        ),
    ] {
        tenant
            .serve_with(flags)
            .request("GET", "/Users")
            .header("x-forwarded-for", forwarded)
            .send()
            .expect(status);
    }
}

#[test]
fn guessing_is_throttled_and_locks_no_valid_caller_out() {
    let (_staff, site) =
        served_with(json!({ "rate_limit": { "per_second": 1, "burst": 2, "wait": "0s" } }));
    let guess = |n: usize| site.with_token(&format!("guess-{n}")).get("/Users");
    (0..5000)
        .map(guess)
        .find(|reply| reply.status != 401)
        .unwrap()
        .try_later(429);
    site.get("/Users").expect(200);
}
