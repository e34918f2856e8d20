//! The ready mapping `openldap-posix`.

use super::{POSIX, account, failing_scenarios};
use crate::support::ldap::Entry;
use crate::support::openldap::OpenLdap;
use crate::support::{Site, add, assert_mentions, ids, json, refs, replace, user};

const ADA: &str = "uid=ada,ou=people,$BASE";
const PASSWORD: &str = "First-passw0rd";

fn serve(server: &OpenLdap) -> Site {
    let tenant = server.tenant("").uncached();
    tenant.with(json!({ "mapping": "openldap-posix" })).serve()
}

/// Whether `shadowExpire` has passed, as shadow(5) defines it.
fn has_expired(entry: &Entry) -> bool {
    let today = jiff::Timestamp::now().as_second() / 86_400;
    let day = entry.get("shadowExpire").map(|day| day.parse().unwrap());
    day.is_some_and(|day: i64| (1..today).contains(&day))
}

#[test]
fn only_the_scenario_with_members_beyond_ascii_fails() {
    let server = OpenLdap::private();
    let site = serve(&server);
    let failing = failing_scenarios("scenarios.py", &site);
    assert_eq!(failing, ["field_awkward_names_stay_text"]);
    assert_eq!(failing_scenarios("field.py", &site), [""; 0]);
}

#[test]
fn a_leaver_cannot_bind_and_has_expired_until_enabled() {
    let server = OpenLdap::private();
    let site = serve(&server);
    let ada = site.user_with("ada", json!({ "password": PASSWORD }));
    let entry = server.entry("(uid=ada)");
    let names = ["uidNumber", "gidNumber", "homeDirectory", "loginShell"];
    let values = names.map(|name| entry.text(name));
    assert_eq!(values, ["10000", "100", "/home/ada-10000", "/bin/bash"]);
    assert!(server.can_bind(ADA, PASSWORD) && !has_expired(&entry));

    site.change(&ada, &[replace("active", false)]);
    site.change(&ada, &[replace("password", "Second-passw0rd")]);
    assert!(!server.can_bind(ADA, "Second-passw0rd"));
    assert!(has_expired(&server.entry("(uid=ada)")));

    site.change(&ada, &[replace("active", true)]);
    assert!(server.can_bind(ADA, "Second-passw0rd"));
    assert_eq!(server.entry("(uid=ada)").get("shadowExpire"), None);

    site.destroy(&ada);
    assert!(!server.can_bind(ADA, "Second-passw0rd"));
}

#[test]
fn an_account_without_the_extra_classes_is_found_and_expires_too() {
    let server = OpenLdap::private();
    server.apply(&account("ada", 1000, 100));
    server.set(ADA, "userPassword", &[PASSWORD]);
    let site = serve(&server);

    site.change(&site.user_named("ada"), &[replace("active", false)]);
    let entry = server.entry("(uid=ada)");
    assert!(!server.can_bind(ADA, PASSWORD) && has_expired(&entry));
    let classes = entry.all("objectClass");
    assert_eq!(classes, ["account", "posixAccount", "shadowAccount"]);
}

#[test]
fn a_home_is_never_shared_and_stays_below_home() {
    let server = OpenLdap::private();
    let site = serve(&server);
    let home = |uid: &str| server.entry(&format!("(uid={uid})")).text("homeDirectory");

    site.destroy(&site.user("ada"));
    let second = site.user("ada");
    site.change(&second, &[replace("userName", "augusta")]);
    site.user("ada");
    assert_eq!(home("augusta"), "/home/ada-10001");
    assert_eq!(home("ada"), "/home/ada-10002");

    site.user("../../etc;x@example.com");
    assert_eq!(home("../../etc;x@example.com"), "/home/....etcx-10003");
    site.user("李");
    assert_eq!(home("李"), "/home/-10004");
}

#[test]
fn a_name_that_member_uid_cannot_hold_is_refused_and_breaks_no_filter() {
    let server = OpenLdap::private();
    let site = serve(&server);
    let [ada, zoe] = ["ada", "zoë"].map(|name| site.user(name));
    let staff = site.group("staff", &[&ada]);

    site.patch(&staff.path(), &[add("members", refs(&[&zoe]))])
        .refused(400, "invalidValue")
        .mentioning("ASCII");
    site.patch(&ada.path(), &[replace("userName", "adä")])
        .refused(400, "invalidValue")
        .mentioning("`userName`");
    assert_eq!(server.entry("(cn=staff)").all("memberUid"), ["ada"]);

    let without_zoe = format!(r#"not (members eq "{}")"#, zoe.id());
    assert_eq!(site.find("/Groups", &without_zoe), ids(&[&staff]));
    assert_eq!(site.find("/Users", "groups pr"), ids(&[&ada]));
    site.destroy(&zoe);
}

#[test]
fn a_name_that_hosts_would_misread_is_refused() {
    let server = OpenLdap::private();
    let site = serve(&server);
    let ada = site.user("4-ada");
    for name in ["a:b", "a,b", "a\tb", "-rf", " -rf", "1234", " 4242 "] {
        site.post("/Users", &user(name, json!({})))
            .refused(400, "invalidValue");
        site.patch(&ada.path(), &[replace("userName", name)])
            .refused(400, "invalidValue");
    }

    server.apply(&account("1234", 1000, 100));
    site.change(&site.user_named("1234"), &[replace("active", false)]);
    assert!(has_expired(&server.entry("(uid=1234)")));
}

#[test]
fn a_reset_lifts_the_lock_and_a_disable_and_an_enable_then_clear_the_expiry() {
    let server = OpenLdap::private();
    let site = serve(&server);
    let ada = site.user_with("ada", json!({ "password": PASSWORD, "active": false }));
    server.set(ADA, "userPassword", &["Second-passw0rd"]);
    assert_eq!(site.read(&ada)["active"], true);
    assert!(server.can_bind(ADA, "Second-passw0rd"));

    site.change(&ada, &[replace("active", true)]);
    assert!(has_expired(&server.entry("(uid=ada)")));
    site.change(&ada, &[replace("active", false)]);
    site.change(&ada, &[replace("active", true)]);
    assert_eq!(server.entry("(uid=ada)").get("shadowExpire"), None);
}

#[test]
fn check_is_silent_on_the_ready_mapping_and_warns_of_what_hosts_see_differently() {
    let server = OpenLdap::private();
    let check = |mapping: &str| {
        let site = server.tenant(mapping).serve();
        site.config.expect(0, &["check", "--live"])
    };
    let report = check(POSIX);
    assert!(!report.contains("warning:"), "{report}");

    let careless = POSIX
        .replace("rdn: uid", "rdn: cn")
        .replace(", by: uid", "")
        .replace("primary_group:", "# ");
    assert_mentions(&check(&careless), &["add `by: uid`", "add `primary_group"]);
}
