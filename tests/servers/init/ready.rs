//! `init` recognises the applications that have a ready mapping. The tests of each application check
//! that on its real tables; these use only the columns that the mappings name.

use super::{init, init_answering, init_for};
use crate::support::{Config, Engine, assert_mentions};

const DJANGO: &str = "
CREATE TABLE auth_user (id $KEY, username VARCHAR(150) NOT NULL UNIQUE, password VARCHAR(128), first_name VARCHAR(150),
    last_name VARCHAR(150), email VARCHAR(254), is_active BOOLEAN, is_staff BOOLEAN, is_superuser BOOLEAN, date_joined $TIMESTAMP);
CREATE TABLE auth_group (id $KEY, name VARCHAR(150) NOT NULL UNIQUE);
CREATE TABLE auth_user_groups (user_id INTEGER, group_id INTEGER);
CREATE TABLE auth_user_user_permissions (user_id INTEGER, permission_id INTEGER);
CREATE TABLE auth_group_permissions (group_id INTEGER, permission_id INTEGER);";

/// Its only user is named after the prefix.
fn wordpress(prefix: &str) -> String {
    format!(
        "CREATE TABLE {prefix}users (ID $KEY, user_login VARCHAR(60), user_pass VARCHAR(255), user_nicename VARCHAR(50),
             user_email VARCHAR(100), user_registered DATETIME, user_activation_key VARCHAR(255), user_status INTEGER,
             display_name VARCHAR(250));
         CREATE TABLE {prefix}usermeta (umeta_id $KEY, user_id INTEGER, meta_key VARCHAR(255), meta_value TEXT);
         CREATE TABLE {prefix}options (option_name VARCHAR(191), option_value TEXT);
         INSERT INTO {prefix}users (user_login, user_pass) VALUES ('{prefix}owner', 'x');"
    )
}

#[test]
fn a_ready_mapping_is_used_and_says_what_stays_open() {
    for engine in super::ENGINES {
        let database = engine.database(DJANGO);
        let drafted = init_for(&database);
        let config = &drafted.site.config;
        assert_mentions(&config.read("tenants/acme.yaml"), &["mapping: django\n"]);
        assert!(!config.path().join("mappings").exists());
        assert_mentions(&drafted.output, &["What stays open"]);
        super::provision(&drafted, true);
    }
}

#[test]
fn any_prefix_is_found() {
    for (prefix, setting) in [
        ("wp_", None),
        ("x7_Blog", Some("x7_Blog")),
        ("", Some("''")),
    ] {
        let database = Engine::MariaDb.database(&wordpress(prefix));
        let drafted = init_for(&database);
        let tenant = drafted.site.config.read("tenants/acme.yaml");
        assert_mentions(&tenant, &["mapping: wordpress\n"]);
        let written = tenant
            .lines()
            .find_map(|line| line.trim().strip_prefix("table_prefix: "));
        assert_eq!(written, setting);
        drafted.scim.user_named(&format!("{prefix}owner"));
    }
}

#[test]
fn of_several_installations_the_operator_chooses() {
    let database = Engine::MariaDb.database(&(wordpress("shop_") + &wordpress("wp_")));
    let config = Config::default();
    assert_mentions(
        &config.expect(1, &["init", "acme", "--backend", &database.url]),
        &[
            "--users-table",
            "shop_users (wordpress)",
            "wp_users (wordpress)",
        ],
    );
    assert_eq!(config.path().read_dir().unwrap().count(), 0);

    let drafted = init(&["--backend", &database.url, "--users-table", "shop_users"]);
    assert_mentions(
        &drafted.site.config.read("tenants/acme.yaml"),
        &["table_prefix: shop_"],
    );
    init_answering(&database, &["2"])
        .scim
        .user_named("wp_owner");
}

#[test]
fn a_near_miss_is_said_and_not_used() {
    for (schema, engine, missing) in [
        (
            DJANGO.replace("is_staff BOOLEAN, ", ""),
            Engine::Sqlite,
            "is_staff",
        ),
        (
            DJANGO.replace("auth_group_permissions", "other"),
            Engine::Postgres,
            "auth_group_permissions",
        ),
        (
            wordpress("wp_").replace("user_activation_key", "other"),
            Engine::MariaDb,
            "user_activation_key",
        ),
    ] {
        let database = engine.database(&schema);
        let drafted = init_for(&database);
        let near_miss = drafted.output.lines().next().unwrap();
        assert_mentions(near_miss, &["that ready mapping is not used", missing]);
        assert_mentions(&drafted.mapping(), &["Drafted by"]);
    }
}

#[test]
fn tables_outside_the_search_path_are_a_near_miss() {
    let database = Engine::Postgres.database(&format!(
        "CREATE SCHEMA app; SET search_path = app; {DJANGO}"
    ));
    let drafted = init_for(&database);
    assert_mentions(
        &drafted.output,
        &[
            "`app.auth_user` looks like a table of django",
            "search_path",
        ],
    );
    super::provision(&drafted, true);
}

#[test]
fn an_ordinary_schema_resembles_no_application() {
    let database = Engine::Sqlite.database(super::SHOP);
    assert!(!init_for(&database).output.contains("ready mapping"));
}

#[test]
fn a_draft_can_be_had_all_the_same() {
    let database = Engine::Sqlite.database(DJANGO);
    let drafted = init(&["--backend", &database.url, "--draft"]);
    assert_mentions(&drafted.output, &["fits the ready mapping `django`"]);
    assert_mentions(&drafted.mapping(), &["table: auth_user"]);
    super::provision(&drafted, true);
}
