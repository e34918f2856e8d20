//! `check` warns of token issuers that are reached without TLS. It contacts none of them.

use crate::support::{Config, Json, Staff, TOKEN, assert_mentions, json};

/// Each kind of credential that fetches from `url`, with the key that holds it.
fn credentials(url: &str) -> [(&'static str, Json); 5] {
    let directory = "0b1e2c3d-0000-4000-8000-00000000abcd";
    let federation = json!({ "issuer": url, "subject": "s", "audience": "a" });
    [
        (
            "issuer",
            json!({ "jwt": { "issuer": url, "audience": "a" } }),
        ),
        (
            "jwks_url",
            json!({ "jwt": { "issuer": "http://only-a-name.invalid", "jwks_url": url, "audience": "a" } }),
        ),
        (
            "authority",
            json!({ "entra": { "directory_id": directory, "authority": url } }),
        ),
        (
            "issuer",
            json!({ "client": { "client_id": "c", "federation": federation, "signing_key": TOKEN } }),
        ),
        (
            "url",
            json!({ "introspection": { "url": url, "client_id": "c", "client_secret": "s", "audience": "a" } }),
        ),
    ]
}

fn check(auth: &[Json]) -> String {
    let staff = Staff::sqlite();
    let tenant = staff.tenant().with(json!({ "auth": auth }));
    Config::default()
        .tenant("acme", &tenant)
        .expect(0, &["check"])
}

#[test]
fn plain_http_to_another_host_is_a_warning() {
    for (key, credential) in credentials("http://issuer.invalid") {
        let warning = format!("warning: `{key}` is plain HTTP");
        assert_mentions(&check(&[credential]), &["acme.yaml", &warning]);
    }
}

#[test]
fn tls_and_loopback_are_not() {
    for url in [
        "https://issuer.invalid",
        "http://localhost",
        "http://127.0.0.1",
        "http://[::1]",
    ] {
        let printed = check(&credentials(url).map(|(_, credential)| credential));
        assert!(!printed.contains("plain HTTP"), "{printed}");
    }
}
