//! Tokens of an external issuer, checked by signature or by introspection.

use super::{Provider, serve, status_of};
use crate::support::http_relay::{HttpRelay, respond};
use crate::support::issuer::seconds_from_now;
use crate::support::{json, merged, wait_until};

#[test]
fn each_algorithm_is_admitted_unless_the_tenant_pins_others() {
    let provider = Provider::start();
    let (_staff, any) = serve(json!([provider.jwt(json!({}))]));
    let (_other, pinned) = serve(json!([
        provider.jwt(json!({ "algorithms": ["PS256", "EdDSA"] }))
    ]));
    for algorithm in [
        "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "EdDSA",
    ] {
        let token = provider.token(&format!("urn:gateway?{algorithm}"), "scim");
        let wanted = if ["PS256", "EdDSA"].contains(&algorithm) {
            200
        } else {
            401
        };
        assert_eq!(
            [status_of(&any, &token), status_of(&pinned, &token)],
            [200, wanted],
            "{algorithm}"
        );
    }
}

#[test]
fn scopes_claims_and_expiry_are_enforced() {
    let provider = Provider::start();
    let (_staff, site) = serve(json!([provider.jwt(
        json!({ "scopes": ["scim"], "claims": { "team": ["identity", "hr"] }, "leeway": "5m" })
    )]));
    assert_eq!(
        status_of(&site, &provider.token("urn:gateway", "other scim")),
        200
    );
    for (changes, status) in [
        (json!({ "scope": null, "roles": ["scim"] }), 200),
        (json!({ "scope": "scim.read" }), 401),
        (json!({ "team": "sales" }), 401),
        (json!({ "team": null }), 401),
        (
            json!({ "exp": seconds_from_now(-60), "nbf": seconds_from_now(-600) }),
            200,
        ),
        (json!({ "nbf": seconds_from_now(60) }), 200),
        (json!({ "exp": seconds_from_now(-600) }), 401),
    ] {
        assert_eq!(
            status_of(
                &site,
                &provider.forge(merged(json!({ "team": "hr" }), changes.clone()), "")
            ),
            status,
            "{changes}"
        );
    }
}

#[test]
fn keys_outlast_an_outage_and_a_reload_and_follow_a_rotation() {
    let mut provider = Provider::start();
    let (_staff, site) = serve(json!([provider.jwt(json!({}))]));
    let [first, unseen, later] = [(); 3].map(|()| provider.token("urn:gateway", "scim"));
    let unknown_key = provider.forge(json!({}), "&kid=next");
    assert_eq!(status_of(&site, &first), 200);
    provider.0.stop();
    site.gateway.process.signal("HUP");
    wait_until("the reload", || {
        site.gateway
            .log()
            .iter()
            .filter(|line| line["message"] == "tenant loaded")
            .count()
            == 2
    });
    assert_eq!(status_of(&site, &unseen), 200);
    site.with_token(&unknown_key).get("/Users").try_later(503);

    provider.0.restart();
    let rotated = provider.token("urn:gateway", "scim");
    wait_until("the new keys", || {
        let status = status_of(&site, &rotated);
        assert_ne!(status, 401);
        status == 200
    });
    assert_eq!(status_of(&site, &later), 401);
}

#[test]
fn unknown_key_ids_cannot_flood_the_issuer() {
    let provider = Provider::start();
    let relay = HttpRelay::to(&provider.0.url);
    let (_staff, site) = serve(json!([
        provider.jwt(json!({ "jwks_url": format!("{}/jwks", relay.url) }))
    ]));
    let start = std::time::Instant::now();
    let fetches = relay.record(|| {
        for n in 0..60 {
            let token = provider.forge(json!({}), &format!("&kid={n}"));
            assert_eq!(status_of(&site, &token), 401);
        }
    });
    assert!(
        fetches.len() as u64 <= 3 + start.elapsed().as_secs().div_ceil(5),
        "{} fetches",
        fetches.len()
    );
}

#[test]
fn entra_needs_only_the_directory_and_pins_it() {
    const DIRECTORY: &str = "0b1e2c3d-0000-4000-8000-00000000abcd";
    let provider = Provider::start();
    let issuer = format!("https://sts.windows.net/{DIRECTORY}/");
    // Stands in for Microsoft's discovery document.
    let authority = HttpRelay::to(&provider.0.url);
    let document =
        json!({ "issuer": issuer, "jwks_uri": format!("{}/jwks", provider.0.url) }).to_string();
    authority.intercept(move |request| {
        respond(
            if request.line.contains(DIRECTORY) {
                200
            } else {
                404
            },
            "",
            document.clone(),
        )
    });
    let (_staff, site) =
        serve(json!([{ "entra": { "directory_id": DIRECTORY, "authority": authority.url } }]));
    let good = json!({
        "iss": issuer,
        "tid": DIRECTORY,
        "aud": "8adf8e6e-67b2-4cf2-a259-e3dc5476c621",
        "appid": "00000014-0000-0000-c000-000000000000",
    });
    let other = DIRECTORY.replace("abcd", "ffff");
    for (changes, status) in [
        (json!({}), 200),
        (
            json!({ "iss": issuer.replace(DIRECTORY, &other), "tid": other }),
            401,
        ),
        (json!({ "appid": other }), 401),
        (json!({ "aud": "https://graph.microsoft.com" }), 401),
    ] {
        assert_eq!(
            status_of(
                &site,
                &provider.forge(merged(good.clone(), changes.clone()), "")
            ),
            status,
            "{changes}"
        );
    }
}

#[test]
fn introspection_is_cached_briefly_and_its_outage_is_503() {
    let mut provider = Provider::start();
    let relay = HttpRelay::to(&provider.0.url);
    let through_relay =
        json!({ "url": format!("{}/token/introspection", relay.url), "cache": "10m" });
    let (_staff, long_cache) = serve(json!([provider.introspection(through_relay)]));
    let (_other, short_cache) = serve(json!([provider.introspection(json!({ "cache": "1s" }))]));
    let [token, unseen] = [(); 2].map(|()| provider.token("urn:gateway?opaque", "scim"));
    let introspections = relay.record(|| {
        for _ in 0..5 {
            assert_eq!(status_of(&long_cache, &token), 200);
        }
    });
    assert_eq!(introspections.len(), 1);

    assert_eq!(status_of(&short_cache, &token), 200);
    provider
        .post("/token/revocation", &[("token", &token)])
        .expect(200);
    wait_until("the revocation to take effect", || {
        status_of(&short_cache, &token) == 401
    });
    provider.0.stop();
    short_cache.with_token(&unseen).get("/Users").try_later(503);
}
