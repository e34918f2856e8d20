//! `/ServiceProviderConfig`, `/ResourceTypes` and `/Schemas` (RFC 7644 §4).

use crate::support::{ENTERPRISE, GROUP, Json, Resource, Staff, USER, json};
use crate::{served, served_with};

#[test]
fn the_configuration_states_the_tenants_own_limits() {
    let (_staff, site) = served_with(json!({ "limits": { "page": 250 } }));
    let config = site.get("/ServiceProviderConfig").expect(200).resource();
    for feature in ["patch", "bulk", "filter", "sort", "etag", "changePassword"] {
        assert_eq!(config[feature]["supported"], true, "{feature}");
    }
    assert_eq!(
        [
            config.at("filter/maxResults"),
            config.at("pagination/maxPageSize")
        ],
        [250, 250]
    );
    assert_eq!(
        [
            config.at("pagination/cursor"),
            config.at("pagination/index")
        ],
        [true, true]
    );
    assert_eq!(
        config.text("authenticationSchemes/0/type"),
        "oauthbearertoken"
    );
}

#[test]
fn change_password_is_advertised_only_where_one_is_mapped() {
    let staff = Staff::sqlite();
    let rules: Vec<&str> = Staff::MAPPING
        .lines()
        .filter(|line| !line.contains("password"))
        .collect();
    let site = staff.0.tenant(&rules.join("\n")).serve();
    assert_eq!(
        site.get("/ServiceProviderConfig").json()["changePassword"]["supported"],
        false
    );
    site.user_with("ada", json!({ "password": "Placeholder-9x!" }));
    assert_eq!(staff.row("SELECT secret FROM person"), "NULL");
}

#[test]
fn each_listed_document_is_served_at_its_location() {
    let (_staff, site) = served();
    for (endpoint, listed) in [
        ("/ResourceTypes", &["User", "Group"][..]),
        ("/Schemas", &[USER, ENTERPRISE, GROUP]),
    ] {
        let page = site.list(endpoint, &[]);
        assert_eq!(page.texts("id"), listed);
        for document in &page.resources {
            assert_eq!(site.read(document), *document);
        }
        // A filter that was ignored would pass for one that matched.
        site.query(endpoint, &[("filter", r#"id eq "x""#)])
            .error(403);
    }
    let extensions = site.get("/ResourceTypes/User").json()["schemaExtensions"].clone();
    assert_eq!(
        extensions,
        json!([{ "schema": ENTERPRISE, "required": false }])
    );
}

fn named(attributes: &Json, name: &str) -> Resource {
    Resource(
        attributes
            .as_array()
            .unwrap()
            .iter()
            .find(|attribute| attribute["name"] == name)
            .unwrap()
            .clone(),
    )
}

#[test]
fn schemas_list_just_what_the_mapping_holds() {
    let (_staff, site) = served();
    let reply = site.get(&format!("/Schemas/{USER}")).expect(200);
    assert!(
        !reply.text.contains("null"),
        "Entra cannot read a null in a schema"
    );
    let schema = reply.resource();
    assert_eq!(
        schema.elements(
            "attributes",
            &["name", "required", "mutability", "returned", "uniqueness"]
        ),
        [
            "active|false|readWrite|default|none",
            "displayName|false|readWrite|default|none",
            "emails|false|readWrite|default|none",
            "groups|false|readOnly|default|none",
            "name|false|readWrite|default|none",
            "password|false|writeOnly|never|none",
            "phoneNumbers|false|readWrite|default|none",
            "title|false|readWrite|default|none",
            "userName|true|readWrite|default|server",
        ]
    );
    assert_eq!(
        named(&schema["attributes"], "name").elements("subAttributes", &["name"]),
        ["familyName", "givenName"]
    );
    let types = |name| {
        named(&named(&schema["attributes"], name)["subAttributes"], "type")["canonicalValues"]
            .clone()
    };
    assert_eq!(
        [types("emails"), types("phoneNumbers")],
        [json!(["work"]), json!(["work", "mobile"])]
    );
}
