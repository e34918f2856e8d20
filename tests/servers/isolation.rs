//! A failing backend or a vanishing client affects no other request.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::mpsc;

use crate::support::ldap_relay::{BIND, LdapRelay, RENAMED};
use crate::support::openldap::OpenLdap;
use crate::support::redis::Redis;
use crate::support::{
    Config, Engine, Site, Staff, TIMEOUT, TOKEN, Tenant, add, concurrently, json, patch_of,
    replace, user, wait_until,
};

#[test]
fn a_hung_backend_with_a_full_queue_fails_no_request_of_another_tenant() {
    const CAPACITY: usize = 2 + 4;
    let hung = OpenLdap::private();
    let staff = Staff::on(Engine::Postgres);
    let redis = Redis::private();
    let state = Engine::Postgres.database("");
    let small_queue = hung
        .tenant(OpenLdap::MAPPING)
        .with(json!({ "limits": { "concurrency": 2, "queue": 4, "timeout": "80s" } }));
    let config = Config::default().tenant("hung", &small_queue).tenant(
        Site::TENANT,
        &staff.tenant_where_users_have("unmapped: keep"),
    );
    let site = Site::start(config, &["--redis", &redis.url(), "--state", &state.url]);
    let hung_client = site.gateway.client("hung");
    hung.signal("STOP");
    std::thread::scope(|scope| {
        let hung_client = &hung_client;
        let site = &site;
        let writers: Vec<_> = (0..CAPACITY + 3)
            .map(|n| {
                scope.spawn(move || {
                    hung_client
                        .post("/Users", &user(&format!("u{n}"), json!({})))
                        .status
                })
            })
            .collect();
        wait_until("the queue to overflow", || {
            writers.iter().filter(|writer| writer.is_finished()).count() == 3
        });
        hung_client.get("/Users").try_later(503);
        concurrently(4, |worker| {
            for n in 0..10 {
                let created =
                    site.user_with(&format!("user{worker}-{n}"), json!({ "nickName": "Kept" }));
                site.destroy(&site.change(&created, &[add("title", "Chief")]));
            }
        });
        hung.signal("CONT");
        assert_eq!(
            writers
                .into_iter()
                .map(|writer| writer.join().unwrap())
                .filter(|status| *status == 201)
                .count(),
            CAPACITY
        );
    });
}

#[test]
fn a_pool_opens_on_first_use_and_a_dead_backend_opens_the_circuit() {
    let server = OpenLdap::private();
    let relay = LdapRelay::to(&server.url);
    let tenant = Tenant::new(
        OpenLdap::MAPPING,
        server.backend(json!({ "url": relay.url })),
    );
    let mut site = None;
    let binds = relay.count(BIND, || {
        let site = site.insert(tenant.uncached().serve());
        site.get("/Schemas").expect(200)
    });
    assert_eq!(binds, 0);

    let site = site.unwrap();
    let (tried, tries) = mpsc::channel();
    relay.drop_all(move || tried.send(()).unwrap());
    let start = std::time::Instant::now();
    for _ in 0..60 {
        site.get("/Users").try_later(503);
    }
    // Five failures open the circuit, and then it lets one probe through every half second.
    assert!(tries.try_iter().count() as u128 <= 6 + start.elapsed().as_millis() / 500);
    relay.forward_all();
    wait_until("the circuit to close", || site.get("/Users").status == 200);
}

#[test]
fn a_client_that_hangs_up_does_not_abandon_its_write() {
    let server = OpenLdap::without_overlays();
    let relay = LdapRelay::to(&server.url);
    let site = Tenant::new(
        OpenLdap::MAPPING,
        server.backend(json!({ "url": relay.url })),
    )
    .serve();
    let ada = site.user("ada");
    let body = patch_of(&[
        replace("userName", "augusta"),
        replace("title", "Chief"),
        add("nickName", "Gus"),
    ])
    .to_string();
    let mut client = TcpStream::connect(&site.gateway.origin["http://".len()..]).unwrap();
    client.set_read_timeout(Some(TIMEOUT)).unwrap();
    let pause = relay.pause_next(RENAMED);
    let head = format!(
        "Host: x\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {}",
        body.len()
    );
    write!(
        client,
        "PATCH /{}/scim/v2{} HTTP/1.1\r\n{head}\r\n\r\n{body}",
        Site::TENANT,
        ada.path()
    )
    .unwrap();

    // The client hangs up between the rename and the modify. The gateway has noticed once it closes
    // its own end, without a response.
    pause.wait_until_reached();
    client.shutdown(Shutdown::Write).unwrap();
    let mut response = String::new();
    client.read_to_string(&mut response).unwrap();
    assert_eq!(response, "");
    pause.resume();
    site.gateway
        .logged(&[r#""action":"patch""#, r#""status":200"#]);
    assert_eq!(server.entry("(uid=augusta)").text("title"), "Chief");
    assert_eq!(site.read(&ada)["nickName"], "Gus");
}
