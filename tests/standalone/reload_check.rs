//! A reloaded mapping that compiles, and does not fit the database.

use crate::console::{ADMIN, page};
use crate::support::{Site, Staff, TOKEN, assert_mentions, json, wait_until};

fn wait_for_validity(site: &Site, is_valid: bool) {
    wait_until("the reload", || {
        site.gateway.metric("tenant_files_valid") == Some(is_valid.into())
    });
}

#[test]
fn the_last_good_mapping_stays_and_the_log_console_and_metrics_say_so() {
    for (good, bad, reported) in [
        ("backend: title", "backend: titel", "titel"),
        ("table: phone", "table: fone", "fone"),
        ("where: kind = 'E'", "where: knid = 'E'", "knid"),
    ] {
        let staff = Staff::sqlite();
        let tenant = staff.tenant().uncached();
        let site = tenant.serve_with(&["--admin-token", ADMIN]);
        let ada = site.user_with("ada", json!({ "title": "Clerk" }));

        let mapping = Staff::MAPPING.replace(good, bad);
        site.config.write("mappings/acme.yaml", &mapping);
        wait_until("the reload", || {
            assert_eq!(site.read(&ada)["title"], "Clerk");
            site.gateway.process.output().contains(reported)
        });

        site.gateway.logged(&[reported, "last good version"]);
        assert_eq!(site.gateway.metric("tenant_files_valid"), Some(0));
        assert!(site.gateway.metric("reload_failures_total") >= Some(1));
        let dashboard = page(&site, "/console");
        assert_mentions(&dashboard, &["On its last good files", reported]);
        site.destroy(&ada);
        assert!(staff.logins().is_empty());
    }
}

#[test]
fn the_same_edit_revokes_a_token_and_applies_once_the_column_exists() {
    let staff = Staff::sqlite();
    let auth = json!([{ "token": { "secret": TOKEN } }, { "token": { "secret": "spare" } }]);
    let tenant = staff.tenant().uncached().with(json!({ "auth": auth }));
    let site = tenant.serve();
    let ada = site.user_with("ada", json!({ "title": "Clerk" }));

    let mapping = Staff::MAPPING.replace("backend: title", "backend: job");
    site.config.write("mappings/next.yaml", &mapping);
    let file = site.config.read("tenants/acme.yaml");
    let file = file.replace("spare", "fresh").replace("\"acme\"", "next");
    site.config.write("tenants/acme.yaml", &file);
    wait_until("the revocation", || {
        site.with_token("spare").get("/Users").status == 401
    });
    site.with_token("fresh").get("/Users").expect(200);
    wait_for_validity(&site, false);
    site.with_token("spare").get("/Users").error(401);

    staff.execute("ALTER TABLE person ADD COLUMN job VARCHAR(30) DEFAULT 'Chief'");
    wait_for_validity(&site, true);
    assert_eq!(site.read(&ada)["title"], "Chief");
}
