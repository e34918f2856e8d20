//! One mapping for installations whose tables have different prefixes.

use crate::support::{Config, Database, Engine, Site, Tenant, assert_mentions, json};

const MAPPING: &str = r#"
version: 1
table_prefix: app_
resources:
  User:
    sql: { table: "${table_prefix}users" }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { backend: origin, constant: "${table_prefix}scim" }
"#;

fn installations() -> Database {
    let tables = ["app_", "other_", ""].map(|prefix| {
        format!("CREATE TABLE {prefix}users (id $KEY, login VARCHAR(40), origin VARCHAR(40));")
    });
    Engine::Sqlite.database(&tables.concat())
}

fn with_prefix(database: &Database, mapping: &str, prefix: &str) -> Tenant {
    let backend = json!({ "sql": { "url": database.url, "table_prefix": prefix } });
    Tenant::new(mapping, backend).with(json!({ "mapping": Site::TENANT }))
}

#[test]
fn tenants_share_a_mapping_and_each_reaches_its_own_tables() {
    let database = installations();
    let config = Config::default()
        .tenant(Site::TENANT, &database.tenant(MAPPING))
        .tenant("other", &with_prefix(&database, MAPPING, "other_"))
        .tenant("bare", &with_prefix(&database, MAPPING, ""));
    let site = Site::start(config, &[]);

    for tenant in [Site::TENANT, "other", "bare"] {
        site.gateway.client(tenant).user_with(tenant, json!({}));
    }
    assert_eq!(
        database.dump(&["app_users", "other_users", "users"]),
        [
            "app_users|1|acme|app_scim",
            "other_users|1|other|other_scim",
            "users|1|bare|scim"
        ]
    );
}

#[test]
fn a_prefix_that_is_malformed_undeclared_or_without_effect_is_refused() {
    let database = installations();
    let undeclared = MAPPING.replace("table_prefix: app_\n", "");
    let fixed = undeclared.replace("${table_prefix}", "app_");
    let cases = [
        (with_prefix(&database, MAPPING, "a b"), "only letters"),
        (
            database.tenant(&MAPPING.replace("app_", "a.b")),
            "only letters",
        ),
        (database.tenant(&undeclared), "declare the default"),
        (with_prefix(&database, &fixed, "other_"), "no effect"),
    ];
    for (tenant, message) in cases {
        let config = Config::default().tenant(Site::TENANT, &tenant);
        assert_mentions(&config.expect(1, &["check"]), &[message]);
    }
}
