//! Requests that are refused, and odd ones that are not.

use crate::support::client::Request;
use crate::support::{Json, add, json, message, remove, replace, user};
use crate::{served, served_with};

#[test]
fn each_scim_type_is_given_where_the_rfc_puts_it() {
    let (staff, site) = served_with(json!({ "limits": { "scan": 2 } }));
    let [ada, ..] = ["ada", "bob", "cy"].map(|name| site.user(name));
    let before = staff.dump_all();
    let filter = |filter: &str| site.query("/Users", &[("filter", filter)]);
    let patch = |operation: Json| site.patch(&ada.path(), &[operation]);
    let scim_1 = json!({ "schemas": ["urn:scim:schemas:core:1.0"], "userName": "old" });
    for (reply, status, scim_type) in [
        (filter("userName is ada"), 400, "invalidFilter"),
        (filter("active gt true"), 400, "invalidFilter"),
        (filter(""), 400, "invalidFilter"),
        (filter(r#"meta.version co "x""#), 400, "tooMany"),
        (
            site.post("/Users", &user("ADA", json!({}))),
            409,
            "uniqueness",
        ),
        (patch(replace("id", "other")), 400, "mutability"),
        (
            patch(add("groups", json!([{ "value": "g-1" }]))),
            400,
            "mutability",
        ),
        (patch(remove("userName")), 400, "mutability"),
        (
            patch(json!({ "op": "move", "path": "title" })),
            400,
            "invalidSyntax",
        ),
        (site.patch(&ada.path(), &[]), 400, "invalidSyntax"),
        (patch(replace("emails[type eq", "x")), 400, "invalidPath"),
        (patch(replace("name.nickname", "x")), 400, "invalidPath"),
        (patch(json!({ "op": "remove" })), 400, "noTarget"),
        (
            patch(replace(r#"phoneNumbers[value eq "9"].type"#, "work")),
            400,
            "noTarget",
        ),
        (
            site.put(&ada.path(), &json!({ "title": "Nameless" })),
            400,
            "invalidValue",
        ),
        (site.post("/Users", &scim_1), 400, "invalidVers"),
        (
            Request::to("GET", &(site.url.replace("/v2", "/v1") + "/Users")).send(),
            400,
            "invalidVers",
        ),
        (filter(r#"password eq "guess""#), 403, "sensitive"),
    ] {
        reply.refused(status, scim_type);
    }
    assert_eq!(staff.dump_all(), before);
}

#[test]
fn a_bad_value_is_refused_with_its_attribute_and_the_cause() {
    let (staff, site) = served();
    let primary = |value: &str| json!({ "value": value, "primary": true });
    for (attributes, name, cause) in [
        (json!({ "userName": null }), "userName", "required"),
        (json!({ "userName": 7 }), "userName", "string"),
        (json!({ "title": ["a", "b"] }), "title", "single"),
        (json!({ "title": "a\u{0}b" }), "title", "NUL"),
        (json!({ "title": "x".repeat(31) }), "title", "30"),
        (json!({ "active": "maybe" }), "active", "true or false"),
        (json!({ "name": "Ada King" }), "name", "object"),
        (
            json!({ "name": { "givenName": true } }),
            "name.givenName",
            "string",
        ),
        (
            json!({ "phoneNumbers": [{ "value": "5".repeat(21) }] }),
            "phoneNumbers",
            "20",
        ),
        (
            json!({ "emails": [primary("a@example.com"), primary("b@example.com")] }),
            "emails",
            "primary",
        ),
    ] {
        site.post("/Users", &user("ada", attributes))
            .refused(400, "invalidValue")
            .mentioning(name)
            .mentioning(cause);
    }
    assert!(staff.dump_all().is_empty());
}

#[test]
fn a_body_that_is_no_json_object_is_invalid_syntax() {
    let (_staff, site) = served();
    let deep = format!(r#"{{"userName":{}"#, "[".repeat(100_000));
    for body in [
        &b""[..],
        b"{\"userName\":",
        b"[]",
        b"null",
        b"{} {}",
        b"{\"userName\":\"\xff\"}",
        deep.as_bytes(),
    ] {
        for path in ["/Users", "/Users/.search", "/Bulk"] {
            site.request("POST", path)
                .body(body)
                .send()
                .refused(400, "invalidSyntax");
        }
    }
}

#[test]
fn a_filter_on_an_unknown_attribute_is_refused_with_a_hint() {
    let (_staff, site) = served();
    site.query("/Users", &[("filter", r#"usrName eq "ada""#)])
        .refused(400, "invalidFilter")
        .mentioning("`userName`");
}

#[test]
fn filters_and_patches_are_served_up_to_their_limits_and_refused_beyond() {
    let (_staff, site) = served();
    let ada = site.user("ada");
    let search = |filter: String| {
        site.post(
            "/Users/.search",
            &message("SearchRequest", json!({ "filter": filter })),
        )
    };
    let nested = |depth| format!("{}userName pr{}", "not (".repeat(depth), ")".repeat(depth));
    let chained = |terms| vec![r#"userName co "d""#; terms].join(" or ");
    for (within, beyond, limit) in [
        (nested(32), nested(50_000), "32"),
        (chained(500), chained(501), "500"),
    ] {
        assert_eq!(search(within).page().total, 1);
        search(beyond)
            .refused(400, "invalidFilter")
            .mentioning(limit);
    }
    site.patch(&ada.path(), &vec![replace("title", "Clerk"); 10_000])
        .expect(200);
    site.patch(&ada.path(), &vec![replace("title", "Clerk"); 10_001])
        .error(413)
        .mentioning("10000");
}

#[test]
fn a_body_past_the_limit_is_413() {
    let (staff, site) = served_with(json!({ "limits": { "body": "4KiB" } }));
    let padded = |size: usize| format!("{:size$}", user("ada", json!({})).to_string());
    site.request("POST", "/Users")
        .body(padded(4097))
        .send()
        .error(413)
        .mentioning("4096");
    assert!(staff.logins().is_empty());
    site.request("POST", "/Users")
        .body(padded(4096))
        .send()
        .expect(201);
}

#[test]
fn failures_of_routing_are_scim_errors_too() {
    let (_staff, site) = served();
    for path in [
        "/Printers",
        "/Users/u-1/title",
        "/Users/%FF",
        "/Schemas/urn:none",
        "/ResourceTypes/Printer",
    ] {
        site.get(path).error(404);
    }
    Request::to("GET", &format!("{}/", site.gateway.origin))
        .send()
        .error(404);
    for (method, path, allowed) in [
        ("DELETE", "/Users", "POST"),
        ("POST", "/Users/u-1", "PATCH"),
        ("GET", "/Bulk", "POST"),
        ("PUT", "/ServiceProviderConfig", "GET"),
        ("POST", "/Schemas", "GET"),
    ] {
        let reply = site
            .request(method, path)
            .json(&json!({}))
            .send()
            .error(405);
        assert!(reply.header("allow").contains(allowed), "{reply:?}");
    }
    site.request("POST", "/Users")
        .body("<user/>")
        .header("content-type", "application/xml")
        .send()
        .error(415);
}

#[test]
fn harmless_oddities_of_bodies_and_urls_are_accepted() {
    let (staff, site) = served();
    let post = |path: &str, name: &str| site.request("POST", path).json(&user(name, json!({})));
    for request in [
        site.request("POST", "/Users")
            .body(format!("\u{FEFF}{}", user("a", json!({})))),
        post("/Users", "b").header("content-type", "application/scim+json; charset=UTF-8"),
        post("/Users", "c")
            .header("content-type", "application/json")
            .header("accept", "application/json"),
        post("/Users/", "d"),
        post("/users", "e"),
        post("/Users?aadOptscim062020", "f"),
    ] {
        assert!(
            request
                .send()
                .expect(201)
                .header("location")
                .starts_with(&format!("{}/Users/u-", site.url))
        );
    }
    assert_eq!(staff.logins(), ["a", "b", "c", "d", "e", "f"]);
    assert_eq!(site.get("/users/u-1/").expect(200).json()["userName"], "a");
}
