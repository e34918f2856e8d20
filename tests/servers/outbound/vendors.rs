//! Targets with the limits that AWS IAM Identity Center and Snowflake document. A relay imposes
//! them on a real SCIM server.

use super::{App, source, summary, wait_for_empty_outbox};
use crate::support::http_relay::{Action, RecordedRequest, respond};
use crate::support::{
    Config, Json, ScimClient, Staff, TOKEN, add, assert_mentions, json, message, remove, replace,
};

fn refuse(status: u16, detail: &str) -> Action {
    let error = json!({ "status": status.to_string(), "detail": detail });
    respond(status, "", message("Error", error).to_string())
}

fn list(json: &Json) -> &[Json] {
    json.as_array().map_or(&[], Vec::as_slice)
}

fn body_of(request: &RecordedRequest) -> Json {
    serde_json::from_slice(&request.body).unwrap_or_default()
}

fn member_changes(request: &RecordedRequest) -> usize {
    let body = body_of(request);
    let operations = list(&body["Operations"]).iter();
    operations
        .filter(|operation| operation["path"].as_str().unwrap().starts_with("members"))
        .map(|operation| list(&operation["value"]).len().max(1))
        .sum()
}

/// Whether a create or a PATCH gives a user more than one phone number.
fn has_several_phones(request: &RecordedRequest) -> bool {
    let body = body_of(request);
    let mut operations = list(&body["Operations"]).iter();
    list(&body["phoneNumbers"]).len() > 1
        || operations.any(|it| it["path"] == "phoneNumbers" && list(&it["value"]).len() > 1)
}

fn act_like_aws(app: &App) {
    let scim = ScimClient::new(&app.scim.url, TOKEN);
    app.relay.intercept(move |request| {
        if has_several_phones(request) || member_changes(request) > 100 {
            return refuse(400, "The request violates the schema.");
        }
        if request.line.starts_with("PUT") && request.line.contains("/Groups/") {
            return refuse(400, "Groups have no PUT.");
        }
        let path = request.line.split_once("/scim/v2").unwrap().1;
        if !request.is_get() || !path.starts_with("/Groups") {
            return Action::Forward;
        }

        // The last quoted text of `id eq "G" and members eq "U"`.
        let member = path.rsplit("%22").nth(1).unwrap_or_default();
        if path.contains("members%20eq") && scim.get(&format!("/Users/{member}")).status == 404 {
            return refuse(404, "There is no such user.");
        }

        let reply = scim.get(path);
        let mut body = reply.json();
        match body.get_mut("Resources").and_then(Json::as_array_mut) {
            Some(groups) => groups.iter_mut().for_each(|it| it["members"] = json!([])),
            None => body["members"] = json!([]),
        }
        respond(reply.status, "", body.to_string())
    });
}

fn act_like_snowflake(app: &App, status_of_put: u16) {
    app.relay.intercept(move |request| {
        let body = body_of(request);
        let only_replaces = list(&body["Operations"])
            .iter()
            .all(|it| it["op"] == "replace");
        if request.line.contains("/ServiceProviderConfig") {
            refuse(404, "There is no such endpoint.")
        } else if request.line.starts_with("PUT") && request.line.contains("/Groups/") {
            refuse(status_of_put, "Groups have no PUT.")
        } else if request.line.contains("/Users/") && !only_replaces {
            refuse(400, "A user takes only `replace`.")
        } else {
            Action::Forward
        }
    });
}

#[test]
fn a_single_list_is_sent_as_its_primary_or_else_its_first_element() {
    let app = App::scim2_server();
    app.relay.intercept(|request| {
        if has_several_phones(request) {
            return refuse(400, "The request violates the schema.");
        }
        Action::Forward
    });
    let staff = Staff::sqlite();
    let mapping = Staff::MAPPING.replace(
        "      - { scim: 'emails[type eq \"work\"].value', backend: email, primary: true }\n",
        "      - { scim: 'emails[type eq \"home\"].value', backend: given }
      - { scim: 'emails[type eq \"work\"].value', backend: email, primary: true }\n",
    );
    let mapping = mapping.replace("      - { scim: name.givenName, backend: given }\n", "");
    let resources = json!({ "User": { "single": ["emails", "phoneNumbers", "addresses"] } });
    let target = app.target("app", json!({ "resources": resources }));
    let tenant = staff
        .0
        .tenant(&mapping)
        .with(json!({ "targets": [target] }));
    let site = tenant.serve();

    let ada = site.user_with(
        "ada",
        json!({
            "emails": [
                { "type": "home", "value": "ada@home.example" },
                { "type": "work", "value": "ada@example.com", "primary": true },
            ],
            "phoneNumbers": [{ "value": "1" }, { "value": "2" }],
        }),
    );
    app.converges_to(&["ada"]);
    assert_eq!(ada.values("emails").len(), 2);
    assert_eq!(app.user_named("ada").values("emails"), ["ada@example.com"]);
    assert_eq!(app.user_named("ada").values("phoneNumbers"), ["1"]);

    let phones = json!([{ "value": "3" }, { "value": "4" }]);
    site.change(&ada, &[replace("phoneNumbers", phones)]);
    wait_for_empty_outbox(&site);
    assert_eq!(app.user_named("ada").values("phoneNumbers"), ["3"]);
}

#[test]
fn single_takes_only_whole_lists_of_values() {
    let staff = Staff::sqlite();
    for (type_name, path) in [
        ("User", "title"),
        ("User", "emails.value"),
        ("Group", "members"),
    ] {
        let resources = json!({ type_name: { "single": [path] } });
        let target = json!({ "name": "app", "url": "http://127.0.0.1", "resources": resources });
        let tenant = staff.tenant().with(json!({ "targets": [target] }));
        let printed = Config::default()
            .tenant("acme", &tenant)
            .expect(1, &["check"]);
        assert_mentions(&printed, &["whole lists"]);
    }
}

