//! "Not found" is believed only from the target itself, and not from a proxy in front of it.

use super::{App, source, summary, wait_for_empty_outbox};
use crate::support::http_relay::{Action, respond};
use crate::support::{Config, Site, Staff, json, replace};

const PAGES: [&str; 3] = [
    "<html>Not Found</html>",
    "404 page not found",
    r#"{"message": "no route"}"#,
];

#[test]
fn a_404_page_for_an_account_neither_loses_a_delete_nor_makes_a_duplicate() {
    let app = App::scimgate();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let renamed = site.user("name");
    for (round, page) in PAGES.into_iter().enumerate() {
        let leaver = site.user("leaver");
        wait_for_empty_outbox(&site);

        let name = format!("name{round}");
        app.relay
            .intercept_next(2, "/Users/", respond(404, "", page));
        site.change(&renamed, &[replace("userName", name.as_str())]);
        wait_for_empty_outbox(&site);
        assert_eq!(summary(&app), ["leaver", name.as_str()]);

        app.relay
            .intercept_next(2, "/Users/", respond(404, "", page));
        site.destroy(&leaver);
        wait_for_empty_outbox(&site);
        assert_eq!(summary(&app), [name]);
    }
}

#[test]
fn a_targets_own_404_page_is_believed_if_its_list_agrees() {
    let app = App::scimgate();
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let ada = site.user("ada");
    wait_for_empty_outbox(&site);

    let gone = app.user_named("ada");
    app.destroy(&gone);
    app.relay
        .intercept_next(1, "/Users/", respond(404, "", "Not Found"));
    site.change(&ada, &[replace("title", "Chief")]);
    app.converges_to(&["ada Chief"]);
}

#[test]
fn a_404_page_is_not_remembered_as_the_targets_description() {
    let app = App::scimgate();
    app.relay.intercept(|_| respond(404, "", PAGES[0]));
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let ada = site.user("ada");
    site.gateway.logged(&["a target must wait"]);
    app.relay.forward_all();
    wait_for_empty_outbox(&site);

    let writes = app.writes(|| {
        site.change(&ada, &[replace("title", "Chief")]);
        wait_for_empty_outbox(&site);
    });
    assert_eq!(writes, ["PATCH /acme/scim/v2/Users/u-1"]);
}

#[test]
fn a_leaver_is_deleted_while_resource_types_lacks_the_type() {
    let app = App::scimgate();
    let staff = Staff::sqlite();
    staff.execute("INSERT INTO person (login, kind, family, status) VALUES ('ada', 'E', 'X', 'A')");
    let tenant = staff
        .tenant()
        .with(json!({ "targets": [app.target("app", json!({}))] }));
    let config = Config::default().tenant("acme", &tenant);
    config.expect(0, &["sync", "acme"]);
    assert_eq!(summary(&app), ["ada"]);

    let only_groups = json!({ "Resources": [{ "name": "Group", "endpoint": "/Groups" }] });
    app.relay.intercept(move |request| {
        if request.line.contains("/ResourceTypes") {
            respond(200, "", only_groups.to_string())
        } else {
            Action::Forward
        }
    });
    let site = Site::start(config, &[]);
    site.destroy(&site.user_named("ada"));
    wait_for_empty_outbox(&site);
    assert_eq!(summary(&app), [""; 0]);
}
