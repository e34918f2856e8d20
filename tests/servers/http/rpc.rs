//! The manual's mappings for GraphQL and JSON-RPC, on npm's `graphql` and `json-rpc-2.0`.

use super::staff::example;
use crate::support::web::WebServer;
use crate::support::{Site, add, json, remove, replace, user};

const PROTOCOLS: [(&str, &str); 2] = [("GraphQL", "graphql"), ("JSON-RPC", "rpc")];

fn serve(mapping: &str, endpoint: &str) -> (WebServer, Site) {
    let server = WebServer::node(include_str!("../../fixtures/rpc_api.js"), &[]);
    let settings = json!({ "url": format!("{}/{endpoint}", server.url) });
    let site = server.tenant(mapping, settings).uncached().serve();
    (server, site)
}

#[test]
fn a_user_is_created_listed_changed_and_deleted() {
    for (heading, endpoint) in PROTOCOLS {
        let (server, site) = serve(example(heading), endpoint);
        let ada = site.user_with(
            "ada \"{id}\"",
            json!({ "title": "Clerk", "password": "long enough" }),
        );
        let others = ["bob", "cy", "di", "ed"].map(|name| site.user(name));
        assert_eq!(site.all_by_index("/Users", &[]).len(), 5, "{heading}");

        let role = add("roles", json!([{ "value": "audit" }]));
        site.change(&ada, &[replace("active", false), remove("title"), role]);
        for other in &others {
            site.destroy(other);
        }
        site.get(&others[0].path()).error(404);
        site.get("/Users/not-a-number").error(404);
        let stored = json!({
            "id": 1, "login": "ada \"{id}\"", "title": null, "password": "long enough",
            "enabled": false, "roles": ["audit"],
        });
        assert_eq!(server.get("/users"), json!([stored]), "{heading}");
    }
}

#[test]
fn an_error_inside_a_200_is_an_error() {
    for (heading, endpoint) in PROTOCOLS {
        let (server, site) = serve(example(heading), endpoint);
        let ada = site.user_with("ada", json!({ "password": "long enough" }));

        site.post("/Users", &user("root", json!({})))
            .refused(409, "uniqueness");
        site.patch(&ada.path(), &[replace("password", "short")])
            .refused(400, "invalidValue");
        site.patch(&ada.path(), &[replace("password", "unhashable")])
            .error(503);
        assert_eq!(server.get("/users")[0]["password"], "long enough");
    }
}

#[test]
fn a_query_that_the_api_refuses_is_not_an_empty_result() {
    let mapping =
        example("GraphQL").replace("{ user(id: $id) { id login", "{ user(id: $id) { id logon");
    let (_server, site) = serve(&mapping, "graphql");
    site.get("/Users/1").error(502);
}

#[test]
fn a_value_cannot_leave_its_string_in_a_hand_written_query() {
    let find = r#"      find:
        login:
          request: POST
          body: '{"query": "{ named(login: \"{value}\") { id login } }"}'
          select: data.named
          ignores_case: true
          partial: true
      errors:"#;
    let (_server, site) = serve(
        &example("GraphQL").replace("      errors:", find),
        "graphql",
    );
    let name = r#"a\") { id } #"#;
    let id = site.user(name).id().to_owned();
    assert_eq!(site.user_named(name).id(), id);
}
