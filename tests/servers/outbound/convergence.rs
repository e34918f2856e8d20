//! Targets converge on the source's users and groups, despite outages and crashes.

use super::{App, source, summary, wait_for_empty_outbox};
use crate::support::http_relay::Action;
use crate::support::ldap_relay;
use crate::support::openldap::OpenLdap;
use crate::support::{
    ENTERPRISE, Engine, Site, Staff, TOKEN, Tenant, add, concurrently, json, patch_of, refs,
    remove, replace, user, wait_until,
};

fn tenant_with_targets(directory: &OpenLdap, apps: &[App; 2]) -> Tenant {
    let targets = [
        apps[0].target("python", json!({})),
        apps[1].target("rust", json!({})),
    ];
    directory
        .tenant(include_str!("../../fixtures/openldap.yaml"))
        .with(json!({ "targets": targets }))
}

#[test]
fn every_kind_of_change_arrives() {
    let directory = OpenLdap::private();
    let apps = App::both();
    let site = tenant_with_targets(&directory, &apps).serve();
    let grace = site.user("grace");
    let ada = site.user_with(
        "ada",
        json!({ "title": "Chief", ENTERPRISE: { "manager": { "value": grace.id() } } }),
    );
    let inner = site.group("Engines", &[&ada, &grace]);
    let outer = site.group("All", &[&inner]);
    for app in &apps {
        app.converges_to(&[
            "ada Chief under grace",
            "grace",
            "Engines: ada grace",
            "All: Engines",
        ]);
        assert_eq!(app.user_named("ada")["externalId"], ada.id());
    }
    site.change(
        &ada,
        &[
            replace("userName", "lovelace"),
            remove("title"),
            replace("active", false),
        ],
    );
    site.destroy(&grace);
    site.destroy(&outer);
    for app in &apps {
        app.converges_to(&["lovelace off", "Engines: lovelace"]);
    }
    site.change(&inner, &[remove("members")]);
    for app in &apps {
        app.converges_to(&["lovelace off", "Engines: "]);
    }
    wait_for_empty_outbox(&site);
    assert_eq!(
        super::state(
            &site,
            "SELECT count(*), (SELECT count(*) FROM scimgate_references) FROM scimgate_accounts"
        ),
        "4|0"
    );
    site.gateway.logged(&["target:rust", "send", "active"]);
}

#[test]
fn a_dead_target_blocks_no_other_and_catches_up() {
    let directory = OpenLdap::private();
    let apps = App::both();
    let site = tenant_with_targets(&directory, &apps).serve();
    let leaver = site.user("leaver");
    for app in &apps {
        app.converges_to(&["leaver"]);
    }
    apps[0].relay.intercept(|_| Action::DropRequest);
    site.destroy(&leaver);
    site.group("Engines", &[&site.user("ada")]);
    apps[1].converges_to(&summary(&site));
    site.gateway.logged(&["a target must wait", "python"]);
    assert_eq!(summary(&apps[0]), ["leaver"]);
    apps[0].relay.forward_all();
    apps[0].converges_to(&["ada", "Engines: ada"]);
}

#[test]
fn nothing_is_lost_or_doubled_by_a_sigkill_under_load() {
    let directory = OpenLdap::private();
    let apps = App::both();
    let site = tenant_with_targets(&directory, &apps).serve();
    let leaver = site.user("leaver");
    let group = site.group("Engines", &[]);
    for app in &apps {
        app.converges_to(&["leaver", "Engines: "]);
    }
    apps[0].relay.intercept(|request| {
        if request.line.starts_with("POST") {
            Action::DropResponse
        } else {
            Action::Forward
        }
    });
    concurrently(4, |worker| {
        if worker == 0 {
            wait_until("some users", || directory.search("(uid=u*)").len() > 12);
            site.destroy(&leaver);
            return site.gateway.process.signal("KILL");
        }

        // The other workers create users and add them to the group, until the gateway dies.
        for n in 0..30 {
            let body = user(&format!("u{worker}-{n}"), json!({}));
            let Ok(created) = site.request("POST", "/Users").json(&body).try_send() else {
                return;
            };
            let join = patch_of(&[add("members", refs(&[&created.resource()]))]);
            if site
                .request("PATCH", &group.path())
                .json(&join)
                .try_send()
                .is_err()
            {
                return;
            }
        }
    });
    apps[0].relay.forward_all();
    let site = site.restart();
    for app in &apps {
        app.converges_to(&summary(&site));
    }
}

