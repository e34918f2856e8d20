//! Entra's national clouds. The authority is on loopback, and Microsoft's names are only text in
//! its document and in tokens.

use super::{Provider, serve, status_of};
use crate::support::http_relay::{HttpRelay, respond};
use crate::support::json;

const DIRECTORY: &str = "0b1e2c3d-0000-4000-8000-00000000abcd";
const GLOBAL: &str = "https://sts.windows.net";
const CHINA: &str = "https://sts.chinacloudapi.cn";
const UNKNOWN: &str = "https://sts.example";

#[test]
fn the_issuer_is_the_one_of_entras_that_the_authority_names() {
    let provider = Provider::start();
    let token_of = |cloud: &str| {
        let claims = json!({
            "iss": format!("{cloud}/{DIRECTORY}/"),
            "tid": DIRECTORY,
            "aud": "8adf8e6e-67b2-4cf2-a259-e3dc5476c621",
            "appid": "00000014-0000-0000-c000-000000000000",
        });
        provider.forge(claims, "")
    };
    let tokens = [GLOBAL, CHINA, UNKNOWN].map(token_of);

    for (cloud, statuses) in [
        (GLOBAL, [200, 401, 401]),
        (CHINA, [401, 200, 401]),
        (UNKNOWN, [503, 503, 401]),
    ] {
        let document = json!({
            "issuer": format!("{cloud}/{DIRECTORY}/"),
            "jwks_uri": format!("{}/jwks", provider.0.url),
        });
        let authority = HttpRelay::to(&provider.0.url);
        authority.intercept(move |_| respond(200, "", document.to_string()));
        let entra = json!({ "directory_id": DIRECTORY, "authority": authority.url });
        let (_staff, site) = serve(json!([{ "entra": entra }]));

        let answers = tokens.each_ref().map(|token| status_of(&site, token));
        assert_eq!(answers, statuses, "{cloud}");
    }
}
