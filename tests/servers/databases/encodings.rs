//! PostgreSQL databases whose encoding is not UTF-8.

use super::{ACCOUNT_TABLE, accounts_at};
use crate::support::reply::texts;
use crate::support::{Database, Engine, Site, Staff, add, json, refs, remove, replace, user};

/// The name is the key, so that its bytes are also in ids and in other tables.
const SCHEMA: &str = "
    CREATE TABLE account (login VARCHAR(40) PRIMARY KEY, title VARCHAR(40), enabled CHAR(1), rights TEXT);
    CREATE TABLE team (id $KEY, name VARCHAR(40));
    CREATE TABLE seat (team_id INTEGER, login VARCHAR(40) REFERENCES account);
    CREATE TABLE role (login VARCHAR(40) REFERENCES account, code VARCHAR(40));";

const MAPPING: &str = "
version: 1
resources:
  User:
    sql:
      table: account
      related: { roles: { table: role, key: login } }
    id: login
    attributes:
      - { scim: userName, backend: login }
      - { scim: title, backend: title }
      - { scim: active, backend: enabled, values: { Y: true, N: false }, default: true }
      - { scim: roles, backend: roles.code }
      - { scim: entitlements, backend: rights, list: ',' }
  Group:
    sql: { table: team, related: { seats: { table: seat, key: team_id } } }
    id: id
    attributes: [{ scim: displayName, backend: name }, { scim: members, backend: seats.login, refers_to: User }]";

/// The same bytes in `SQL_ASCII`, `LATIN1` and `WIN1252`.
const LATIN1_ROWS: &str = r"
    INSERT INTO account VALUES
        (E'Jos\xe9', E'G\xe9rant', 'Y', E'caf\xe9,th\xe9,eau'), (E'\xc9mile', E'Ma\xeetre', 'Y', NULL),
        (E'\xe9lan', NULL, 'Y', NULL), ('zoe', 'Clerk', 'Y', NULL);
    INSERT INTO team (name) VALUES (E'\xc9quipe');
    INSERT INTO seat VALUES (1, E'Jos\xe9');
    INSERT INTO role VALUES (E'Jos\xe9', E'cr\xe9er'), (E'Jos\xe9', 'lire');";

const LATIN1_LIKE: [&str; 3] = ["SQL_ASCII", "LATIN1", "WIN1252"];

fn database_in(encoding: &str, schema: &str) -> Database {
    let options = format!("ENCODING '{encoding}' LOCALE 'C' TEMPLATE template0");
    Engine::Postgres.database("").sibling(&options, schema)
}

fn served(encoding: &str, mapping: &str) -> (Database, Site) {
    let database = database_in(encoding, &format!("{SCHEMA}{LATIN1_ROWS}"));
    let site = database.tenant(mapping).uncached().serve();
    (database, site)
}

/// The stored bytes of each row of a query with one column, with octal escapes beyond ASCII.
fn bytes(database: &Database, column: &str, rows: &str) -> Vec<String> {
    database.rows(&format!(
        "SELECT encode(convert_to({column}, current_setting('server_encoding')), 'escape') FROM {rows}"
    ))
}

fn names(site: &Site, filter: &str) -> Vec<String> {
    let parameters = [("filter", filter), ("sortBy", "userName"), ("count", "1")];
    texts(&site.all_by_cursor("/Users", &parameters), "userName")
}

