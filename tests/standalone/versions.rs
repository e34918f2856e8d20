//! Entity tags (RFC 7644 §3.14).

use crate::served;
use crate::support::{add, concurrently, json, patch_of, refs, remove, replace, sorted, user};

#[test]
fn a_read_of_the_current_version_is_304() {
    let (_staff, site) = served();
    let ada = site.user("ada");
    let read = |tags: &str| {
        site.request("GET", &ada.path())
            .header("if-none-match", tags)
            .send()
    };
    for tags in [
        ada.version(),
        &format!(r#"W/"other", {}"#, ada.version()),
        "*",
    ] {
        let reply = read(tags).expect(304);
        assert_eq!(
            (reply.header("etag"), reply.text.as_str()),
            (ada.version(), "")
        );
    }
    let changed = site.change(&ada, &[add("title", "Clerk")]);
    assert_eq!(
        read(ada.version()).expect(200).header("etag"),
        changed.version()
    );
}

#[test]
fn a_write_on_a_stale_version_is_412_and_changes_nothing() {
    let (staff, site) = served();
    let mut ada = site.user("ada");
    let put = user("augusta", json!({}));
    let patch = patch_of(&[add("title", "Chief")]);
    for (method, body, status) in [
        ("PUT", put, 200),
        ("PATCH", patch, 200),
        ("DELETE", json!({}), 204),
    ] {
        let stale = ada.version().to_owned();
        ada = site.change(&ada, &[replace("displayName", method)]);
        let write = |header, tag: &str| {
            site.request(method, &ada.path())
                .header(header, tag)
                .json(&body)
                .send()
        };
        let before = staff.dump_all();
        write("if-match", &stale).error(412);
        write("if-none-match", "*").error(412);
        assert_eq!(staff.dump_all(), before);
        write("if-match", ada.version()).expect(status);
    }
}

#[test]
fn the_version_follows_membership_at_both_ends() {
    let (_staff, site) = served();
    let ada = site.user("ada");
    let bob = site.user("bob");
    let empty = site.group("Payroll", &[]);
    let joined = site.change(&empty, &[add("members", refs(&[&ada, &bob]))]);
    assert_ne!(joined.version(), empty.version());
    assert_ne!(site.read(&ada).version(), ada.version());

    site.destroy(&bob);
    let leave = patch_of(&[remove(&format!(r#"members[value eq "{}"]"#, ada.id()))]);
    let patch = |tag: &str| {
        site.request("PATCH", &empty.path())
            .header("if-match", tag)
            .json(&leave)
            .send()
    };
    patch(joined.version()).error(412);
    patch(site.read(&empty).version()).expect(204);
}

#[test]
fn the_version_is_the_same_in_every_view_and_on_every_process() {
    let (_staff, site) = served();
    let ada = site.user_with("ada", json!({ "title": "Clerk" }));
    site.group("Payroll", &[&ada]);
    let version = site.read(&ada).version().to_owned();
    assert_eq!(site.user_named("ada").version(), version);
    assert_eq!(
        site.query(&ada.path(), &[("attributes", "title")])
            .header("etag"),
        version
    );
    assert_eq!(
        site.patch(&ada.path(), &[replace("title", "Clerk")])
            .header("etag"),
        version
    );
    assert_eq!(site.replica().read(&ada).version(), version);
}

#[test]
fn of_racing_writes_on_one_version_exactly_one_wins() {
    let (staff, site) = served();
    let ada = site.user("ada");
    let statuses = concurrently(8, |n| {
        let body = patch_of(&[add("title", n.to_string())]);
        site.request("PATCH", &ada.path())
            .header("if-match", ada.version())
            .json(&body)
            .send()
            .status
    });
    assert_eq!(
        sorted(statuses.clone()),
        [200, 412, 412, 412, 412, 412, 412, 412]
    );
    let winner = statuses.iter().position(|status| *status == 200).unwrap();
    assert_eq!(staff.row("SELECT title FROM person"), winner.to_string());
}
