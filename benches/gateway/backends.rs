//! The same work through the gateway, and through the backend's native client.

use std::cell::Cell;
use std::time::Instant;

use crate::load::{Http, block_on, id_in, milliseconds, next_number, per_second};
use crate::support::{Site, Tenant};
use crate::{Measurement, compare, report, unthrottled};

pub const FEW: usize = 10_000;
const MANY: usize = 100_000;
/// Members that are added in one round.
const JOINERS: usize = 40;

/// A backend with generated data: users `u0` and up, each with a phone number and in a group of
/// 100, and the groups `small` and `large`.
pub trait Backend {
    const NAME: &str;
    /// The size of the group `large` when members are added to it.
    const LARGE: usize;
    type Client;

    /// Starts a backend with `users` users, of whom `large` are in that group, and `joiners` more
    /// users, `j0` and up, who are in no group.
    fn with(users: usize, large: usize, joiners: usize) -> Self;
    fn tenant(&self) -> Tenant;
    async fn connect(&self) -> Self::Client;
    async fn find(client: &mut Self::Client, number: usize);
    /// Creates a user, and changes the title.
    async fn write(client: &mut Self::Client, number: usize);
    /// Reads every user, and returns their number.
    async fn dump(client: &mut Self::Client) -> usize;
    async fn join_large(client: &mut Self::Client, joiner: usize);
}

pub fn run<B: Backend>() {
    let name = B::NAME;
    let few = B::with(FEW, 0, 0);
    let cost_of_few = read_all(&few, FEW);
    let site = unthrottled(few.tenant()).uncached().serve();
    compare(
        &format!("{name}: uncached `userName eq`"),
        "/s",
        || {
            per_second(
                async || Http::to(&site).await,
                async |http| drop(http.find(next_number() % FEW).await),
            )
        },
        || {
            per_second(
                async || few.connect().await,
                async |client| B::find(client, next_number() % FEW).await,
            )
        },
    );
    compare(
        &format!("{name}: create and PATCH"),
        "/s",
        || {
            per_second(
                async || Http::to(&site).await,
                async |http| drop(http.write(next_number()).await),
            )
        },
        || {
            per_second(
                async || few.connect().await,
                async |client| B::write(client, next_number()).await,
            )
        },
    );
    drop(site);
    drop(few);

    let cost_of_many = read_all(&B::with(MANY, 0, 0), MANY);
    report(
        &format!("{name}: the same for each user, of 100,000 and of 10,000"),
        "µs",
        Measurement {
            gateway: cost_of_many,
            baseline: cost_of_few,
        },
    );
    add_members(&B::with(B::LARGE, B::LARGE, 12 * JOINERS));
}

/// Compares reading all users, and returns the gateway's microseconds for each. Each round has a
/// new gateway, whose cache is empty.
fn read_all<B: Backend>(backend: &B, users: usize) -> f64 {
    let pages = || {
        let site = unthrottled(backend.tenant()).serve();
        site.user_named("u0");
        milliseconds(async {
            let mut http = Http::to(&site).await;
            for start in (1..users).step_by(100) {
                let page = http
                    .send(
                        "GET",
                        &format!("/Users?startIndex={start}&count=100"),
                        "",
                        200,
                    )
                    .await;
                assert_eq!(page.matches("\"userName\"").count(), 100);
            }
        })
    };
    let dump =
        || milliseconds(async { assert_eq!(B::dump(&mut backend.connect().await).await, users) });

    let work = format!("{}: all {users} users in pages of 100", B::NAME);
    let total_ms = compare(&work, "ms", pages, dump);
    total_ms * 1e3 / users as f64
}

fn add_members<B: Backend>(backend: &B) {
    let site = unthrottled(backend.tenant()).serve();

    // Each round gets joiners that no earlier round has used.
    let used = Cell::new(0);
    let next = || {
        let first = used.replace(used.get() + JOINERS);
        first..first + JOINERS
    };

    let direct = || {
        block_on(async {
            let mut client = backend.connect().await;
            let mut times = Vec::new();
            for joiner in next() {
                let start = Instant::now();
                B::join_large(&mut client, joiner).await;
                times.push(start.elapsed());
            }
            median(times)
        })
    };
    let work = format!("{}: adding a member to a group of {}", B::NAME, B::LARGE);
    let large = || join(&site, "large", next());
    compare(&format!("{work}, and to one of 10"), "ms", large, || {
        join(&site, "small", next())
    });
    compare(&format!("{work}, and directly"), "ms", large, direct);
}

/// Adds each joiner to a group through the gateway, and returns the median in milliseconds.
fn join(site: &Site, group: &str, joiners: std::ops::Range<usize>) -> f64 {
    block_on(async {
        let mut http = Http::to(site).await;
        let mut times = Vec::new();
        let found = http
            .send(
                "GET",
                &format!("/Groups?excludedAttributes=members&filter=displayName+eq+%22{group}%22"),
                "",
                200,
            )
            .await;
        for joiner in joiners {
            let lookup = format!("/Users?filter=userName+eq+%22j{joiner}%22");
            let user = http.send("GET", &lookup, "", 200).await;
            let patch = format!(
                r#"{{"Operations":[{{"op":"add","path":"members","value":[{{"value":"{}"}}]}}]}}"#,
                id_in(&user)
            );
            let start = Instant::now();
            http.send("PATCH", &format!("/Groups/{}", id_in(&found)), &patch, 204)
                .await;
            times.push(start.elapsed());
            assert!(http.send("GET", &lookup, "", 200).await.contains(group));
        }
        median(times)
    })
}

fn median(mut times: Vec<std::time::Duration>) -> f64 {
    times.sort();
    times[times.len() / 2].as_secs_f64() * 1e3
}
