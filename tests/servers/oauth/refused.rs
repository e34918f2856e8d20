//! Every kind of bad token, on every route of two replicas.

use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine as _};

use super::{Provider, access_token, post_form};
use crate::support::issuer::seconds_from_now;
use crate::support::redis::Redis;
use crate::support::{Config, Engine, Site, Staff, TOKEN, json, user};

#[test]
fn no_route_of_any_replica_admits_a_bad_token() {
    let provider = Provider::start();
    let other_issuer = Provider::start();
    let redis = Redis::private();
    let staff = Staff::on(Engine::Postgres);
    let tenant = |secret: &str, audience: &str| {
        let auth = json!([
            { "token": { "secret": secret } },
            provider.jwt(json!({ "audience": audience, "scopes": "scim" })),
            provider.introspection(json!({ "audience": audience, "cache": "0s" })),
            // The same in both tenants, as happens when a file is copied.
            { "client": { "client_id": "entra", "client_secret": "shared-secret" } },
        ]);
        staff.tenant().with(json!({ "auth": auth }))
    };
    let config = Config::default()
        .tenant(Site::TENANT, &tenant(TOKEN, "urn:gateway"))
        .tenant("other", &tenant("their-secret", "urn:other"));
    let first = Site::start(
        config,
        &["--redis", &redis.url(), "--trusted-proxies", "127.0.0.1"],
    );
    let ada = first.read(&first.user("ada")).path();
    let replicas = [first.replica(), first];
    let granted = |tenant: &str| {
        let pairs = [
            ("grant_type", "client_credentials"),
            ("client_id", "entra"),
            ("client_secret", "shared-secret"),
        ];
        access_token(
            post_form(
                &format!("{}/{tenant}/oauth/token", replicas[0].gateway.origin),
                &pairs,
            )
            .send(),
        )
    };
    let good = provider.token("urn:gateway", "scim");
    let opaque = provider.token("urn:gateway?opaque", "scim");
    for token in [
        &good,
        &opaque,
        &granted(Site::TENANT),
        &provider.forge(json!({}), ""),
    ] {
        for replica in &replicas {
            replica.with_token(token).get(&ada).expect(200);
        }
    }
    provider
        .post("/token/revocation", &[("token", &opaque)])
        .expect(200);

    let claims = good.split('.').nth(1).unwrap();
    let refused = [
        ("another tenant's secret", "their-secret".to_owned()),
        ("another tenant's JWT", provider.token("urn:other", "scim")),
        (
            "another tenant's opaque token",
            provider.token("urn:other?opaque", "scim"),
        ),
        ("from another tenant's token endpoint", granted("other")),
        (
            "expired",
            provider.forge(json!({ "exp": seconds_from_now(-120) }), ""),
        ),
        ("no expiry", provider.forge(json!({ "exp": null }), "")),
        (
            "not yet valid",
            provider.forge(json!({ "nbf": seconds_from_now(600) }), ""),
        ),
        ("no audience", provider.forge(json!({ "aud": null }), "")),
        ("no issuer", provider.forge(json!({ "iss": null }), "")),
        (
            "a wrong issuer",
            provider.forge(json!({ "iss": other_issuer.0.url }), ""),
        ),
        (
            "another issuer's key",
            other_issuer.forge(json!({ "iss": provider.0.url }), ""),
        ),
        ("a wrong scope", provider.token("urn:gateway", "other")),
        (
            "none",
            format!(
                "{}.{claims}.",
                BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"none"}"#)
            ),
        ),
        (
            "HMAC with the public key",
            provider.forge(json!({}), "&hmac"),
        ),
        ("revoked", opaque),
    ];
    let reads = [
        "/Users",
        &ada,
        "/Groups",
        "/",
        "/Me",
        "/Schemas",
        "/ResourceTypes",
        "/ServiceProviderConfig",
    ];
    let posts = ["/Users", "/Groups", "/Bulk", "/.search", "/Users/.search"];
    let routes = [
        &reads.map(|path| ("GET", path))[..],
        &posts.map(|path| ("POST", path)),
        &["PUT", "PATCH", "DELETE"].map(|it| (it, &*ada)),
    ]
    .concat();
    let before = staff.dump_all();
    for (at, (kind, token)) in refused.iter().enumerate() {
        for (replica, (method, path)) in replicas
            .iter()
            .flat_map(|replica| routes.iter().map(move |route| (replica, route)))
        {
            // Each token comes from its own address, so that failed attempts are not throttled.
            let request = replica
                .with_token(token)
                .request(method, path)
                .header("x-forwarded-for", &format!("192.0.2.{at}"));
            assert_eq!(
                request.json(&user("bob", json!({}))).send().status,
                401,
                "{kind}: {method} {path}"
            );
        }
    }
    assert_eq!(staff.dump_all(), before);
}
