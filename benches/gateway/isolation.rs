//! One tenant's lookups while another's backend hangs.

use std::time::Duration;

use futures_util::future::join_all;

use crate::backends::{Backend, FEW};
use crate::ldap::Directory;
use crate::load::{DURATION, Http, block_on, latencies, next_number};
use crate::sql::Postgres;
use crate::support::{Config, Site, wait_until};
use crate::{compare, unthrottled};

/// The clients of the hanging tenant. They are more than its queue holds.
const STUCK: usize = 300;

pub fn run() {
    let database = Postgres::with(FEW, 0, 0);
    let directory = Directory::with(100, 0, 0);
    let [own, other] =
        [database.tenant(), directory.tenant()].map(|tenant| unthrottled(tenant).uncached());
    let site = Site::start(
        Config::default()
            .tenant("acme", &own)
            .tenant("other", &other),
        &[],
    );
    let other = site.gateway.client("other");
    let p99 = async || {
        tokio::time::sleep(Duration::from_millis(500)).await;
        let times = latencies(
            4,
            DURATION,
            async || Http::to(&site).await,
            async |http| drop(http.find(next_number() % FEW).await),
        )
        .await;
        times[times.len() * 99 / 100]
    };
    let beside_a_hang = || {
        directory.0.signal("STOP");
        let retry = async |_| {
            let mut http = Http::to(&other).await;
            loop {
                http.send("GET", "/Users?count=1", "", 503).await;
                tokio::time::sleep(Duration::from_secs(1)).await;
            }
        };
        let p99 = block_on(async {
            tokio::select! { p99 = p99() => p99, _ = join_all((0..STUCK).map(retry)) => f64::NAN }
        });
        directory.0.signal("CONT");
        wait_until("the directory to answer", || {
            other.get("/Users?count=1").status == 200
        });
        p99
    };
    compare(
        "p99 of a lookup while another tenant's backend hangs, and alone",
        "ms",
        beside_a_hang,
        || block_on(p99()),
    );
}
