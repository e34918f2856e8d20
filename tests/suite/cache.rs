//! Tests of the cache, in process or in Redis. They change the backend directly, to tell a cached
//! answer from a fresh one.

use crate::support::{
    Config, ENTERPRISE, Resource, Site, Staff, add, ids, json, refs, remove, replace, wait_until,
};

fn with_ada_cached(flags: &[&str], ttl: &str) -> (Staff, Site, Resource) {
    let staff = Staff::sqlite();
    let site = staff
        .tenant()
        .with(json!({ "cache": { "ttl": ttl } }))
        .serve_with(flags);
    let ada = site.read(&site.user_with("ada", json!({ "title": "Clerk" })));
    staff.execute("UPDATE person SET title = 'Chief'");
    (staff, site, ada)
}

pub fn a_repeated_read_is_served_from_the_cache(flags: &[&str]) {
    for (ttl, title) in [("600s", "Clerk"), ("0s", "Chief")] {
        let (_staff, site, ada) = with_ada_cached(flags, ttl);
        assert_eq!(site.read(&ada)["title"], title, "with a ttl of {ttl}");
    }
}

pub fn a_write_starts_from_the_backend(flags: &[&str]) {
    let (staff, site, ada) = with_ada_cached(flags, "600s");
    site.request("DELETE", &ada.path())
        .header("if-match", ada.version())
        .send()
        .error(412);
    // Against the cached copy, this would look like no change.
    site.change(&ada, &[replace("title", "Clerk")]);
    assert_eq!(staff.row("SELECT title FROM person"), "Clerk");
}

pub fn a_write_shows_at_once_in_related_resources(flags: &[&str]) {
    let (_staff, site, ada) = with_ada_cached(flags, "600s");
    let bob = site.user_with(
        "bob",
        json!({ ENTERPRISE: { "manager": { "value": ada.id() } } }),
    );
    let inner = site.group("Inner", &[&ada]);
    let outer = site.group("Outer", &[]);
    let groups = || site.read(&ada).elements("groups", &["display"]);
    let views = || {
        [
            site.read(&inner).at("members/0/display").clone(),
            site.read(&bob)[ENTERPRISE]["manager"]["displayName"].clone(),
        ]
    };
    assert_eq!(groups(), ["Inner"]);
    site.change(&outer, &[add("members", refs(&[&inner]))]);
    assert_eq!(groups(), ["Inner", "Outer"]);
    site.change(&outer, &[replace("displayName", "Wider")]);
    assert_eq!(groups(), ["Inner", "Wider"]);
    site.change(&outer, &[remove("members")]);
    assert_eq!(groups(), ["Inner"]);

    for name in ["Ada King", "Ada Lovelace"] {
        site.change(&ada, &[replace("displayName", name)]);
        assert_eq!(views(), [name, name]);
        assert_eq!(
            site.find("/Users", &format!(r#"displayName eq "{name}""#)),
            ids(&[&ada])
        );
    }
    assert_eq!(
        site.find("/Users", r#"displayName eq "Ada King""#),
        ids(&[])
    );
    site.destroy(&ada);
    assert_eq!(views(), [json!(null), json!(null)]);
    site.get(&ada.path()).error(404);
}

pub fn a_miss_is_never_cached(flags: &[&str]) {
    let (staff, site, _) = with_ada_cached(flags, "600s");
    site.get("/Users/u-2").error(404);
    assert_eq!(site.find("/Users", r#"userName eq "bob""#), ids(&[]));
    staff.execute("INSERT INTO person (kind, login, family) VALUES ('E', 'bob', 'Lind')");
    site.get("/Users/u-2").expect(200);
    assert_eq!(site.find("/Users", r#"userName eq "bob""#), ["u-2"]);
}

pub fn a_change_in_the_backend_shows_once_the_entry_expires(flags: &[&str]) {
    let (_staff, site, ada) = with_ada_cached(flags, "1s");
    wait_until("the entry to expire although it is being read", || {
        site.read(&ada)["title"] == "Chief"
    });
}

pub fn tenants_do_not_share_entries(flags: &[&str]) {
    let ours = Staff::sqlite();
    let theirs = Staff::sqlite();
    let config = Config::default()
        .tenant(Site::TENANT, &ours.tenant())
        .tenant("other", &theirs.tenant());
    let site = Site::start(config, flags);
    let other = site.gateway.client("other");
    let ada = site.user("ada");
    let bob = other.user("bob");
    assert_eq!(ada.id(), bob.id());
    for _ in 0..2 {
        assert_eq!(
            [site.read(&ada), other.read(&bob)],
            [ada.clone(), bob.clone()]
        );
    }
}
