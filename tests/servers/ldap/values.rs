//! Attributes with several values, and values that are to be kept out of the log.

use super::person;
use crate::support::ldap_relay::{LdapRelay, MODIFY};
use crate::support::openldap::OpenLdap;
use crate::support::{Tenant, json, replace};

const FAX: &str = "facsimileTelephoneNumber";

#[test]
fn one_value_of_an_attribute_without_an_equality_rule_can_be_changed() {
    let server = OpenLdap::private();
    let mut numbers: Vec<String> = (1..=9).map(|n| format!("+1 555 010{n}")).collect();
    server.apply(&person("ada"));
    let texts: Vec<&str> = numbers.iter().map(String::as_str).collect();
    server.set("uid=ada,ou=people,$BASE", FAX, &texts);

    let site = server
        .tenant("")
        .with(json!({ "mapping": "openldap" }))
        .serve();
    let change = replace(r#"phoneNumbers[type eq "fax"].value"#, "+1 555 0199");
    let ada = site.change(&site.user_named("ada"), &[change]);

    assert_eq!(ada.values("phoneNumbers"), ["+1 555 0199"]);
    numbers[0] = "+1 555 0199".to_owned();
    let entry = server.entry("(uid=ada)");
    let stored: Vec<_> = entry.bytes(FAX).map(String::from_utf8_lossy).collect();
    assert_eq!(stored, numbers);
}

#[test]
fn a_refusal_that_quotes_a_redacted_value_is_masked_in_the_log() {
    let server = OpenLdap::private();
    let relay = LdapRelay::to(&server.url);
    let mapping = OpenLdap::MAPPING.replace(
        "backend: title }",
        "backend: title, write: 'Redact([title])' }",
    );
    let site = Tenant::new(&mapping, server.backend(json!({ "url": relay.url }))).serve();
    let ada = site.user("ada");

    relay.refuse_second_write("no room for Spymaster here");
    let operations = [
        replace("userName", "augusta"),
        replace("title", "Spymaster"),
    ];
    assert!(site.patch(&ada.path(), &operations).status >= 400);
    site.gateway.logged(&["LDAP result", "(withheld"]);
    assert!(!site.gateway.process.output().contains("Spymaster"));
}

#[test]
fn a_failed_undo_logs_no_redacted_name() {
    let server = OpenLdap::private();
    let relay = LdapRelay::to(&server.url);
    let mapping = OpenLdap::MAPPING.replace(
        "backend: uid }",
        "backend: uid, read: '[uid]', write: 'Redact([userName])' }",
    );
    let site = Tenant::new(&mapping, server.backend(json!({ "url": relay.url }))).serve();
    let ada = site.user("ada");

    // The rename succeeds. The next write is lost, and by then the old name is taken.
    let tree = server.clone();
    relay.drop_next(MODIFY, move || tree.apply(&person("ada")));
    let operations = [replace("userName", "augusta"), replace("title", "Chief")];
    site.patch(&ada.path(), &operations).try_later(503);
    let line = site.gateway.logged(&["undoing it failed"]).to_string();
    assert!(
        line.contains("RENAME") && !line.contains("augusta"),
        "{line}"
    );
}