#[test]
fn latin1_bytes_are_listed_filtered_and_sorted() {
    for encoding in LATIN1_LIKE {
        let (_database, site) = served(encoding, MAPPING);
        let everyone = ["José", "zoe", "élan", "Émile"];
        let cases: [(&str, &[&str]); 14] = [
            ("userName pr", &everyone),
            (r#"userName eq "JOSÉ""#, &["José"]),
            ("userName eq \"jose\u{301}\"", &["José"]),
            (r#"userName sw "é""#, &["élan", "Émile"]),
            (r#"userName gt "z""#, &everyone[1..]),
            (r#"userName lt "ł""#, &everyone),
            (r#"title co "Î""#, &["Émile"]),
            (r#"title eq "gérant""#, &["José"]),
            (r#"roles.value eq "créer""#, &["José"]),
            (r#"userName eq "łukasz""#, &[]),
            (r#"id eq "łukasz""#, &[]),
            (r#"title co "ÿ" or title ew "µ" or title sw "å""#, &[]),
            (r#"title eq "😀" or title eq "clerk""#, &["zoe"]),
            (r#"not (title co "😀")"#, &everyone),
        ];
        for (filter, expected) in cases {
            assert_eq!(names(&site, filter), expected, "{encoding}: {filter}");
        }

        let jose = site.user_named("José");
        assert_eq!(jose.elements("groups", &["display"]), ["Équipe"]);
        site.config.expect(0, &["check", "--live"]);
        site.post("/Users", &user("josé", json!({})))
            .refused(409, "uniqueness");
        site.get("/Users/%C5%81").error(404);
    }
}

#[test]
fn a_leaver_is_disabled_with_their_other_bytes_untouched() {
    let whole_row = MAPPING.replace(
        "      table: account\n",
        "      table: account\n      update: UPDATE account SET login = :login, title = :title, \
         enabled = :enabled, rights = :rights WHERE login = :old.login\n",
    );
    for encoding in LATIN1_LIKE {
        for mapping in [MAPPING, &whole_row] {
            let (database, site) = served(encoding, mapping);
            let jose = site.user_named("josé");
            let mut body = site.get(&jose.path()).json();
            body["active"] = json!(false);
            site.put(&jose.path(), &body).expect(200);

            let row = "concat_ws('|', login, title, rights)";
            assert_eq!(
                bytes(&database, row, "account WHERE enabled = 'N'"),
                [r"Jos\351|G\351rant|caf\351,th\351,eau"],
                "{encoding}"
            );
        }
    }
}

#[test]
fn rights_and_memberships_with_such_bytes_can_be_changed() {
    for encoding in LATIN1_LIKE {
        let (database, site) = served(encoding, MAPPING);
        let [jose, emile] = ["José", "Émile"].map(|name| site.user_named(name));
        let team = site.group_named("Équipe");
        let leave = remove(&format!(r#"members[value eq "{}"]"#, jose.id()));
        site.change(&team, &[leave, add("members", refs(&[&emile]))]);
        assert_eq!(bytes(&database, "login", "seat"), [r"\311mile"]);

        let paths = [
            r#"roles[value eq "créer"]"#,
            r#"entitlements[value eq "café"]"#,
        ];
        site.change(&jose, &paths.map(remove));
        assert_eq!(bytes(&database, "code", "role"), ["lire"]);
        assert_eq!(
            bytes(&database, "rights", "account WHERE rights <> ''"),
            [r"th\351,eau"]
        );

        let renamed = site.change(&emile, &[replace("userName", "emile")]);
        assert_eq!(renamed.id(), emile.id());
        assert_eq!(bytes(&database, "login", "seat"), ["emile"]);
        site.destroy(&jose);
        assert!(bytes(&database, "code", "role").is_empty());
    }
}

#[test]
fn in_sql_ascii_one_name_in_two_encodings_is_two_accounts() {
    let (database, site) = served("SQL_ASCII", MAPPING);
    database.execute("INSERT INTO account VALUES ('José', 'Łowczy', 'Y')");
    assert_eq!(site.find("/Users", r#"userName eq "josé""#).len(), 2);

    let in_utf8 = site
        .list("/Users", &[("filter", r#"title eq "łowczy""#)])
        .only();
    site.change(&in_utf8, &[replace("active", false)]);
    assert_eq!(
        bytes(&database, "login", "account WHERE enabled = 'N'"),
        [r"Jos\303\251"]
    );
    // The marker of the byte E9 would be a third spelling.
    site.post("/Users", &user("jos\u{10FEE9}", json!({})))
        .refused(400, "invalidValue");
}

#[test]
fn text_that_the_encoding_lacks_is_refused_and_does_not_stop_a_disable() {
    for (encoding, sorted) in [
        ("LATIN1", ["z", "à", "É", "ÿ"]),
        ("LATIN9", ["é", "Œ", "š", "€"]),
        ("KOI8R", ["б", "В", "ю", "Я"]),
        ("EUC_JP", ["α", "Б", "あ", "日本"]),
    ] {
        let database = database_in(encoding, SCHEMA);
        let site = database.tenant(MAPPING).uncached().serve();
        let users = sorted.map(|name| site.user(name));
        assert_eq!(names(&site, "userName pr"), sorted);
        assert_eq!(
            names(&site, &format!(r#"userName ge "{}""#, sorted[2])),
            sorted[2..]
        );
        assert!(names(&site, r#"userName co "한""#).is_empty());

        site.post("/Users", &user("한", json!({})))
            .refused(400, "invalidValue")
            .mentioning("character");
        let title = replace("title", "한");
        site.patch(&users[0].path(), std::slice::from_ref(&title))
            .refused(400, "invalidValue")
            .mentioning("title");
        site.change(&users[0], &[title, replace("active", false)]);
        assert_eq!(
            database.row("SELECT login FROM account WHERE enabled = 'N'"),
            sorted[0]
        );
    }
}

#[test]
fn a_byte_that_is_no_character_of_the_encoding_breaks_nothing() {
    let (database, site) = served("WIN1252", MAPPING);
    database.execute(r"INSERT INTO account VALUES (E'\xc5\x81ukasz', E'a\x9d', 'Y')");
    let leaver = site
        .list("/Users", &[("filter", r#"userName ew "ukasz""#)])
        .only();
    assert_eq!(names(&site, "userName pr").len(), 5);

    site.change(&leaver, &[replace("active", false)]);
    assert_eq!(
        bytes(&database, "login || title", "account WHERE enabled = 'N'"),
        [r"\305\201ukasza\235"]
    );
}

#[test]
fn the_state_store_keeps_any_text_in_any_encoding() {
    for encoding in ["LATIN1", "SQL_ASCII"] {
        let database = Engine::Sqlite.database(ACCOUNT_TABLE);
        let state = database_in(encoding, "");
        let tenant = accounts_at(&database.url).where_users_have("unmapped: keep");
        let site = tenant.serve_with(&["--state", &state.url]);
        let kept = json!({ "externalId": "Łódź-1", "nickName": "é😀" });
        let lukasz = site.user_with("łukasz", kept);

        assert_eq!(site.read(&lukasz).text("nickName"), "é😀");
        assert_eq!(site.find("/Users", r#"externalId eq "Łódź-1""#).len(), 1);
        site.change(&lukasz, &[replace("active", false)]);
    }
}

pub fn staff_in_sql_ascii() -> Staff {
    Staff(database_in("SQL_ASCII", Staff::SCHEMA), Staff::MAPPING)
}

backend_suite!(crate::databases::encodings::staff_in_sql_ascii(); queries, names);
