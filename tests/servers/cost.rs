//! What requests cost, by counting rather than timing. The costs must not grow with the data.

use crate::suite::{Fixture, Person};
use crate::support::ldap_relay::LdapRelay;
use crate::support::openldap::OpenLdap;
use crate::support::redis::Redis;
use crate::support::tcp_relay::TcpRelay;
use crate::support::{Engine, Resource, Site, Staff, Tenant, add, json, refs, remove, replace};

const LDAP_MAPPING: &str = include_str!("../fixtures/openldap.yaml");

const LARGE_GROUP: usize = 2000;

/// Returns the backend calls and the Redis round trips of a lookup, the same lookup again, a page,
/// a create, a PATCH and a new member. Both mappings follow nested groups, which costs one search
/// for each level.
fn costs(tenant: &Tenant, size: usize) -> [(usize, usize); 6] {
    let redis = Redis::private();
    let relay = TcpRelay::to(redis.port);
    let site = tenant.serve_with(&["--redis", &format!("redis://127.0.0.1:{}", relay.port)]);
    let users: Vec<Resource> = (0..size)
        .map(|n| site.user(&format!("user{size}-{n}")))
        .collect();
    let group = site.group(&format!("All{size}"), &Vec::from_iter(&users));
    let joiner = site.user(&format!("joiner{size}"));

    let backend_calls = || {
        site.gateway
            .metric(r#"backend_calls_total{tenant="acme"}"#)
            .unwrap()
    };
    let cost_of = |request: &dyn Fn()| {
        let calls_before = backend_calls();
        let chunks = relay.record(request);
        let round_trips = chunks
            .iter()
            .filter(|chunk| chunk.contains("{acme}"))
            .count();
        (backend_calls() - calls_before, round_trips)
    };

    let lookup = || {
        site.user_named(users[0].text("userName"));
    };
    let page = || {
        site.list("/Users", &[("count", &size.to_string())]);
    };
    let create = || {
        site.user_with(&format!("new{size}"), json!({ "title": "Clerk" }));
    };
    let patch = || {
        site.patch(&joiner.path(), &[replace("title", "Chief")])
            .expect(200);
    };
    let add_member = || {
        site.patch(&group.path(), &[add("members", refs(&[&joiner]))])
            .expect(204);
    };
    [
        &lookup as &dyn Fn(),
        &lookup,
        &page,
        &create,
        &patch,
        &add_member,
    ]
    .map(cost_of)
}

#[test]
fn on_postgres() {
    for size in [3, 40] {
        let staff = Staff::on(Engine::Postgres);
        let expected = [(2, 2), (0, 1), (3, 3), (6, 2), (6, 2), (7, 2)];
        assert_eq!(costs(&staff.tenant(), size), expected, "{size}");
    }
}

#[test]
fn on_openldap() {
    for size in [3, 40] {
        let server = OpenLdap::private();
        let expected = [(4, 2), (0, 1), (5, 3), (6, 4), (5, 4), (6, 4)];
        assert_eq!(
            costs(&server.tenant(LDAP_MAPPING), size),
            expected,
            "{size}"
        );
    }
}

/// Checks that adding and removing a member moves about as many bytes to and from the backend in
/// the group `Large` as in `Small`. One call can load a whole group, so counting calls is not
/// enough.
fn assert_member_change_ignores_group_size(site: &Site, count_bytes: impl Fn(&dyn Fn()) -> usize) {
    let joiner = site.user_named("joiner");
    let join = [add("members", refs(&[&joiner]))];
    let leave = [remove(&format!(r#"members[value eq "{}"]"#, joiner.id()))];

    let [small, large] = [("Small", 1), ("Large", LARGE_GROUP)].map(|(name, size)| {
        let group = site.group_named(name);
        assert_eq!(group.values("members").len(), size);
        let join_and_leave = || {
            site.patch(&group.path(), &join).expect(204);
            site.patch(&group.path(), &leave).expect(204);
        };

        // The first round also prepares statements.
        join_and_leave();
        count_bytes(&join_and_leave)
    });

    // Loading the large group would take several bytes for each member.
    assert!(
        small > 0 && large < small + LARGE_GROUP,
        "{large} bytes for the large group, and {small} for the small one"
    );
}

#[test]
fn a_member_change_does_not_load_the_group_on_postgres() {
    let staff = Staff::on(Engine::Postgres);
    staff.execute(&format!(
        "INSERT INTO person (kind, login, family)
             SELECT 'E', 'u' || n, 'King' FROM generate_series(1, {LARGE_GROUP}) n;
         INSERT INTO team (name) VALUES ('Large');
         INSERT INTO team_person SELECT 1, person_no FROM person"
    ));
    staff.seed_group("Small", &["u1"]);
    staff.seed(&Person::named("joiner"));

    let mut url = url::Url::parse(&staff.url).unwrap();
    let relay = TcpRelay::to(url.port().unwrap());
    url.set_port(Some(relay.port)).unwrap();
    let site = Tenant::new(Staff::MAPPING, json!({ "sql": { "url": url.as_str() } })).serve();

    assert_member_change_ignores_group_size(&site, |work| relay.bytes(work));
}

#[test]
fn a_member_change_does_not_load_the_group_on_openldap() {
    use crate::ldap::{group, person};

    let logins: Vec<String> = (0..LARGE_GROUP).map(|n| format!("u{n}")).collect();
    let dns: Vec<String> = logins
        .iter()
        .map(|uid| format!("uid={uid},ou=people,$BASE"))
        .collect();
    let mut ldif: String = logins.iter().map(|uid| person(uid)).collect();
    ldif += &person("joiner");
    ldif += &group("Small", &dns[..1]);
    ldif += &group("Large", &dns);
    let mut server = OpenLdap::private();
    server.load(&ldif);

    let relay = LdapRelay::to(&server.url);
    let site = Tenant::new(LDAP_MAPPING, server.backend(json!({ "url": relay.url }))).serve();

    assert_member_change_ignores_group_size(&site, |work| relay.bytes(work));
}