#[test]
fn a_write_that_commits_as_the_gateway_dies_is_sent() {
    let directory = OpenLdap::private();
    let app = App::scimgate();
    let relay = ldap_relay::LdapRelay::to(&directory.url);
    let settings = json!({
        "targets": [app.target("app", json!({}))],
        "backend": directory.backend(json!({ "url": relay.url })),
    });
    let site = directory
        .tenant(include_str!("../../fixtures/openldap.yaml"))
        .with(settings)
        .serve();
    let site = std::sync::Arc::new(site);
    let to_kill = std::sync::Arc::clone(&site);
    relay.drop_next(ldap_relay::ADDED, move || {
        to_kill.gateway.process.signal("KILL")
    });
    assert!(
        site.request("POST", "/Users")
            .json(&user("ada", json!({})))
            .try_send()
            .is_err()
    );
    assert_eq!(summary(&app), [""; 0]);
    let _successor = site.replica();
    app.converges_to(&["ada"]);
}

#[test]
fn two_replicas_send_each_resource_once() {
    let staff = Staff::on(Engine::Postgres);
    let state = Engine::Postgres.database("");
    let app = App::scim2_server();
    let first = staff
        .tenant()
        .uncached()
        .with(json!({ "targets": [app.target("app", json!({}))] }))
        .serve_with(&["--state", &state.url]);
    let sites = [first.replica(), first];
    let writes = app.writes(|| {
        let users = concurrently(20, |n| sites[n % 2].user(&format!("user{n}")));
        app.converges_to(&summary(&sites[0]));
        sites[0].group("All", &Vec::from_iter(&users));
        sites[1].destroy(&users[0]);
        wait_until("the outbox to empty", || {
            state.row("SELECT count(*) FROM scimgate_outbox") == "0"
        });
    });
    assert_eq!(
        writes
            .iter()
            .filter(|line| line.starts_with("POST"))
            .count(),
        21
    );
    assert_eq!(
        summary(&app)
            .iter()
            .find(|line| line.starts_with("All"))
            .unwrap()
            .matches("user")
            .count(),
        19
    );
}

/// Waits until a change has gone from `from` to `to` and back, twice.
fn wait_for_round_trips(from: &Site, to: &Site) {
    for site in [from, to, from, to] {
        wait_for_empty_outbox(site);
    }
}

#[test]
fn gateways_that_are_each_others_target_converge() {
    let (_staff, first) = source(json!({}));
    let (_other, second) = source(json!({}));
    for (from, to) in [(&first, &second), (&second, &first)] {
        let mut file: serde_json::Value = from.config.read("tenants/acme.yaml").parse().unwrap();
        file["targets"] = json!([{ "name": "peer", "url": to.url, "auth": { "bearer": TOKEN } }]);
        from.config.write("tenants/acme.yaml", &file.to_string());
        wait_until("the reload", || {
            from.gateway
                .log()
                .iter()
                .filter(|line| line["message"] == "tenant loaded")
                .count()
                == 2
        });
    }
    let ada = first.user_with("ada", json!({ "title": "Chief" }));
    // The peer sends each change back, by which time it is out of date.
    for n in 0..30 {
        first.change(&ada, &[replace("title", format!("Chief{}", 29 - n))]);
    }
    wait_for_round_trips(&first, &second);
    first.group("Engines", &[&ada]);
    wait_for_round_trips(&first, &second);
    second.change(&second.user_named("ada"), &[replace("active", false)]);
    wait_for_round_trips(&second, &first);
    for site in [&first, &second] {
        assert_eq!(summary(site), ["Engines: ada", "ada off Chief0"]);
    }
}
