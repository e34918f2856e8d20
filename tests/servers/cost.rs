//! The shape of the cost, by counting: backend calls and Redis round trips must not grow, nor depend on the size.

use crate::support::client::Request;
use crate::support::openldap::OpenLdap;
use crate::support::redis::Redis;
use crate::support::tcp_relay::TcpRelay;
use crate::support::{Engine, Resource, Staff, Tenant, add, json, refs, replace};

/// For a lookup, the same again, a page, a create, a PATCH and a new member: calls, and trips. Both mappings
/// follow nested groups, which costs a search for each level.
fn costs(tenant: &Tenant, size: usize) -> [(usize, usize); 6] {
    let redis = Redis::private();
    let relay = TcpRelay::to(redis.port);
    let site = tenant.serve_with(&["--redis", &format!("redis://127.0.0.1:{}", relay.port)]);
    let users: Vec<Resource> = (0..size)
        .map(|n| site.user(&format!("user{size}-{n}")))
        .collect();
    let (group, joiner) = (
        site.group(&format!("All{size}"), &Vec::from_iter(&users)),
        site.user(&format!("joiner{size}")),
    );
    let so_far = || {
        let metrics = Request::to("GET", &format!("{}/metrics", site.gateway.admin))
            .send()
            .text;
        let calls = metrics
            .lines()
            .find_map(|line| line.strip_prefix(r#"scimgate_backend_calls_total{tenant="acme"} "#));
        (
            calls.unwrap().parse::<usize>().unwrap(),
            relay
                .sent
                .lock()
                .iter()
                .filter(|piece| piece.contains("{acme}"))
                .count(),
        )
    };
    let lookup = || drop(site.user_named(users[0].text("userName")));
    let pieces: [&dyn Fn(); 6] = [
        &lookup,
        &lookup,
        &|| drop(site.list("/Users", &[("count", &size.to_string())])),
        &|| drop(site.user_with(&format!("new{size}"), json!({ "title": "Clerk" }))),
        &|| {
            drop(
                site.patch(&joiner.path(), &[replace("title", "Chief")])
                    .expect(200),
            )
        },
        &|| {
            drop(
                site.patch(&group.path(), &[add("members", refs(&[&joiner]))])
                    .expect(204),
            )
        },
    ];
    pieces.map(|piece| {
        let (before, (), after) = (so_far(), piece(), so_far());
        (after.0 - before.0, after.1 - before.1)
    })
}

#[test]
fn on_postgres() {
    for size in [3, 40] {
        assert_eq!(
            costs(&Staff::on(Engine::Postgres).tenant(), size),
            [(2, 2), (0, 1), (3, 3), (6, 2), (6, 2), (7, 2)],
            "{size}"
        );
    }
}

#[test]
fn on_openldap() {
    for size in [3, 40] {
        assert_eq!(
            costs(
                &OpenLdap::private().tenant(include_str!("../fixtures/openldap.yaml")),
                size
            ),
            [(4, 2), (0, 1), (5, 3), (5, 4), (5, 4), (6, 4)],
            "{size}"
        );
    }
}
