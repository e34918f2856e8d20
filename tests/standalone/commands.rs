//! The command line: `serve`, `token` and `demo`.

use crate::support::client::Request;
use crate::support::gateway::Demo;
use crate::support::process::run;
use crate::support::{Config, ENTERPRISE, Gateway, Json, Staff, json, replace};
use crate::{served, served_with};

#[test]
fn token_prints_a_new_secret_and_the_digest_that_admits_it() {
    let print = || run(&mut Config::default().scimgate("token"));
    let output = print();
    let words = || {
        output
            .split(|letter: char| letter.is_whitespace() || "\"',".contains(letter))
            .filter(|word| word.len() >= 32)
    };
    let digest_of = |word: &str| {
        hex::encode(aws_lc_rs::digest::digest(
            &aws_lc_rs::digest::SHA256,
            word.as_bytes(),
        ))
    };
    let token = words()
        .find(|token| words().any(|word| word == digest_of(token)))
        .expect(&output);
    assert!(!print().contains(token));

    let (_staff, site) = served_with(
        json!({ "auth": [{ "token": { "name": "new", "sha256": digest_of(token) } }] }),
    );
    site.with_token(token).get("/Users").expect(200);
}

#[test]
fn flags_can_be_variables_and_the_public_url_names_resources() {
    let staff = Staff::sqlite();
    let config = Config::default().tenant("acme", &staff.tenant());
    let gateway = Gateway::start(
        config
            .serve()
            .env("SCIMGATE_PUBLIC_URL", "https://scim.example/"),
    );
    assert_eq!(
        gateway.client("acme").user("ada")["meta"]["location"],
        "https://scim.example/acme/scim/v2/Users/u-1"
    );
}

#[test]
fn serve_reports_health_on_the_admin_listener_and_ends_cleanly() {
    let (_staff, site) = served();
    for path in ["/healthz", "/readyz"] {
        Request::to("GET", &format!("{}{path}", site.gateway.admin))
            .send()
            .expect(200);
    }
    site.gateway.process.signal("TERM");
    assert!(site.gateway.process.wait().success());
}

#[test]
fn no_state_file_is_made_unless_something_needs_it() {
    let staff = Staff::sqlite();
    for (unmapped, is_needed) in [("unmapped: ignore", false), ("unmapped: keep", true)] {
        let site = staff
            .tenant_where_users_have(unmapped)
            .with(json!({ "log": { "keep": "0s" } }))
            .serve();
        site.destroy(&site.user_with("ada", json!({ "nickName": "Addy" })));
        assert_eq!(
            site.config.path().join("scimgate-state.db").exists(),
            is_needed,
            "{unmapped}"
        );
    }
}

#[test]
fn the_demo_serves_a_few_dozen_people_to_its_own_random_token() {
    let demo = Demo::start(&[]);
    let other = Demo::start(&[]);
    assert!(demo.scim.list("/Users", &[]).total >= 24);
    assert!(!demo.scim.find("/Groups", "members pr").is_empty());
    demo.scim
        .with_token(&other.scim.token)
        .get("/Users")
        .error(401);
    let curl = demo.process.wait_for("a curl line", || {
        demo.process
            .output()
            .lines()
            .find(|line| line.contains("curl"))
            .map(str::to_owned)
    });
    assert!(
        curl.contains(&demo.scim.token) && curl.contains(&demo.scim.url),
        "{curl}"
    );
}

#[test]
fn the_demo_holds_all_of_entras_default_mappings_and_shows_the_sql() {
    let Demo { scim, process, .. } = &Demo::start(&[]);
    let boss = scim.user("boss@example.com");
    let sent = json!({
        "externalId": "ada", "displayName": "Ada King", "title": "Analyst", "preferredLanguage": "en-GB", "active": true,
        "name": { "givenName": "Ada", "familyName": "King", "formatted": "Ada King" },
        "emails": [{ "type": "work", "primary": true, "value": "ada@example.com" }],
        "addresses": [{
            "type": "work", "formatted": "Room 12", "streetAddress": "1 High St", "postalCode": "N1 9GU",
            "locality": "London", "region": "England", "country": "GB",
        }],
        "phoneNumbers": [{ "type": "work", "value": "1" }, { "type": "mobile", "value": "2" }, { "type": "fax", "value": "3" }],
        ENTERPRISE: { "employeeNumber": "1815", "department": "Engines", "manager": { "value": boss.id() } },
    });
    let ada = scim.read(&scim.user_with("ada@example.com", sent.clone()));
    assert_includes(&ada, &sent);

    let ada = scim.change(
        &ada,
        &[
            replace(
                "name",
                json!({ "familyName": "Lovelace", "formatted": null }),
            ),
            replace("active", "False"),
        ],
    );
    assert_eq!(
        [&ada["name"]["formatted"], &ada["active"]],
        [&json!("Ada Lovelace"), &json!(false)]
    );
    process.wait_for("the request and its SQL", || {
        let output = process.output();
        ["PATCH", "UPDATE ", "Lovelace"]
            .iter()
            .all(|part| output.contains(part))
            .then_some(())
    });
}

/// Asserts that everything in `sent` is in `shown`, which may have more.
#[track_caller]
fn assert_includes(shown: &Json, sent: &Json) {
    use crate::support::Json::{Array, Object};
    match (shown, sent) {
        (_, Object(members)) => {
            for (name, sent) in members {
                assert_includes(&shown[name], sent);
            }
        }
        (Array(shown), Array(sent)) => {
            for element in sent {
                assert_includes(
                    shown
                        .iter()
                        .find(|other| other["type"] == element["type"])
                        .unwrap(),
                    element,
                );
            }
        }
        _ => assert_eq!(shown, sent),
    }
}
