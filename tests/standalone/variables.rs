//! One mapping for tenants that differ in a few values.

use crate::support::{Config, Database, Engine, Json, Site, Tenant, assert_mentions, json};

const MAPPING: &str = r#"
version: 1
variables: { domain: null, site: head office }
resources:
  User:
    sql: { table: users }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { backend: mail, write: 'Join("@", [userName], "${var:domain}")' }
      - backend: site
        constant: ${var:site}
      - { backend: link, constant: "/sites/${var:site|url}/${env:HOME}" }
"#;

fn database() -> Database {
    Engine::Sqlite
        .database("CREATE TABLE users (id $KEY, login TEXT, mail TEXT, site TEXT, link TEXT);")
}

fn tenant(database: &Database, mapping: &str, variables: Json) -> Tenant {
    let settings = json!({ "mapping": Site::TENANT, "variables": variables });
    database.tenant(mapping).with(settings)
}

#[test]
fn tenants_share_a_mapping_and_each_gives_its_own_values() {
    let database = database();
    let with_default = json!({ "domain": "a.example" });
    let like_yaml = json!({ "domain": "b.example", "site": "x: y, z/é" });
    let config = Config::default()
        .tenant(Site::TENANT, &tenant(&database, MAPPING, with_default))
        .tenant("other", &tenant(&database, MAPPING, like_yaml));
    config.expect(0, &["check"]);
    let site = Site::start(config, &[]);

    for tenant in [Site::TENANT, "other"] {
        site.gateway.client(tenant).user_with(tenant, json!({}));
    }
    assert_eq!(
        database.dump(&["users"]),
        [
            "users|1|acme|acme@a.example|head office|/sites/head%20office/${env:HOME}",
            "users|2|other|other@b.example|x: y, z/é|/sites/x%3A%20y%2C%20z%2F%C3%A9/${env:HOME}",
        ]
    );
}

#[test]
fn a_variable_that_is_missing_misspelt_or_unsafe_is_refused_with_its_place() {
    let database = database();
    let refuses = |mapping: &str, variables: Json, expected: &[&str]| {
        let config = Config::default().tenant(Site::TENANT, &tenant(&database, mapping, variables));
        assert_mentions(&config.expect(1, &["check"]), expected);
    };

    let in_tenant = "tenants/acme.yaml:";
    refuses(MAPPING, json!({}), &[in_tenant, "needs `domain`"]);
    let misspelt = json!({ "domain": "a", "sight": "b", "sites": "c" });
    refuses(MAPPING, misspelt, &[in_tenant, "did you mean `site`"]);
    for value in ["a\", [password], \"", "a'", "{password}", "a\nb: c", "a\\"] {
        let variables = json!({ "domain": value });
        refuses(MAPPING, variables, &[in_tenant, "only letters"]);
    }

    for (from, to, place, message) in [
        ("var:domain", "var:domian", ":10:", "did you mean `domain`"),
        ("|url", "|uri", ":13:", "${var:NAME|url}"),
        ("${var:site}", "${var:site", ":12:", "closing"),
        ("head office", "'${env:HOME}'", ":3:", "only letters"),
    ] {
        let place = format!("mappings/acme.yaml{place}");
        let mapping = MAPPING.replace(from, to);
        refuses(&mapping, json!({ "domain": "a" }), &[&place, message]);
    }
}
