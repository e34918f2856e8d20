//! Rules that depend on an attribute's own definition: its letter case, and how many values it has.

use super::person;
use crate::support::openldap::OpenLdap;
use crate::support::web::WebServer;
use crate::support::{
    Config, ENTERPRISE, Site, Tenant, assert_mentions, ids, json, remove, replace,
};

const ADA: &str = "uid=ada,ou=people,$BASE";

/// A mapping of `userName` and these rules.
fn mapping(rules: &str) -> String {
    format!(
        "{{ version: 1, resources: {{ User: {{ id: entryUUID,
          ldap: {{ base: ou=people, object_classes: inetOrgPerson, rdn: uid }},
          attributes: [{{ scim: userName, backend: uid }}, {{ backend: cn, constant: x }},
          {{ backend: sn, constant: x }}, {rules}] }} }} }}"
    )
}

fn serve(server: &OpenLdap, rules: &str) -> Site {
    server.tenant(&mapping(rules)).uncached().serve()
}

#[test]
fn values_ignore_case_if_the_attribute_does() {
    let server = OpenLdap::private();
    server.apply(&person("ada"));
    server.set(ADA, "carLicense", &["LOCKED"]);
    server.set(ADA, "businessCategory", &["ADM"]);
    // This one is compared exactly.
    server.set(ADA, "labeledURI", &["TEMP"]);
    let site = serve(
        &server,
        "{ scim: active, backend: carLicense, values: { locked: false }, otherwise: true },
         { scim: roles, backend: businessCategory, values: { adm: admin } },
         { scim: userType, backend: labeledURI, values: { temp: Temp }, otherwise: Employee }",
    );

    let ada = site.user_named("ada");
    assert_eq!(ada["active"], false);
    assert_eq!(ada.values("roles"), ["admin"]);
    assert_eq!(ada["userType"], "Employee");
    for filter in [
        r#"active eq false and roles eq "admin""#,
        r#"userType eq "Employee""#,
    ] {
        assert_eq!(site.find("/Users", filter), ids(&[&ada]), "{filter}");
    }
    assert_eq!(site.find("/Users", "active eq true"), ids(&[]));

    site.change(&ada, &[replace("active", true)]);
    assert_eq!(server.entry("(uid=ada)").get("carLicense"), None);
}

const SPLIT: &str = r#"{ scim: "enterprise:division", backend: ou,
    write: 'Split([enterprise:division], "/")', read: 'Join("/", [ou])' }"#;

/// Creates a user with a division and changes it. `stored` gives the field's items, in order.
fn assert_writes_all_items(site: &Site, stored: impl Fn() -> Vec<String>) {
    let path = format!("{ENTERPRISE}:division");
    let ada = site.user_with("ada", json!({ ENTERPRISE: { "division": "North/Retail" } }));
    assert_eq!(stored(), ["North", "Retail"]);
    assert_eq!(ada[ENTERPRISE]["division"], "North/Retail");
    let filter = format!(r#"{path} eq "north/retail""#);
    assert_eq!(site.find("/Users", &filter), ids(&[&ada]));

    site.change(&ada, &[replace(&path, "Retail//South/Retail/North")]);
    assert_eq!(stored(), ["Retail", "South", "North"]);
    site.change(&ada, &[replace(&path, "East")]);
    assert_eq!(stored(), ["East"]);
    site.change(&ada, &[remove(&path)]);
    assert_eq!(stored(), [""; 0]);
}

#[test]
fn an_attribute_gets_all_items_of_a_list() {
    let server = OpenLdap::private();
    assert_writes_all_items(&serve(&server, SPLIT), || {
        let entry = server.entry("(uid=ada)");
        let values = entry.bytes("ou").map(String::from_utf8_lossy);
        values.map(String::from).collect()
    });
}

#[test]
fn an_api_gets_all_items_of_a_list_too() {
    let server = WebServer::json_server();
    let mapping = format!(
        "{{ version: 1, resources: {{ User: {{ id: id, http: {{ path: /users }},
          attributes: [{{ scim: userName, backend: login }}, {SPLIT}] }} }} }}"
    );
    assert_writes_all_items(&server.tenant(&mapping, json!({})).serve(), || {
        let items = server.get("/users")[0]["ou"].clone();
        let items: Option<Vec<String>> = serde_json::from_value(items).unwrap();
        items.unwrap_or_default()
    });
}

#[test]
fn a_list_for_a_field_of_one_value_is_reported() {
    let server = OpenLdap::private();
    let site = serve(
        &server,
        "{ backend: mail, write: '[emails.value]' }, { backend: displayName, write: '[emails.value]' }",
    );
    let emails = json!([{ "value": "a@example.com" }, { "value": "b@example.com" }]);
    site.user_with("ada", json!({ "emails": emails }));
    let entry = server.entry("(uid=ada)");
    assert_eq!(entry.all("mail"), ["a@example.com", "b@example.com"]);
    assert_eq!(entry.text("displayName"), "a@example.com");
    let problem = ["`displayName` holds one value"];
    assert_mentions(&site.config.expect(0, &["check", "--live"]), &problem);

    let check = |tenant: &Tenant, code| {
        let config = Config::default().tenant("acme", tenant);
        config.expect(code, &["check", "--live"])
    };
    let split = r#"{ backend: displayName, write: 'Split([title], ",")' }"#;
    assert_mentions(&check(&server.tenant(&mapping(split)), 1), &problem);

    for (write, code, problem) in [
        (
            r#"Coalesce(Split([title], ","), "x")"#,
            1,
            "takes one value",
        ),
        ("[emails.value]", 0, "only the first value"),
    ] {
        let named = mapping(&format!("{{ backend: l, write: '{write}' }}"));
        let tenant = server.tenant(&named.replace("rdn: uid", "rdn: l"));
        assert_mentions(&check(&tenant, code), &[problem]);
    }
}
