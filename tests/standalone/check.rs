//! `scimgate check`, and the encodings in which editors save files.

use crate::support::{Config, Json, Site, Staff, assert_mentions, json};

fn config_with(staff: &Staff, mapping: &str) -> Config {
    Config::default().tenant("acme", &staff.0.tenant(mapping))
}

fn with_rules(rules: &[&str]) -> String {
    format!(
        "version: 1\nresources:\n  User:\n    sql: {{ table: person }}\n    id: person_no\n    attributes:\n      - {}\n",
        rules.join("\n      - ")
    )
}

#[test]
fn every_problem_is_shown_with_its_line_and_a_suggestion() {
    let staff = Staff::sqlite();
    let config = config_with(
        &staff,
        &with_rules(&[
            "{ scim: userName, backend: login }",
            "{ scim: titel, backend: title }",
            "{ scim: nickNam, backend: a }",
        ]),
    );
    config.write(
        "tenants/other.yaml",
        "version: 1\nmapping: acme\nbackend: { sql: { url: 'sqlite://x', pasword: hunter2 } }",
    );
    let report = config.expect(1, &["check"]);
    assert_mentions(
        &report,
        &[
            "mappings/acme.yaml:8:17:",
            "8 |       - { scim: titel",
            "`title`?",
            "`nickName`?",
            "`password`?",
        ],
    );
    assert!(!report.contains("hunter2"), "{report}");
    assert_eq!(
        config
            .expect(1, &["check", "--json"])
            .parse::<Json>()
            .unwrap()["errors"],
        3
    );
}

#[test]
fn rules_that_lose_information_or_need_a_scan_are_warned_of() {
    let staff = Staff::sqlite();
    assert_mentions(
        &config_with(&staff, Staff::MAPPING).expect(0, &["check", "--live"]),
        &["0 errors"],
    );
    let rules = [
        "{ scim: userName, read: 'Join(\".\", [a], [b])' }",
        "{ scim: title, backend: title, write: 'Left([title], 3)' }",
    ];
    let report = config_with(&staff, &with_rules(&rules)).expect(0, &["check"]);
    assert_mentions(
        &report,
        &["acme.yaml:7:", "scan", "acme.yaml:8:", "reads back"],
    );
}

#[test]
fn a_live_check_names_missing_and_required_columns() {
    let staff = Staff::sqlite();
    let config = config_with(
        &staff,
        &with_rules(&[
            "{ scim: userName, backend: logn }",
            "{ scim: title, backend: titel }",
        ]),
    );
    config.expect(0, &["check"]);
    assert_mentions(
        &config.expect(1, &["check", "--live"]),
        &["`login`?", "`title`?"],
    );
    let config = config_with(&staff, &with_rules(&["{ scim: userName, backend: title }"]));
    assert_mentions(
        &config.expect(1, &["check", "--live"]),
        &["`person.login` must have a value"],
    );
    drop(staff);
    assert_mentions(
        &config.expect(1, &["check", "--live"]),
        &["tenants/acme.yaml:", "cannot be used"],
    );
}

#[test]
fn an_entra_export_shows_which_attributes_have_no_rule() {
    let staff = Staff::sqlite();
    let config = config_with(&staff, &with_rules(&["{ scim: userName, backend: login }"]));
    let to = |target: &str| {
        json!({
            "targetAttributeName": target,
            "source": { "expression": "[x]", "name": "x", "type": "Attribute" },
        })
    };
    let targets = [
        "userName",
        "title",
        "urn:ietf:params:scim:schemas:extension:Site:2.0:User:desk",
    ]
    .map(to);
    let users = json!({
        "enabled": true,
        "targetObjectName": "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User",
        "attributeMappings": targets,
    });
    config.write(
        "schema.json",
        &json!({ "synchronizationRules": [{ "objectMappings": [users] }] }).to_string(),
    );
    let report = config.expect(0, &["check", "--entra", "schema.json"]);
    assert_mentions(
        &report,
        &[
            "- { scim: title, backend:",
            "urn:ietf:params:scim:schemas:extension:Site:2.0:User",
            ":desk",
        ],
    );
    assert!(!report.contains("scim: userName"), "{report}");
}

#[test]
fn files_mean_the_same_however_an_editor_saves_them() {
    let staff = Staff::sqlite();
    let tenant = format!(
        "version: 1\nmapping: acme\nbackend: {}\nauth:\n  - token: {{ secret: '${{file:../token}}' }}\n",
        staff.backend()
    );
    let mapping = with_rules(&[
        "{ scim: userName, backend: login }",
        "{ scim: title, constant: NO }",
        "{ scim: nickName, constant: 01234 }",
        "{ backend: kind, constant: E }",
        "{ backend: family, constant: X }",
    ]);
    let utf16 = |text: &str| {
        format!("\u{FEFF}{text}")
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect()
    };
    let savers: [fn(&str) -> Vec<u8>; 3] = [
        |text| format!("\u{FEFF}{text}").into(),
        |text| text.replace('\n', "\r\n").into(),
        utf16,
    ];
    for (at, save) in savers.into_iter().enumerate() {
        let config = config_with(&staff, "");
        for (path, text) in [
            ("tenants/acme.yaml", tenant.as_str()),
            ("mappings/acme.yaml", &mapping),
            ("token", "s3cret\n"),
        ] {
            std::fs::write(config.path().join(path), save(text)).unwrap();
        }
        let site = Site::start(config, &[]);
        let user = site.with_token("s3cret").user(&format!("user{at}"));
        assert_eq!([&user["title"], &user["nickName"]], ["NO", "01234"]);
    }
}

#[test]
fn a_list_for_a_column_fails_the_check_and_is_still_served() {
    let staff = Staff::sqlite();
    let list = r#"{ backend: title, write: 'Split([userName], "@")' }"#;
    let mapping = with_rules(&["{ scim: userName, backend: login }", list]);
    let report = config_with(&staff, &mapping).expect(1, &["check"]);
    assert_mentions(&report, &["acme.yaml:8:9", "its field takes one value"]);

    let site = staff.0.tenant(&mapping).serve();
    site.get("/Users").expect(200);
}
