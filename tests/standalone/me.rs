//! `/Me` (RFC 7644 §3.11).

use crate::bulk::post_user;
use crate::support::issuer::Issuer;
use crate::support::{
    ScimClient, Site, Staff, TOKEN, add, json, merged, message, remove, replace, user,
};
use crate::{served, served_with};

/// Creates Ada and Bob, and returns a client whose token has this subject.
fn signed_in_as(subject: &str) -> (Staff, Site, ScimClient, Issuer) {
    let issuer = Issuer::start();
    let me =
        json!({ "claim": "sub", "attribute": "userName", "writable": ["displayName", "password"] });
    let auth = json!([
        { "token": { "name": "admin", "secret": TOKEN } },
        issuer.auth(json!({ "me": me })),
    ]);
    let (staff, site) = served_with(json!({ "auth": auth }));
    for name in ["ada", "bob"] {
        site.user_with(name, json!({ "title": "Clerk" }));
    }
    let client = site.with_token(&issuer.token(json!({ "sub": subject })));
    (staff, site, client, issuer)
}

#[test]
fn me_is_the_user_that_the_token_names() {
    let (_staff, site, me, _issuer) = signed_in_as("BOB");
    let reply = me.get("/Me").expect(200);
    let bob = site.user_named("bob");
    assert_eq!(reply.resource(), bob);
    assert_eq!(reply.header("location"), bob.text("meta/location"));
}

#[test]
fn a_user_changes_only_the_listed_attributes() {
    let (staff, _site, me, _issuer) = signed_in_as("ada");
    me.patch(
        "/Me",
        &[
            add("displayName", "Ada"),
            replace("password", "New-passw0rd"),
        ],
    )
    .expect(200);
    let document = merged(me.get("/Me").json(), json!({ "displayName": "Ada King" }));
    me.put("/Me", &document).expect(200);
    assert_eq!(
        staff.row("SELECT login, shown_as FROM person WHERE secret IS NOT NULL"),
        "ada|Ada King"
    );

    let before = staff.dump_all();
    for operation in [
        replace("title", "Chief"),
        remove("title"),
        replace("userName", "root"),
        add("manager", "u-2"),
    ] {
        me.patch("/Me", &[replace("displayName", "Other"), operation])
            .error(403);
    }
    me.put("/Me", &merged(document, json!({ "title": "Chief" })))
        .error(403);
    me.delete("/Me").error(403);
    assert_eq!(staff.dump_all(), before);
}

#[test]
fn a_users_token_reaches_nothing_else() {
    let (staff, _site, me, _issuer) = signed_in_as("ada");
    let before = staff.dump_all();
    for reply in [
        me.get("/Users"),
        me.get("/Users/u-2"),
        me.get("/Groups"),
        me.get("/"),
        me.post("/.search", &message("SearchRequest", json!({}))),
        me.post("/Users", &user("cy", json!({}))),
        me.patch("/Users/u-2", &[add("displayName", "Bob")]),
        me.post(
            "/Bulk",
            &message(
                "BulkRequest",
                json!({ "Operations": [post_user("cy", json!({}))] }),
            ),
        ),
    ] {
        reply.error(403);
    }
    assert_eq!(staff.dump_all(), before);
}

#[test]
fn a_subject_that_names_no_user_is_404() {
    let (_staff, _site, me, _issuer) = signed_in_as(r#"x" or userName eq "ada"#);
    me.get("/Me").error(404);
}

#[test]
fn me_is_501_for_a_token_that_stands_for_no_user() {
    let (_staff, site) = served();
    site.get("/Me").error(501);
    site.patch("/Me", &[add("displayName", "Ada")]).error(501);
}
