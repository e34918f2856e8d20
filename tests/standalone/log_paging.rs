//! Entries of the provisioning log that share their time and request id.

use jiff::Timestamp;
use regex::Regex;

use crate::console::{ADMIN, page};
use crate::support::process::Process;
use crate::support::{Database, Engine, Site, Staff, json, sorted, wait_until};

/// Starts a gateway, and connects to its state store.
fn served_with_store(staff: &Staff) -> (Site, Database) {
    let site = staff.tenant().serve_with(&["--admin-token", ADMIN]);
    site.user("ada");
    wait_until("the first entry", || {
        site.config.run(&["log"]).1.contains("201 create")
    });
    let url = format!(
        "sqlite://{}/scimgate-state.db",
        site.config.path().display()
    );
    (site, Database::connect(Engine::Sqlite, &url).unwrap())
}

fn insert(store: &Database, time: Timestamp, reason: &str) {
    let entry = json!({ "time": time, "tenant": "acme", "request_id": "same", "reason": reason });
    let micros = time.as_microsecond();
    store.execute(&format!(
        "INSERT INTO scimgate_log VALUES ('acme', {micros}, {micros} * 2, 'patch', '', 200, 'same', '{entry}')"
    ));
}

#[test]
fn following_shows_each_of_them() {
    let staff = Staff::sqlite();
    let (site, store) = served_with_store(&staff);
    let follower = Process::spawn(site.config.scimgate("log").arg("--follow"), "KILL");

    let time = Timestamp::now();
    for reason in ["twin", "twin", "other"] {
        insert(&store, time, reason);
    }
    insert(&store, Timestamp::now(), "last");
    wait_until("the last entry", || follower.output().contains("last"));

    let count = |reason| follower.output().matches(reason).count();
    assert_eq!([count("twin"), count("other")], [2, 1]);
}

#[test]
fn the_consoles_pages_show_each_of_them_once() {
    let staff = Staff::sqlite();
    let (site, store) = served_with_store(&staff);
    let time = Timestamp::now();
    let reasons: Vec<_> = (0..120).map(|n| format!("entry-{n:03}")).collect();
    for reason in &reasons {
        insert(&store, time, reason);
    }

    let reason = Regex::new(r"entry-\d+").unwrap();
    let older = Regex::new(r#"href="([^"]*)">Older"#).unwrap();
    let mut shown = Vec::new();
    let mut next = Some(String::new());
    while let Some(query) = next {
        let html = page(&site, &format!("/console/tenants/acme/log{query}"));
        shown.extend(reason.find_iter(&html).map(|it| it.as_str().to_owned()));
        assert!(shown.len() <= reasons.len());
        next = older.captures(&html).map(|link| link[1].to_owned());
    }
    assert_eq!(sorted(shown), reasons);
}
