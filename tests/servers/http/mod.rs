//! REST and SOAP APIs: json-server, Glewlwyd, and a service on spyne.

mod glewlwyd;
mod ignored_writes;
mod interruptions;
mod json_server;
mod keys;
mod large_group;
mod leavers;
mod member_calls;
mod named_members;
mod not_found;
mod paging;
mod quirks;
mod renames;
mod requests;
mod reserved_keys;
mod responses;
mod rpc;
mod secrets;
mod sign_in;
mod sign_in_steps;
mod soap;
mod staff;
mod templates;

use crate::support::http_relay::{HttpRelay, RecordedRequest};
use crate::support::web::WebServer;
use crate::support::{Json, Site, json, merged};

/// json-server behind a relay.
struct Relayed {
    server: WebServer,
    relay: HttpRelay,
}

impl Relayed {
    fn new() -> Self {
        let server = WebServer::json_server();
        Self {
            relay: HttpRelay::to(&server.url),
            server,
        }
    }

    /// Starts a gateway that maps a few fields of users. `http` is added to the mapping's `http`
    /// section.
    fn serve(&self, http: Json) -> Site {
        self.serve_with(http, json!({}))
    }

    fn serve_with(&self, http: Json, settings: Json) -> Site {
        let rules = json!([
            { "scim": "userName", "backend": "login" },
            { "scim": "title", "backend": "title" },
            { "scim": "name.givenName", "backend": "name.first" },
            { "scim": "active", "backend": "enabled" },
            { "scim": "password", "backend": "password" },
        ]);
        let users = json!({
            "http": merged(json!({ "path": "/users" }), http),
            "id": "id",
            "attributes": rules,
        });
        let mapping = json!({ "version": 1, "resources": { "User": users } }).to_string();
        self.server
            .tenant(&mapping, merged(json!({ "url": self.relay.url }), settings))
            .uncached()
            .serve()
    }

    fn users(&self) -> Json {
        self.server.get("/users")
    }
}

/// Returns the request lines of all requests but GETs.
fn writes(requests: &[RecordedRequest]) -> Vec<&str> {
    requests
        .iter()
        .map(|request| request.line.as_str())
        .filter(|line| !line.starts_with("GET"))
        .collect()
}

/// Returns a JSON string, unless it is absent or empty.
fn text(value: &Json) -> Option<String> {
    value
        .as_str()
        .filter(|text| !text.is_empty())
        .map(str::to_owned)
}

fn items(value: &Json) -> Vec<Json> {
    value.as_array().cloned().unwrap_or_default()
}
