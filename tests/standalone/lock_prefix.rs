//! `lock_prefix`, which disables an account by a prefix on its password hash.

use crate::support::{Database, Engine, Site, json, patch_of, replace};

const MAPPING: &str = "
version: 1
resources:
  User:
    sql: { table: account }
    id: id
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, backend: title }
      - { scim: active, backend: hash, lock_prefix: '!' }
";

fn serve() -> (Database, Site) {
    let database = Engine::Sqlite.database(
        "CREATE TABLE account (id INTEGER PRIMARY KEY AUTOINCREMENT, login TEXT, title TEXT, hash TEXT);
         INSERT INTO account (login, hash) VALUES ('ada', 'h4sh!of-ada'), ('bob', '!!h4sh'), ('cy', NULL);",
    );
    let site = database.tenant(MAPPING).serve();
    (database, site)
}

fn has_hash(database: &Database, login: &str, hash: &str) -> bool {
    let query =
        format!("SELECT id FROM account WHERE login = '{login}' AND COALESCE(hash, '') = '{hash}'");
    database.rows(&query).len() == 1
}

#[test]
fn a_disable_adds_the_prefix_once_and_an_enable_restores_the_field() {
    let (database, site) = serve();
    for (login, hash) in [("ada", "h4sh!of-ada"), ("cy", "")] {
        let user = site.user_named(login);
        assert_eq!(user["active"], true);

        for title in ["Clerk", "Chief"] {
            let changed = site.change(&user, &[replace("active", false), replace("title", title)]);
            assert_eq!(changed["active"], false);
            assert!(has_hash(&database, login, &format!("!{hash}")));
        }
        site.change(&user, &[replace("active", true)]);
        assert!(has_hash(&database, login, hash));
    }
}

#[test]
fn a_repeated_prefix_is_found_by_a_filter_and_removed_whole() {
    let (database, site) = serve();
    assert_eq!(site.find("/Users", "active eq false").len(), 1);
    assert_eq!(site.find("/Users", "active eq true").len(), 2);

    site.change(&site.user_named("bob"), &[replace("active", true)]);
    assert!(has_hash(&database, "bob", "h4sh"));
}

#[test]
fn a_user_can_be_created_disabled() {
    let (database, site) = serve();
    site.user_with("dee", json!({ "active": false }));
    assert!(has_hash(&database, "dee", "!"));
}

#[test]
fn explain_does_not_show_the_field() {
    let (_database, site) = serve();
    let path = site.user_named("ada").path();
    let body = patch_of(&[replace("active", false)]).to_string();
    let shown = site
        .config
        .expect(0, &["explain", "acme", "PATCH", &path, &body]);
    assert!(shown.contains("UPDATE"), "{shown}");
    assert!(!shown.contains("h4sh"), "{shown}");
}
