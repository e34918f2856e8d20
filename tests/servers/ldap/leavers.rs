//! Whether a leaver can still bind, and whether `check --live` warns when they could.

use crate::support::openldap::{OpenLdap, Setup};
use crate::support::{assert_mentions, json, replace};

const ADA: &str = "uid=ada,ou=people,$BASE";
const PASSWORD: &str = "First-passw0rd";
const WARNING: &str = "can still bind";

/// LDIF for a second password policy.
fn other_policy(lockout: &str) -> String {
    format!(
        "dn: cn=other,$BASE\nobjectClass: device\nobjectClass: pwdPolicy\ncn: other
         pwdAttribute: userPassword\npwdLockout: {lockout}\n"
    )
}

/// Checks that `check --live` warns, before and after Ada is disabled, and that she can then bind.
#[track_caller]
fn assert_warns_of_a_useless_lock(server: &OpenLdap, own_policy: &[&str]) {
    let site = server.tenant(OpenLdap::MAPPING).uncached().serve();
    let check = || site.config.expect(0, &["check", "--live"]);
    let ada = site.user_with("ada", json!({ "password": PASSWORD }));
    server.set(ADA, "pwdPolicySubentry", own_policy);
    assert_mentions(&check(), &[WARNING, "pwdLockout"]);

    site.change(&ada, &[replace("active", false)]);
    assert!(server.can_bind(ADA, PASSWORD));
    assert_mentions(&check(), &[WARNING, "pwdLockout"]);
}

#[test]
fn check_warns_if_the_default_policy_has_no_lockout() {
    let server = OpenLdap::private();
    server.apply(&other_policy("TRUE"));
    server.set("cn=policy,$BASE", "pwdLockout", &[]);
    assert_warns_of_a_useless_lock(&server, &[]);
}

#[test]
fn check_warns_if_there_is_no_default_policy() {
    let server = OpenLdap::with(Setup {
        without_default_policy: true,
        ..Setup::default()
    });
    assert_warns_of_a_useless_lock(&server, &[]);
}

#[test]
fn check_warns_if_a_users_own_policy_has_no_lockout() {
    let server = OpenLdap::private();
    server.apply(&other_policy("FALSE"));
    assert_warns_of_a_useless_lock(&server, &["cn=other,$BASE"]);
}

#[test]
fn check_is_silent_where_the_lock_works() {
    let server = OpenLdap::private();
    let site = server.tenant(OpenLdap::MAPPING).serve();
    let assert_silent = || {
        let report = site.config.expect(0, &["check", "--live"]);
        assert!(!report.contains(WARNING), "{report}");
    };
    assert_silent();

    site.user_with("ada", json!({ "password": PASSWORD, "active": false }));
    assert!(!server.can_bind(ADA, PASSWORD));
    // Ada's lock shows that this is not the default.
    server.apply(&other_policy("FALSE"));
    assert_silent();
}

#[test]
fn a_delete_that_a_child_entry_blocks_is_409_and_locks_the_account() {
    let server = OpenLdap::private();
    let site = server.tenant(OpenLdap::MAPPING).serve();
    let ada = site.user_with("ada", json!({ "password": PASSWORD }));
    server.apply(&format!(
        "dn: cn=laptop,{ADA}\nobjectClass: device\ncn: laptop\n"
    ));
    assert!(server.can_bind(ADA, PASSWORD));

    site.delete(&ada.path()).error(409);
    assert!(!server.can_bind(ADA, PASSWORD));
    assert_eq!(site.read(&ada)["active"], false);
}
