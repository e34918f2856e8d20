//! A rolling update, with a load balancer that follows `/readyz`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};

use parking_lot::Mutex;

use crate::support::client::Request;
use crate::support::redis::Redis;
use crate::support::{Engine, SetOnDrop, Site, Staff, concurrently, replace, wait_until};

fn is_ready(site: &Site) -> bool {
    Request::to("GET", &format!("{}/readyz", site.gateway.admin))
        .try_send()
        .is_ok_and(|reply| reply.status == 200)
}

#[test]
fn two_replicas_are_replaced_in_turn_and_no_request_fails() {
    let staff = Staff::on(Engine::Postgres);
    let state = Engine::Postgres.database("");
    let redis = Redis::private();
    let first = staff.tenant().serve_with(&[
        "--redis",
        &redis.url(),
        "--state",
        &state.url,
        "--drain",
        "4s",
    ]);
    let old = [Arc::new(first.replica()), Arc::new(first)];
    let endpoints = Mutex::new(old.to_vec());
    let should_stop = AtomicBool::new(false);
    let made = AtomicUsize::new(0);
    let more_traffic = || {
        let goal = made.load(SeqCst) + 10;
        wait_until("more traffic", || made.load(SeqCst) > goal);
    };

    let roll_out = || {
        let _stop_others = SetOnDrop(&should_stop);
        for site in &old {
            more_traffic();
            let new = Arc::new(site.replica());
            wait_until("readiness", || is_ready(&new));
            endpoints.lock().push(new);
            site.gateway.process.signal("TERM");
            assert!(site.gateway.process.wait().success());
        }
        more_traffic();
    };
    let load_balancer = || {
        while !should_stop.load(SeqCst) {
            let known = endpoints.lock().clone();
            for gone in known.iter().filter(|site| !is_ready(site)) {
                endpoints.lock().retain(|site| !Arc::ptr_eq(site, gone));
            }
            std::thread::sleep(std::time::Duration::from_millis(200));
        }
    };
    let any = || {
        let endpoints = endpoints.lock();
        Arc::clone(&endpoints[rand::random_range(0..endpoints.len())])
    };
    let client = || {
        while !should_stop.load(SeqCst) {
            let user = any().user(&format!("user{}", made.fetch_add(1, SeqCst)));
            any()
                .patch(&user.path(), &[replace("active", false)])
                .expect(200);
            assert_eq!(any().read(&user)["active"], false);
        }
    };
    concurrently(5, |thread| match thread {
        0 => roll_out(),
        1 => load_balancer(),
        _ => client(),
    });

    assert_eq!(
        (endpoints.lock().len(), staff.logins().len()),
        (2, made.load(SeqCst))
    );
    let logged = || state.row("SELECT count(*) FROM scimgate_log WHERE action = 'create'");
    wait_until("the whole log", || {
        logged() == made.load(SeqCst).to_string()
    });
}
