//! Tokens of a real OAuth server, and of the gateway's own token endpoint.

mod endpoint;
mod issued;
mod national_clouds;
mod refused;

use crate::support::client::Request;
use crate::support::issuer::seconds_from_now;
use crate::support::web::WebServer;
use crate::support::{Json, Reply, Site, Staff, json, merged, without_nulls};

struct Provider(WebServer);

fn form(pairs: &[(&str, &str)]) -> String {
    form_urlencoded::Serializer::new(String::new())
        .extend_pairs(pairs)
        .finish()
}

fn post_form(url: &str, pairs: &[(&str, &str)]) -> Request {
    Request::to("POST", url)
        .body(form(pairs))
        .header("content-type", "application/x-www-form-urlencoded")
}

fn basic(pair: &str) -> String {
    format!(
        "Basic {}",
        base64::Engine::encode(&base64::prelude::BASE64_STANDARD, pair)
    )
}

#[track_caller]
fn access_token(reply: Reply) -> String {
    reply.expect(200).json()["access_token"]
        .as_str()
        .unwrap()
        .to_owned()
}

fn serve(auth: Json) -> (Staff, Site) {
    let staff = Staff::sqlite();
    let site = staff.tenant().with(json!({ "auth": auth })).serve();
    (staff, site)
}

fn status_of(site: &Site, token: &str) -> u16 {
    site.with_token(token).get("/Users").status
}

impl Provider {
    fn start() -> Self {
        Self(WebServer::oidc_provider("3600"))
    }

    fn post(&self, path: &str, pairs: &[(&str, &str)]) -> Reply {
        post_form(&format!("{}{path}", self.0.url), pairs)
            .header("authorization", &basic("c:s%26"))
            .send()
    }

    fn token(&self, resource: &str, scope: &str) -> String {
        access_token(self.post(
            "/token",
            &[
                ("grant_type", "client_credentials"),
                ("resource", resource),
                ("scope", scope),
            ],
        ))
    }

    /// Has the provider sign the claims of a valid token, with `changes` applied. A null removes a
    /// claim.
    fn forge(&self, changes: Json, options: &str) -> String {
        let valid = json!({
            "iss": self.0.url,
            "aud": "urn:gateway",
            "scope": "scim",
            "exp": seconds_from_now(3600),
        });
        let claims = without_nulls(merged(valid, changes)).to_string();
        let path = format!("/forge?{}{options}", form(&[("claims", &claims)]));
        self.0.request("GET", &path, None).send().expect(200).text
    }

    fn jwt(&self, settings: Json) -> Json {
        json!({
            "jwt": merged(json!({ "issuer": self.0.url, "audience": "urn:gateway" }), settings),
        })
    }

    fn introspection(&self, settings: Json) -> Json {
        let url = format!("{}/token/introspection", self.0.url);
        json!({
            "introspection": merged(json!({ "url": url, "client_id": "c", "client_secret": "s&", "audience": "urn:gateway" }), settings),
        })
    }
}
