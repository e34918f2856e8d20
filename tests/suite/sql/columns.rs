//! Values in columns of every common type.

use jiff::Timestamp;

use super::{accounts, serve};
use crate::support::reply::texts;
use crate::support::{
    Database, Engine, Json, Resource, Site, Staff, add, ids, json, refs, remove, replace, user,
    wait_until,
};

const EXTRA: &str = "urn:example:extra";

fn with_typed_columns(engine: Engine) -> (Database, Site) {
    let schema = "
        CREATE TABLE account (
            account_no $KEY, login CHAR(12), badge INTEGER, grade SMALLINT, rate NUMERIC(6, 2), big BIGINT,
            hired DATE, seen $TIMESTAMP, born CHAR(8), expires BIGINT, flags INTEGER, remote BOOLEAN, photo $BYTES
        )";
    let mapping = "
version: 1
schemas:
  extra:
    id: urn:example:extra
    attributes:
      - { name: grade, type: integer }
      - { name: big, type: integer }
      - { name: rate, type: decimal }
      - { name: hired, type: dateTime }
      - { name: seen, type: dateTime }
      - { name: born, type: dateTime }
      - { name: expires, type: dateTime }
      - { name: admin, type: boolean }
      - { name: remote, type: boolean }
      - { name: photo, type: binary }
resources:
  User:
    sql: { table: account }
    id: account_no
    attributes:
      - { scim: userName, backend: login }
      - { scim: externalId, backend: badge }
      - { scim: active, backend: flags, bit: 2, values: { 0: true, 1: false } }
      - { scim: 'extra:admin', backend: flags, bit: 8 }
      - { scim: 'extra:grade', backend: grade }
      - { scim: 'extra:big', backend: big }
      - { scim: 'extra:rate', backend: rate }
      - { scim: 'extra:hired', backend: hired }
      - { scim: 'extra:seen', backend: seen }
      - { scim: 'extra:born', backend: born, format: yyyyMMdd }
      - { scim: 'extra:expires', backend: expires, format: unix }
      - { scim: 'extra:remote', backend: remote }
      - { scim: 'extra:photo', backend: photo }";
    serve(engine, schema, mapping)
}

/// Creates a user, and checks that the extension reads back as it was sent.
#[track_caller]
fn round_trip(site: &Site, name: &str, extra: Json) -> Resource {
    let read = site.read(&site.user_with(name, json!({ EXTRA: extra })));
    for (attribute, sent) in extra.as_object().unwrap() {
        assert_eq!(read[EXTRA][attribute], *sent, "{attribute}");
    }
    read
}

#[track_caller]
fn assert_selects(site: &Site, cases: &[(&str, &[&Resource])]) {
    for (filter, wanted) in cases {
        assert_eq!(
            site.find("/Users", &filter.replace("extra:", &format!("{EXTRA}:"))),
            ids(wanted),
            "{filter}"
        );
    }
}