#[test]
fn no_request_changes_more_than_100_members() {
    let app = App::scimgate();
    let staff = Staff::sqlite();
    staff.execute(
        "WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 103)
         INSERT INTO person (login, kind, family, status) SELECT 'u' || i, 'E', 'X', 'A' FROM n",
    );
    let target = app.target("app", json!({ "attempts": 1 }));
    let tenant = staff.tenant().with(json!({ "targets": [target] }));
    let config = Config::default().tenant("acme", &tenant);
    let sync = || config.expect(0, &["sync", "acme", "--yes"]);
    let batch_sizes = || {
        let requests = app.relay.record(sync);
        let sizes = requests.iter().map(member_changes);
        Vec::from_iter(sizes.filter(|size| *size > 0))
    };
    sync();

    staff.execute(
        "INSERT INTO team (name) VALUES ('All');
         INSERT INTO team_person (team_no, person_no) SELECT team_no, person_no FROM team, person",
    );
    assert_eq!(batch_sizes(), [100, 3]);
    assert_eq!(app.group_named("All").values("members").len(), 103);

    staff.execute("DELETE FROM team_person");
    assert_eq!(batch_sizes(), [100, 3]);
    assert!(app.group_named("All").values("members").is_empty());
}

#[test]
fn a_hidden_list_follows_removals_and_deleted_members() {
    let app = App::scimgate();
    act_like_aws(&app);
    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    let [ada, bob, eve] = ["ada", "bob", "eve"].map(|name| site.user(name));
    let group = site.group("Admins", &[&ada, &bob, &eve]);
    wait_for_empty_outbox(&site);

    let removal = remove(&format!("members[value eq \"{}\"]", bob.id()));
    let requests = app.relay.record(|| {
        site.change(&group, &[removal]);
        wait_for_empty_outbox(&site);
    });
    assert_eq!(summary(&app), ["Admins: ada eve", "ada", "bob", "eve"]);
    // This filter needs no cursor, unlike `members.value eq`.
    let checks = requests.iter().filter(|it| it.line.contains("filter="));
    let lines = Vec::from_iter(checks.map(|request| request.line.as_str()));
    assert_mentions(lines[0], &["filter=id%20eq%20", "%20and%20members%20eq%20"]);

    site.destroy(&eve);
    site.change(&group, &[replace("displayName", "Owners")]);
    wait_for_empty_outbox(&site);
    assert_eq!(summary(&app), ["Owners: ada", "ada", "bob"]);
}

#[test]
fn an_account_is_found_at_a_target_that_pages_only_by_cursor() {
    let app = App::scimgate();
    let existing = ["one", "two", "ada"].map(|name| app.user(name));
    let scim = ScimClient::new(&app.scim.url, TOKEN);
    // It ignores filters and `startIndex`, and gives the total of each page.
    app.relay.intercept(move |request| {
        let Some((_, query)) = request.line.split_once("/Users?") else {
            return Action::Forward;
        };
        let mut parameters = form_urlencoded::parse(query.as_bytes());
        let cursor = parameters.find(|(name, _)| name == "cursor");
        let cursor = cursor.map(|(_, value)| value).unwrap_or_default();
        let reply = scim.query("/Users", &[("count", "1"), ("cursor", &cursor)]);
        let mut page = reply.json();
        page["totalResults"] = list(&page["Resources"]).len().into();
        respond(200, "", page.to_string())
    });

    let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
    site.user_with("ada", json!({ "title": "Chief" }));
    app.converges_to(&["ada Chief", "one", "two"]);
    assert_eq!(app.user_named("ada").id(), existing[2].id());
}

#[test]
fn a_group_is_patched_if_put_is_not_allowed() {
    for status in [405, 501] {
        let app = App::scimgate();
        act_like_snowflake(&app, status);
        let (_staff, site) = source(json!({ "targets": [app.target("app", json!({}))] }));
        let [ada, bob] = ["ada", "bob"].map(|name| site.user(name));
        let group = site.group("Admins", &[&ada, &bob]);
        app.converges_to(&["Admins: ada bob", "ada", "bob"]);

        site.change(
            &group,
            &[remove("members"), replace("displayName", "Owners")],
        );
        app.converges_to(&["Owners: ", "ada", "bob"]);
    }
}

#[test]
fn update_put_is_never_replaced_by_patch() {
    let app = App::scimgate();
    act_like_snowflake(&app, 405);
    let target = app.target("app", json!({ "update": "put", "attempts": 1 }));
    let (_staff, site) = source(json!({ "targets": [target] }));
    site.group("Admins", &[&site.user("ada")]);
    site.gateway.logged(&["park", "Groups have no PUT"]);
    app.converges_to(&["Admins: ", "ada"]);
}

#[test]
fn a_value_is_set_and_cleared_at_a_target_that_takes_only_replace() {
    let app = App::scimgate();
    act_like_snowflake(&app, 405);
    let target = app.target("app", json!({ "update": "patch" }));
    let (_staff, site) = source(json!({ "targets": [target] }));
    let ada = site.user("ada");
    app.converges_to(&["ada"]);

    site.change(&ada, &[add("title", "Chief")]);
    app.converges_to(&["ada Chief"]);
    site.change(&ada, &[remove("title"), replace("active", false)]);
    app.converges_to(&["ada off"]);
}
