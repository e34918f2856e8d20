//! Files that change under a running gateway.

use std::fs;
use std::os::unix::fs::symlink;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::support::{Config, Site, Staff, TOKEN, add, json, wait_until};

/// Files as Kubernetes mounts them: each is a link through `..data`, which is swapped for a new
/// folder in one step.
struct Mounted {
    site: Site,
    staff: Staff,
}

fn mount(config: &Config, files: &[(&str, &str)]) {
    let version = format!("..{}", uuid::Uuid::new_v4());
    for (path, text) in files {
        config.write(&format!("{version}/{path}"), text);
    }
    symlink(version, config.path().join("..next")).unwrap();
    fs::rename(config.path().join("..next"), config.path().join("..data")).unwrap();
}

fn tenant_file(staff: &Staff, more: &str) -> String {
    let auth = format!(
        "auth:\n  - token: {{ secret: {TOKEN} }}\n  - token: {{ secret: '${{file:../secrets/spare}}' }}"
    );
    format!(
        "version: 1\nmapping: staff\nbackend: {}\nrate_limit: {{ per_second: 100000 }}\n{auth}\n{more}",
        staff.backend()
    )
}

impl Mounted {
    fn new() -> Self {
        let staff = Staff::sqlite();
        let config = Config::default();
        mount(
            &config,
            &[
                ("tenants/acme.yaml", &tenant_file(&staff, "")),
                ("mappings/staff.yaml", Staff::MAPPING),
                ("secrets/spare", "one\n"),
            ],
        );
        for folder in ["tenants", "mappings", "secrets"] {
            symlink(format!("..data/{folder}"), config.path().join(folder)).unwrap();
        }
        Self {
            site: Site::start(config, &[]),
            staff,
        }
    }

    fn swap(&self, tenant: &str, mapping: &str, spare: Option<&str>) {
        let spare = spare.map_or(("secrets/other", ""), |secret| ("secrets/spare", secret));
        mount(
            &self.site.config,
            &[
                ("tenants/acme.yaml", tenant),
                ("mappings/staff.yaml", mapping),
                spare,
            ],
        );
    }

    fn accepts(&self, token: &str) -> bool {
        self.site.with_token(token).get("/Users").status == 200
    }
}

#[test]
fn a_swap_or_a_sighup_drops_no_request() {
    let mounted = Mounted::new();
    let should_stop = AtomicBool::new(false);
    let site = &mounted.site;
    let tenant = tenant_file(&mounted.staff, "");
    let ada = site.user_with("ada", json!({ "title": "Clerk" }));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for n in (0..).take_while(|_| !should_stop.load(Ordering::SeqCst)) {
                assert_eq!(
                    site.change(&ada, &[add("displayName", n.to_string())])["displayName"],
                    n.to_string()
                );
            }
        });
        for (attribute, secret) in [("userType", "two"), ("nickName", "three")] {
            mounted.swap(
                &tenant,
                &Staff::MAPPING.replace("scim: title", &format!("scim: {attribute}")),
                Some(secret),
            );
            wait_until("the new mapping and secret", || {
                site.read(&ada).get(attribute).is_some() && mounted.accepts(secret)
            });
            site.gateway.process.signal("HUP");
        }
        should_stop.store(true, Ordering::SeqCst);
    });
    assert!(!mounted.accepts("one"));
}

#[test]
fn a_broken_file_keeps_the_last_good_version() {
    let mounted = Mounted::new();
    let good = tenant_file(&mounted.staff, "");
    for (tenant, mapping, reported) in [
        ("version: [", Staff::MAPPING, "acme.yaml:1:"),
        (&good.replace("- token", "- tokn"), Staff::MAPPING, "tokn"),
        (&good.replace("auth:", "auht:"), Staff::MAPPING, "auht"),
        (
            &good.replace("{ secret", "{ expires: soon, secret"),
            Staff::MAPPING,
            "`expires`",
        ),
        (
            &good,
            &Staff::MAPPING.replace("scim: title", "scim: titel"),
            "titel",
        ),
    ] {
        mounted.swap(tenant, mapping, Some("one"));
        mounted
            .site
            .gateway
            .logged(&[reported, "last good version"]);
        assert!(
            mounted.accepts(TOKEN) && mounted.accepts("one"),
            "{reported}"
        );
    }
}

#[test]
fn a_removed_credential_stops_working_whatever_else_is_wrong() {
    let broken_mapping = Staff::MAPPING.replace("scim: title", "scim: titel");
    for (more, mapping, is_unlisted) in [
        ("", Staff::MAPPING, true),
        ("cach: {}", Staff::MAPPING, true),
        (
            "  - token: { secret: new, acess: read }",
            Staff::MAPPING,
            true,
        ),
        ("", &broken_mapping, true),
        ("", Staff::MAPPING, false),
    ] {
        let mounted = Mounted::new();
        assert!(mounted.accepts("one"));
        let tenant = tenant_file(&mounted.staff, more);
        let kept: Vec<&str> = tenant
            .lines()
            .filter(|line| !is_unlisted || !line.contains("spare"))
            .collect();
        mounted.swap(&kept.join("\n"), mapping, is_unlisted.then_some("one"));
        wait_until("the credential to stop working", || !mounted.accepts("one"));
        assert!(mounted.accepts(TOKEN));
    }
}

#[test]
fn tenants_come_and_go_with_their_files() {
    let (staff, site) = crate::served();
    let file = site.config.path().join("tenants/other.yaml");
    let other = site.gateway.client("other");
    fs::copy(site.config.path().join("tenants/acme.yaml"), &file).unwrap();
    wait_until("the new tenant", || other.get("/Users").status == 200);
    other.user("ada");
    fs::remove_file(file).unwrap();
    wait_until("the tenant to go", || other.get("/Users").status == 401);
    assert_eq!(staff.logins(), ["ada"]);
}

#[test]
fn a_credential_that_cannot_be_read_is_no_401() {
    let mounted = Mounted::new();
    mounted.swap(&tenant_file(&mounted.staff, ""), Staff::MAPPING, Some(""));
    wait_until("the credential to stop working", || !mounted.accepts("one"));
    mounted.site.with_token("one").get("/Users").try_later(503);
}

#[test]
fn a_reload_does_not_refill_the_rate_limit() {
    let mounted = Mounted::new();
    let tenant = tenant_file(&mounted.staff, "")
        .replace("per_second: 100000", "per_second: 1, burst: 1000, wait: 0s");
    mounted.swap(&tenant, Staff::MAPPING, Some("two"));
    wait_until("the new limit", || mounted.accepts("two"));
    while mounted.accepts(TOKEN) {}
    mounted.swap(&tenant, Staff::MAPPING, Some("three"));
    wait_until("the new secret", || {
        mounted.site.with_token("three").get("/Users").status != 401
    });
    assert!((0..500).any(|_| !mounted.accepts(TOKEN)));
}