pub fn padding_is_not_part_of_a_value(engine: Engine) {
    let (database, site) = with_typed_columns(engine);
    database.execute("INSERT INTO account (login) VALUES ('ada         '), ('adam')");
    let ada = site.user_named("ADA");
    let adam = site.user_named("adam");
    assert_eq!(ada["userName"], "ada");
    assert_selects(
        &site,
        &[
            (r#"userName ew "da""#, &[&ada]),
            (r#"userName eq "ada ""#, &[&ada]),
            (r#"userName co " ""#, &[]),
            (r#"userName gt "ada""#, &[&adam]),
        ],
    );
    site.post("/Users", &user("ada", json!({})))
        .refused(409, "uniqueness");
}

pub fn numbers_keep_their_value_and_compare_as_numbers(engine: Engine) {
    let (database, site) = with_typed_columns(engine);
    let nine = round_trip(
        &site,
        "nine",
        json!({ "grade": 9, "rate": 7.25, "big": 9_007_199_254_740_993_i64 }),
    );
    let ten = round_trip(
        &site,
        "ten",
        json!({ "grade": 10, "rate": -12, "big": 9_007_199_254_740_992_i64 }),
    );
    assert_eq!(
        site.change(&nine, &[add("externalId", "42")])["externalId"],
        "42"
    );
    assert_eq!(
        database.row("SELECT grade, rate, big FROM account WHERE badge = 42"),
        "9|7.25|9007199254740993"
    );
    assert_selects(
        &site,
        &[
            ("extra:grade gt 9", &[&ten]),
            ("extra:grade le 9.5", &[&nine]),
            ("extra:grade lt 99999999999", &[&nine, &ten]),
            ("extra:rate eq 7.250", &[&nine]),
            ("extra:rate lt 0", &[&ten]),
            ("extra:big eq 9007199254740993", &[&nine]),
            (r#"externalId eq "42""#, &[&nine]),
            (r#"externalId sw "4""#, &[&nine]),
            (r#"externalId eq "042""#, &[]),
            // Entra's connection test, against a column of numbers.
            (
                r#"externalId eq "42c1b0de-5c1f-4a7e-9d3b-000000000000""#,
                &[],
            ),
        ],
    );
    assert_eq!(
        site.list("/Users", &[("sortBy", &format!("{EXTRA}:grade"))])
            .texts("userName"),
        ["nine", "ten"]
    );
}

pub fn dates_are_written_in_the_form_of_their_column(engine: Engine) {
    let (database, site) = with_typed_columns(engine);
    let day = "2024-02-29T00:00:00Z";
    let instant = "2025-01-31T12:00:00Z";
    let ada = round_trip(
        &site,
        "ada",
        json!({ "hired": day, "born": day, "seen": instant, "expires": instant }),
    );
    assert_eq!(
        database.row("SELECT hired, born, expires FROM account"),
        "2024-02-29|20240229|1738324800"
    );
    assert!(
        database
            .row("SELECT seen FROM account")
            .starts_with("2025-01-31 12:00:00")
    );
    let bob = site.user_with(
        "bob",
        json!({ EXTRA: { "seen": "2025-01-31T14:00:00.25+02:00" } }),
    );
    assert_eq!(bob[EXTRA]["seen"], "2025-01-31T12:00:00.25Z");
    assert_selects(
        &site,
        &[
            (r#"extra:seen eq "2025-01-31T14:00:00+02:00""#, &[&ada]),
            (r#"extra:seen gt "2025-01-31T12:00:00Z""#, &[&bob]),
            (r#"extra:hired eq "2024-02-29T00:00:00Z""#, &[&ada]),
            (r#"extra:hired ge "2024-02-29T00:00:01Z""#, &[]),
            (r#"extra:born lt "2024-02-29T00:00:01Z""#, &[&ada]),
            (r#"not (extra:expires gt "2025-01-01T00:00:00Z")"#, &[&bob]),
        ],
    );
}

pub fn a_bit_changes_without_its_neighbours(engine: Engine) {
    let (database, site) = with_typed_columns(engine);
    database.execute("INSERT INTO account (login, flags) VALUES ('ada', 513), ('bob', 512)");
    let ada = site.user_named("ada");
    let bob = site.user_named("bob");
    site.change(
        &ada,
        &[
            replace("active", false),
            replace(&format!("{EXTRA}:admin"), true),
        ],
    );
    assert_eq!(database.rows("SELECT flags FROM account"), ["512", "523"]);
    assert_selects(
        &site,
        &[
            ("active eq true", &[&bob]),
            ("active eq false and extra:admin eq true", &[&ada]),
        ],
    );
    site.change(&ada, &[replace("active", true)]);
    assert_eq!(database.rows("SELECT flags FROM account"), ["512", "521"]);
}

pub fn booleans_and_bytes_round_trip(engine: Engine) {
    let (database, site) = with_typed_columns(engine);
    let ada = round_trip(&site, "ada", json!({ "remote": true, "photo": "AP8nXA==" }));
    let bob = round_trip(&site, "bob", json!({ "remote": false }));
    assert_eq!(
        database.row("SELECT rtrim(login), length(photo) FROM account WHERE remote"),
        "ada|4"
    );
    assert_selects(
        &site,
        &[
            ("extra:remote eq false", &[&bob]),
            (r#"extra:photo eq "AP8nXA==""#, &[&ada]),
        ],
    );
    site.change(&ada, &[remove(EXTRA)]);
    assert_eq!(
        database.row("SELECT remote, photo FROM account WHERE login = 'ada'"),
        "NULL|NULL"
    );
}

pub fn a_value_that_does_not_fit_is_refused_by_name(engine: Engine) {
    let (database, site) = with_typed_columns(engine);
    // Length counts characters, not bytes.
    let full = site.user(&"å".repeat(12));
    let before = database.dump(&["account"]);
    site.post("/Users", &user(&"a".repeat(13), json!({})))
        .refused(400, "invalidValue")
        .mentioning("userName");
    let mut bad_values = vec![
        ("userName", json!("a".repeat(13))),
        ("externalId", json!("not a number")),
        ("rate", json!(12_345.5)),
        ("rate", json!(0.125)),
    ];
    if engine != Engine::Sqlite {
        // SQLite holds 64 bits in a column of any width.
        bad_values.push(("grade", json!(70_000)));
    }
    for (attribute, value) in bad_values {
        site.patch(&full.path(), &[replace(attribute, value)])
            .refused(400, "invalidValue")
            .mentioning(attribute);
    }
    assert_eq!(database.dump(&["account"]), before);
}

pub fn timestamps_are_in_utc_and_follow_every_change(engine: Engine) {
    let staff = Staff::on(engine);
    staff.execute("INSERT INTO person (kind, login, family) VALUES ('E', 'old', 'Lind')");
    staff.execute("INSERT INTO team (name) VALUES ('Payroll')");
    let site = staff.tenant().serve();
    let timestamp = |resource: &Resource, name: &str| {
        resource
            .text(&format!("meta/{name}"))
            .parse::<Timestamp>()
            .unwrap()
    };
    let old = site.user_named("old");
    let payroll = site.group_named("Payroll");
    assert_eq!(old["meta"]["lastModified"], "2001-02-03T04:05:06Z");

    let start = Timestamp::now();
    wait_until("the clock to move", || {
        Timestamp::now().as_millisecond() > start.as_millisecond()
    });
    let new = site.user("new");
    // These two changes write only the timestamp to the resource's own row.
    let old = site.change(
        &old,
        &[add("phoneNumbers", json!([{ "value": "555 0100" }]))],
    );
    let payroll = site.change(&payroll, &[add("members", refs(&[&new]))]);
    for time in [
        timestamp(&new, "created"),
        timestamp(&old, "lastModified"),
        timestamp(&payroll, "lastModified"),
    ] {
        assert!(
            (start..=Timestamp::now()).contains(&time),
            "{time} is not just after {start}"
        );
    }
    assert_eq!(old["meta"]["created"], "2001-02-03T04:05:06Z");
    assert_selects(
        &site,
        &[
            (r#"meta.created le "2001-02-03T06:05:06+02:00""#, &[&old]),
            (&format!(r#"meta.lastModified ge "{start}""#), &[&old, &new]),
            (
                &format!(r#"meta.created eq "{}""#, timestamp(&new, "created")),
                &[&new],
            ),
        ],
    );
}

pub fn reserved_words_work_as_names(engine: Engine) {
    let quote = if engine == Engine::MariaDb { "`" } else { "\"" };
    let schema =
        r#"CREATE TABLE "order" ("key" $KEY, "Select" TEXT, "job title" TEXT)"#.replace('"', quote);
    let mapping = "
version: 1
resources:
  User:
    sql: { table: order }
    id: key
    attributes:
      - { scim: userName, backend: Select }
      - { scim: title, backend: job title }";
    let (database, site) = serve(engine, &schema, mapping);
    site.change(&site.user("ada"), &[add("title", "Clerk")]);
    assert_eq!(
        database.row(&format!("SELECT * FROM {quote}order{quote}")),
        "1|ada|Clerk"
    );
}

pub fn every_type_sorts_and_pages_by_its_value(engine: Engine) {
    let (_database, site) = with_typed_columns(engine);
    let with = |number: Json, time: &str| {
        json!({
            EXTRA: {
                "grade": number,
                "rate": number,
                "hired": time,
                "seen": time,
                "born": time,
                "expires": time,
            },
        })
    };
    site.user("none");
    site.user_with("high", with(json!(10), "2025-01-31T12:00:00.5Z"));
    site.user_with("low", with(json!(-3), "1999-12-31T00:00:00Z"));
    site.user_with("middle", with(json!(9), "2024-02-29T00:00:00Z"));
    for attribute in
        ["grade", "rate", "hired", "seen", "born", "expires"].map(|name| format!("{EXTRA}:{name}"))
    {
        for (order, wanted) in [
            ("ascending", "low middle high none"),
            ("descending", "none high middle low"),
        ] {
            let query = [
                ("sortBy", attribute.as_str()),
                ("sortOrder", order),
                ("count", "1"),
            ];
            assert_eq!(
                texts(&site.all_by_cursor("/Users", &query), "userName").join(" "),
                wanted,
                "{query:?}"
            );
        }
    }
}

pub fn a_column_that_forbids_null_is_named_or_emptied(engine: Engine) {
    let schema = "
        CREATE TABLE account (
            account_no $KEY, login TEXT, shown_as VARCHAR(20) NOT NULL, title VARCHAR(20) NOT NULL DEFAULT ''
        )";
    let mapping = &accounts(
        "account_no",
        "
      - { scim: userName, backend: login }
      - { scim: displayName, backend: shown_as }
      - { scim: title, backend: title }",
    );
    let (database, site) = serve(engine, schema, mapping);
    site.post("/Users", &user("ada", json!({})))
        .refused(400, "invalidValue")
        .mentioning("displayName");
    let ada = site.user_with("ada", json!({ "displayName": "Ada", "title": "Clerk" }));
    site.patch(&ada.path(), &[remove("displayName")])
        .refused(400, "invalidValue")
        .mentioning("displayName");
    assert_eq!(site.change(&ada, &[remove("title")]).get("title"), None);
    assert_eq!(database.row("SELECT shown_as, title FROM account"), "Ada|");
}
