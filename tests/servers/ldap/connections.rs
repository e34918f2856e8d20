//! Pooling, failover and TLS.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use super::relayed;
use crate::support::ldap::issue_certificate;
use crate::support::ldap_relay::BIND;
use crate::support::openldap::{OpenLdap, Setup};
use crate::support::process::{free_port, temp_dir};
use crate::support::{
    Json, Reply, Site, Tenant, json, merged, replace, user, wait_for, wait_until,
};

fn serve(server: &OpenLdap, settings: Json) -> Site {
    Tenant::new(OpenLdap::MAPPING, server.backend(settings))
        .uncached()
        .serve()
}

#[test]
fn requests_in_a_row_share_one_connection() {
    let server = OpenLdap::private();
    let (relay, tenant) = relayed(&server);
    let site = tenant.serve();
    let work = || {
        for n in 0..10 {
            let ada = site.user(&format!("ada{n}"));
            site.destroy(&site.read(&ada));
        }
    };
    // One bind is for the requests, and the other for reading the schema.
    assert_eq!(relay.count(BIND, work), 2);
}

#[test]
fn a_connection_that_the_server_has_closed_costs_no_request() {
    let mut server = OpenLdap::private();
    let site = serve(&server, json!({}));
    let ada = site.user("ada");
    for title in ["Clerk", "Chief"] {
        server.stop();
        server.start();
        assert_eq!(
            site.change(&ada, &[replace("title", title)])["title"],
            title
        );
    }
}

#[test]
fn the_next_url_serves_when_one_is_dead_or_frozen() {
    let first = OpenLdap::private();
    let second = OpenLdap::private();
    let urls = [
        format!("ldap://127.0.0.1:{}", free_port()),
        first.url.clone(),
        second.url.clone(),
    ];
    let tenant = Tenant::new(OpenLdap::MAPPING, first.backend(json!({ "url": urls })));
    let site = tenant
        .with(json!({ "limits": { "timeout": "6s" } }))
        .serve();
    site.user("ada");
    first.signal("STOP");
    site.user("bob");
    first.signal("CONT");
    assert_eq!(
        [&first, &second].map(|server| server.entry("(|(uid=ada)(uid=bob))").text("uid")),
        ["ada", "bob"]
    );
}

#[test]
fn tls_is_verified_against_the_ca() {
    let server = OpenLdap::with(Setup {
        tls: true,
        ..Setup::default()
    });
    let folder = temp_dir();
    let other_ca = std::fs::read_to_string(issue_certificate(folder.path(), "127.0.0.1")).unwrap();
    for (url, starttls) in [(&server.ldaps_url, false), (&server.url, true)] {
        serve(&server, json!({ "url": url, "starttls": starttls }))
            .get("/Users")
            .expect(200);
        for wrong in [
            json!({ "ca": other_ca }),
            json!({ "ca": null }),
            json!({ "url": url.replace("127.0.0.1", "localhost") }),
        ] {
            let settings = merged(json!({ "url": url, "starttls": starttls }), wrong);
            serve(&server, settings)
                .get("/Users")
                .try_later(503)
                .mentioning("certificate");
        }
    }
}

#[test]
fn starttls_never_falls_back_to_plain_text() {
    let server = OpenLdap::private();
    let (relay, _) = relayed(&server);
    let site = serve(&server, json!({ "url": relay.url, "starttls": true }));
    assert_eq!(relay.count(BIND, || site.get("/Users").try_later(503)), 0);
}

#[test]
fn a_wrong_setting_is_an_outage_that_names_it() {
    let server = OpenLdap::private();
    serve(&server, json!({ "password": "wrong" }))
        .get("/Users")
        .try_later(503)
        .mentioning("`password`");
    let lost = serve(&server, json!({ "base_dn": "ou=none,dc=example,dc=com" }));
    lost.get("/Users").try_later(503).mentioning("ou=none");
    lost.get(&format!("/Users/{}", uuid::Uuid::new_v4()))
        .try_later(503);
    let misspelt = server
        .tenant(&OpenLdap::MAPPING.replace("backend: title", "backend: titel"))
        .serve();
    misspelt
        .get("/Users")
        .try_later(503)
        .mentioning("did you mean `title`");
}

#[test]
fn a_restart_under_load_loses_and_duplicates_nothing() {
    let mut server = OpenLdap::private();
    let site = serve(&server, json!({}));
    let done = AtomicUsize::new(0);
    let refusals = AtomicUsize::new(0);
    let should_stop = AtomicBool::new(false);
    let until_answered = |send: &dyn Fn() -> Reply| {
        wait_for("the directory to be back", || {
            let reply = send();
            if reply.status == 503 {
                refusals.fetch_add(1, SeqCst);
                return None;
            }
            Some(reply)
        })
    };
    let client = |worker: usize| {
        for n in (0..).take_while(|_| !should_stop.load(SeqCst)) {
            let body = user(
                &format!("load-{worker}-{n}"),
                json!({ "externalId": format!("x-{worker}-{n}") }),
            );
            let created = until_answered(&|| site.post("/Users", &body))
                .expect(201)
                .resource();
            let changed =
                until_answered(&|| site.patch(&created.path(), &[replace("title", "Done")]))
                    .expect(200);
            assert_eq!(changed.resource()["externalId"], body["externalId"]);
            done.fetch_add(1, SeqCst);
        }
    };
    std::thread::scope(|scope| {
        let clients: Vec<_> = (0..4)
            .map(|worker| scope.spawn(move || client(worker)))
            .collect();
        let advance = |counter: &AtomicUsize, by: usize| {
            let goal = counter.load(SeqCst) + by;
            wait_until("the clients", || {
                counter.load(SeqCst) >= goal || clients.iter().any(|it| it.is_finished())
            });
        };
        for _ in 0..2 {
            advance(&done, 12);
            server.stop();
            advance(&refusals, 4);
            std::thread::sleep(Duration::from_millis(100));
            server.start();
        }
        advance(&done, 12);
        should_stop.store(true, SeqCst);
    });
    assert_eq!(server.search("(uid=load-*)").len(), done.load(SeqCst));
    assert_eq!(
        server.search("(&(uid=load-*)(title=Done))").len(),
        done.load(SeqCst)
    );
}
