//! The return to the first server. The servers here do not replicate, so an entry shows which was used.

use super::person;
use crate::support::ldap_relay::{BIND, LdapRelay};
use crate::support::openldap::OpenLdap;
use crate::support::{Site, Tenant, concurrently, json, wait_until};

fn serve(server: &OpenLdap, urls: [&str; 2]) -> Site {
    let tenant = Tenant::new(OpenLdap::MAPPING, server.backend(json!({ "url": urls })));
    tenant.uncached().serve()
}

fn sees(site: &Site, name: &str) -> bool {
    let filter = format!("userName eq \"{name}\"");
    !site.find("/Users", &filter).is_empty()
}

#[test]
fn the_first_server_is_used_again_once_it_answers() {
    let mut first = OpenLdap::private();
    let second = OpenLdap::private();
    first.apply(&person("first"));
    second.apply(&person("second"));
    let site = serve(&first, [&first.url, &second.url]);

    first.stop();
    // Several at once, so that the pool holds several connections to the second server.
    assert_eq!(concurrently(4, |_| sees(&site, "second")), [true; 4]);

    first.start();
    wait_until("the return to the first server", || sees(&site, "first"));
    assert_eq!(concurrently(8, |_| sees(&site, "first")), [true; 8]);
    site.user("ada");
    assert_eq!(first.search("(uid=ada)").len(), 1);
}

#[test]
fn a_server_that_refuses_the_password_is_not_tried_again() {
    let mut first = OpenLdap::private();
    let second = OpenLdap::private();
    second.apply(&person("second"));
    first.set(&first.service.name, "userPassword", &["another-secret"]);
    first.stop();
    let relay = LdapRelay::to(&first.url);
    let site = serve(&first, [&relay.url, &second.url]);
    assert!(sees(&site, "second"));

    let binds = relay.count(BIND, || {
        first.start();
        site.gateway.logged(&["refuses the bind"]);
        assert!(sees(&site, "second"));
    });
    assert_eq!(binds, 1);
}
