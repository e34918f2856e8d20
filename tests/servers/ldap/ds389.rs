//! The ready mapping `389-ds`.

use super::{DS389, failing_scenarios, person};
use crate::support::ds389::Ds389;
use crate::support::{Site, ids, json, replace, user, wait_until};

const ADA: &str = "uid=ada,ou=people,$BASE";
const PASSWORD: &str = "First-passw0rd";

/// What `dsidm role lock` sets up, for the role `cn=suspended`.
const LOCKED_ROLE: &str = "
    dn: cn=suspended,$BASE
    objectClass: ldapSubEntry
    objectClass: nsManagedRoleDefinition

    dn: cn=templates,$BASE
    objectClass: nsContainer

    dn: cn=\"cn=suspended,$BASE\",cn=templates,$BASE
    objectClass: extensibleObject
    objectClass: cosTemplate
    cosPriority: 1
    nsAccountLock: true

    dn: cn=inactivation,$BASE
    objectClass: ldapSubEntry
    objectClass: cosClassicDefinition
    cosAttribute: nsAccountLock operational
    cosSpecifier: nsRole
    cosTemplateDn: cn=templates,$BASE
";

fn serve(server: &Ds389) -> Site {
    server.tenant(DS389).uncached().serve()
}

#[test]
fn only_the_scenarios_with_names_beyond_ascii_fail_by_default() {
    let server = Ds389::private();
    let site = server
        .tenant("")
        .with(json!({ "mapping": "389-ds" }))
        .serve();
    let failing = failing_scenarios("scenarios.py", &site);
    assert_eq!(failing, ["field_awkward_names_stay_text"]);
    let failing = failing_scenarios("field.py", &site);
    assert_eq!(failing, ["names_composed_and_decomposed_are_one"]);
}

#[test]
fn every_scenario_passes_without_the_7_bit_check_and_beside_the_plugins() {
    let server = Ds389::with_plugins(&[
        ("7-bit check", false),
        ("MemberOf Plugin", true),
        ("referential integrity postoperation", true),
    ]);
    let site = serve(&server);
    for script in ["scenarios.py", "field.py"] {
        assert_eq!(failing_scenarios(script, &site), [""; 0]);
    }
}

#[test]
fn a_leaver_cannot_bind_until_enabled() {
    let server = Ds389::private();
    let site = serve(&server);
    let ada = site.user_with("ada", json!({ "password": PASSWORD }));
    assert_eq!(ada.id(), server.entry("(uid=ada)").text("nsUniqueId"));
    assert!(server.can_bind(ADA, PASSWORD));
    let report = site.config.expect(0, &["check", "--live"]);
    assert!(!report.contains("warning:"), "{report}");

    site.change(&ada, &[replace("active", false)]);
    site.change(&ada, &[replace("password", "Second-passw0rd")]);
    assert!(!server.can_bind(ADA, "Second-passw0rd"));
    site.change(&ada, &[replace("active", true)]);
    assert!(server.can_bind(ADA, "Second-passw0rd"));
    site.destroy(&ada);
    assert!(!server.can_bind(ADA, "Second-passw0rd"));
}

#[test]
fn the_lock_reads_in_any_letter_case_as_a_bind_finds_it() {
    let server = Ds389::private();
    let site = serve(&server);
    let ada = site.user_with("ada", json!({ "password": PASSWORD }));

    for lock in ["FALSE", "false", "TRUE", "True", "true"] {
        server.set(ADA, "nsAccountLock", &[lock]);
        let is_active = server.can_bind(ADA, PASSWORD);
        assert_eq!(site.read(&ada)["active"], is_active, "{lock}");
        let find = |active: bool| site.find("/Users", &format!("active eq {active}"));
        assert_eq!(
            [find(is_active), find(!is_active)],
            [ids(&[&ada]), ids(&[])]
        );

        site.change(&ada, &[replace("active", !is_active)]);
        assert_eq!(server.can_bind(ADA, PASSWORD), !is_active, "{lock}");
    }
}

#[test]
fn a_disable_outlasts_a_locked_role() {
    let server = Ds389::private();
    let site = serve(&server);
    let ada = site.user_with("ada", json!({ "password": PASSWORD }));
    server.apply(LOCKED_ROLE);
    server.set(ADA, "nsRoleDN", &["cn=suspended,$BASE"]);
    wait_until("the role to lock", || !server.can_bind(ADA, PASSWORD));
    assert_eq!(site.read(&ada)["active"], false);
    site.patch(&ada.path(), &[replace("active", true)])
        .refused(400, "invalidValue")
        .mentioning("role");

    site.change(&ada, &[replace("active", false)]);
    server.set(ADA, "nsRoleDN", &[]);
    assert!(!server.can_bind(ADA, PASSWORD));

    // The account holds the lock now, so a repeat writes nothing.
    site.change(&ada, &[replace("active", false)]);
    let last_writer = server.entry("(uid=ada)").text("modifiersName");
    assert_eq!(last_writer, "cn=directory manager");
}

#[test]
fn a_password_that_the_policy_refuses_is_a_400() {
    let server = Ds389::private();
    server.set("cn=config", "passwordCheckSyntax", &["on"]);
    let site = serve(&server);
    site.post("/Users", &user("ada", json!({ "password": "short" })))
        .refused(400, "invalidValue")
        .mentioning("`password`");

    let ada = site.user_with("ada", json!({ "password": PASSWORD }));
    site.patch(&ada.path(), &[replace("password", "short")])
        .refused(400, "invalidValue")
        .mentioning("password policy");
    assert!(server.can_bind(ADA, PASSWORD));
}

#[test]
fn a_user_that_dsidm_made_is_changed_and_disabled() {
    let server = Ds389::private();
    server.apply(&person("bob"));
    server.apply(&format!(
        "dn: {ADA}\nobjectClass: nsPerson\nobjectClass: nsAccount\nobjectClass: nsOrgPerson
         cn: Ada\ndisplayName: Ada\nuserPassword: {PASSWORD}"
    ));
    let site = serve(&server);
    assert_eq!(site.list("/Users", &[]).resources.len(), 2);

    let operations = [replace("title", "Chief"), replace("active", false)];
    let ada = site.change(&site.user_named("ada"), &operations);
    assert_eq!(ada.get("name"), None);
    assert_eq!(server.entry("(uid=ada)").text("title"), "Chief");
    assert!(!server.can_bind(ADA, PASSWORD));
}
