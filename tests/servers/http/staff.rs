//! An API that replaces whole records under names that the client chooses, for several test files.

use crate::support::http_relay::HttpRelay;
use crate::support::web::WebServer;
use crate::support::{Json, Site, Tenant, json, merged};

const SHAPES: &str = include_str!("../../../docs/http-shapes.md");

/// The first YAML example under a heading of the manual's page on API shapes.
pub fn example(heading: &str) -> &'static str {
    let (_, section) = SHAPES.split_once(&format!("## {heading}")).unwrap();
    let (_, rest) = section.split_once("```yaml\n").unwrap();
    rest.split("```").next().unwrap()
}

pub struct StaffApi {
    pub server: WebServer,
    pub relay: HttpRelay,
}

impl StaffApi {
    pub fn with(quirks: &[&str]) -> Self {
        let server = WebServer::node(include_str!("../../fixtures/staff_api.js"), quirks);
        let relay = HttpRelay::to(&server.url);
        Self { server, relay }
    }

    pub fn tenant(&self, mapping: &str) -> Tenant {
        let settings = json!({ "url": self.relay.url });
        self.server.tenant(mapping, settings).uncached()
    }

    /// Serves `userName` and these rules. `http` is added to a section that sends whole records.
    pub fn serve(&self, http: Json, rules: &[Json]) -> Site {
        let http = merged(
            json!({ "path": "/staff", "update": "PUT /staff/{id}", "renames": true }),
            http,
        );
        let mut attributes = vec![json!({ "scim": "userName", "backend": "handle" })];
        attributes.extend_from_slice(rules);
        let users =
            json!({ "http": http, "id": "handle", "unmapped": "keep", "attributes": attributes });
        let mapping = json!({ "version": 1, "resources": { "User": users } });
        self.tenant(&mapping.to_string()).serve()
    }

    pub fn add(&self, record: Json) {
        let request = self.server.request("POST", "/staff", Some(&record));
        request.send().expect(201);
    }

    pub fn record(&self, name: &str) -> Json {
        self.server.get(&format!("/staff/{name}"))
    }
}
