//! The tenant's own token endpoint.

use super::{Provider, access_token, basic, post_form, serve, status_of};
use crate::support::{Json, Reply, Site, json, merged, user, wait_until};

const GRANT: (&str, &str) = ("grant_type", "client_credentials");
const KEYS: [&str; 2] = [
    "the-first-signing-key-0123456789abcdef",
    "the-second-signing-key-0123456789abcdef",
];

/// Posts a form to the token endpoint, with `ID:SECRET` in a Basic header if one is given.
fn request_token(site: &Site, credentials: Option<&str>, pairs: &[(&str, &str)]) -> Reply {
    let url = format!("{}/{}/oauth/token", site.gateway.origin, Site::TENANT);
    let mut request = post_form(&url, pairs);
    if let Some(credentials) = credentials {
        request = request.header("authorization", &basic(credentials));
    }
    request.send()
}

fn client(settings: Json) -> Json {
    json!([
        { "client": merged(json!({ "client_id": "entra", "client_secret": "s+cr:t" }), settings) },
    ])
}

#[test]
fn the_secret_may_come_by_basic_in_the_form_or_both() {
    let (_staff, site) = serve(client(json!({})));
    let replica = site.replica();
    let in_form = [
        GRANT,
        ("client_id", "entra"),
        ("client_secret", "s+cr:t"),
        ("scope", "anything"),
    ];
    for (header, pairs) in [
        (Some("entra:s+cr:t"), &[GRANT][..]),
        (Some("entra:s%2Bcr%3At"), &[GRANT]),
        (None, &in_form),
        (Some("entra:s+cr:t"), &in_form),
    ] {
        let reply = request_token(&site, header, pairs);
        assert_eq!(
            (reply.header("cache-control"), &reply.json()["expires_in"]),
            ("no-store", &json!(3600))
        );
        assert_eq!(status_of(&replica, &access_token(reply)), 200);
    }
    for (header, pairs) in [
        (None, &in_form[..2]),
        (Some("entra:wrong"), &in_form),
        (Some("other:s+cr:t"), &[GRANT]),
    ] {
        assert_eq!(
            request_token(&site, header, pairs).expect(401).json()["error"],
            "invalid_client"
        );
    }
    assert_eq!(
        request_token(&site, Some("entra:s+cr:t"), &[("grant_type", "password")])
            .expect(400)
            .json()["error"],
        "unsupported_grant_type"
    );
    assert_eq!(status_of(&site, "s+cr:t"), 401);
}

#[test]
fn a_token_has_its_clients_access_and_lifetime() {
    let (_staff, reader) = serve(client(json!({ "access": "read" })));
    let token = access_token(request_token(&reader, Some("entra:s+cr:t"), &[GRANT]));
    reader
        .with_token(&token)
        .post("/Users", &user("ada", json!({})))
        .error(403);
    let (_other, short_lived) = serve(client(json!({ "lifetime": "1s" })));
    let token = access_token(request_token(&short_lived, Some("entra:s+cr:t"), &[GRANT]));
    wait_until("the token to expire", || {
        status_of(&short_lived, &token) == 401
    });
}

#[test]
fn keys_and_secrets_rotate_while_replicas_disagree_by_one_step() {
    let steps = [
        json!({ "client_secret": ["old"], "signing_key": [KEYS[0]] }),
        json!({ "client_secret": ["old", "new"], "signing_key": KEYS }),
        json!({ "client_secret": ["old", "new"], "signing_key": [KEYS[1], KEYS[0]] }),
        json!({ "client_secret": ["new"], "signing_key": [KEYS[1]] }),
    ]
    .map(|settings| serve(client(settings)));
    let secrets = ["entra:old", "entra:old", "entra:new", "entra:new"];
    let tokens = [0, 1, 2, 3]
        .map(|step| access_token(request_token(&steps[step].1, Some(secrets[step]), &[GRANT])));
    for step in 0..3 {
        assert_eq!(
            [
                status_of(&steps[step].1, &tokens[step + 1]),
                status_of(&steps[step + 1].1, &tokens[step])
            ],
            [200; 2]
        );
    }
    assert_eq!(status_of(&steps[3].1, &tokens[0]), 401);
    request_token(&steps[3].1, Some("entra:old"), &[GRANT]).expect(401);
}

#[test]
fn a_federated_assertion_takes_the_place_of_a_secret() {
    let mut provider = Provider::start();
    let federation = json!({
        "issuer": provider.0.url,
        "subject": "sync-fabric",
        "audience": ["api://app", "urn:gateway"],
    });
    let auth =
        client(json!({ "client_secret": [], "federation": federation, "signing_key": KEYS[0] }));
    let (_staff, site) = serve(auth);
    let present = |site: &Site, assertion: &str| {
        let kind = (
            "client_assertion_type",
            "urn:ietf:params:oauth:client-assertion-type:jwt-bearer",
        );
        request_token(
            site,
            None,
            &[
                GRANT,
                ("client_id", "entra"),
                kind,
                ("client_assertion", assertion),
            ],
        )
    };
    let good = provider.forge(json!({ "sub": "sync-fabric" }), "");
    assert_eq!(status_of(&site, &access_token(present(&site, &good))), 200);
    assert_eq!(status_of(&site, &good), 401);
    for changes in [
        json!({ "sub": "someone" }),
        json!({ "sub": "sync-fabric", "aud": "api://other" }),
    ] {
        present(&site, &provider.forge(changes, "")).expect(401);
    }
    provider.0.stop();
    assert_eq!(
        present(&site.replica(), &good).expect(503).json()["error"],
        "temporarily_unavailable"
    );
}
