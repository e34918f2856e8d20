//! Reloads that are checked against a directory, which may be down or hang.

use crate::support::openldap::OpenLdap;
use crate::support::{Site, TOKEN, json, wait_until};

fn write_mapping(site: &Site, from: &str, to: &str) {
    let mapping = OpenLdap::MAPPING.replace(from, to);
    site.config.write("mappings/acme.yaml", &mapping);
}

#[test]
fn a_missing_attribute_class_or_base_keeps_the_last_good_mapping() {
    let server = OpenLdap::private();
    let site = server.tenant(OpenLdap::MAPPING).uncached().serve();
    let user = site.user_with("reloaded", json!({ "title": "Clerk" }));

    for (good, bad, reported) in [
        ("backend: title", "backend: titel", "titel"),
        ("[inetOrgPerson]", "[inetOrgPersn]", "inetOrgPersn"),
        ("ou=people", "ou=peeple", "cannot be used"),
    ] {
        write_mapping(&site, good, bad);
        wait_until("the reload", || {
            assert_eq!(site.user_named("reloaded").id(), user.id());
            site.gateway.process.output().contains(reported)
        });
        site.gateway.logged(&[reported, "last good version"]);
        assert_eq!(site.read(&user)["title"], "Clerk");
    }
}

#[test]
fn a_backend_that_hangs_holds_up_no_revocation_and_no_reload() {
    let server = OpenLdap::private();
    let auth = json!([{ "token": { "secret": TOKEN } }, { "token": { "secret": "spare" } }]);
    let settings = json!({ "auth": auth, "limits": { "timeout": "600s" } });
    let site = server.tenant(OpenLdap::MAPPING).with(settings).serve();
    server.signal("STOP");

    write_mapping(&site, "scim: title", "scim: profileUrl");
    let file = site.config.read("tenants/acme.yaml");
    let file = file.replace("spare", "fresh");
    site.config.write("tenants/acme.yaml", &file);

    wait_until("the revocation", || {
        site.with_token("spare").get("/Schemas").status == 401
    });
    site.gateway.logged(&["serves unchecked"]);
    server.signal("CONT");
    site.user_with("reloaded", json!({ "profileUrl": "https://example.com/r" }));
    let entry = server.entry("(uid=reloaded)");
    assert_eq!(entry.text("title"), "https://example.com/r");
}

#[test]
fn a_mapping_that_was_loaded_during_an_outage_is_taken_back_if_it_does_not_fit() {
    let mut server = OpenLdap::private();
    let site = server.tenant(OpenLdap::MAPPING).uncached().serve();
    let user = site.user_with("reloaded", json!({ "title": "Clerk" }));

    server.stop();
    write_mapping(&site, "backend: title", "backend: titel");
    site.gateway.logged(&["serves unchecked"]);
    server.start();

    site.gateway.logged(&["titel", "last good version"]);
    assert_eq!(site.read(&user)["title"], "Clerk");
}
