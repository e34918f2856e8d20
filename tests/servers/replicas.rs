//! Two gateway processes on one backend.

use crate::support::redis::Redis;
use crate::support::{
    Engine, Site, Staff, TOKEN, add, concurrently, ids, json, patch_of, refs, sorted, user,
};

fn two_of(site: Site) -> [Site; 2] {
    [site.replica(), site]
}

#[test]
fn replicas_share_the_cache_in_redis_and_see_each_others_writes() {
    let staff = Staff::on(Engine::Postgres);
    let redis = Redis::private();
    let flags = [
        "--redis",
        &redis.url(),
        "--public-url",
        "https://scim.example",
    ];
    let [one, other] = two_of(staff.tenant().serve_with(&flags));
    let ada = one.read(&one.user_with(
        "ada",
        json!({ "title": "Clerk", "password": "Hunter2-hunter2" }),
    ));
    staff.execute("UPDATE person SET title = 'Unseen'");
    assert_eq!(other.read(&ada)["title"], "Clerk");
    let cached = redis.contents();
    assert!(
        cached.contains("Clerk")
            && !["Hunter2", "SSHA", TOKEN]
                .iter()
                .any(|secret| cached.contains(secret))
    );

    one.change(&ada, &[add("title", "Chief")]);
    assert_eq!(other.read(&ada)["title"], "Chief");
    let payroll = other.group("Payroll", &[]);
    one.change(&payroll, &[add("members", refs(&[&ada]))]);
    assert_eq!(other.read(&ada).values("groups"), ids(&[&payroll]));
}

#[test]
fn the_database_alone_serializes_the_writes_of_replicas() {
    for engine in [Engine::Postgres, Engine::MariaDb, Engine::Sqlite] {
        let staff = Staff::on(engine);
        let sites = two_of(staff.tenant().uncached().serve());
        let spellings = ["åda", "ÅDA", "Åda", "åDa"];
        let creates = concurrently(4, |n| {
            sites[n % 2]
                .post("/Users", &user(spellings[n], json!({})))
                .status
        });
        assert_eq!(sorted(creates), [201, 409, 409, 409], "{engine:?}");

        let ada = sites[0].user_named("åda");
        let writes = concurrently(4, |n| {
            let request = sites[n % 2]
                .request("PATCH", &ada.path())
                .header("if-match", ada.version());
            request
                .json(&patch_of(&[add("title", n.to_string())]))
                .send()
                .status
        });
        assert_eq!(sorted(writes), [200, 412, 412, 412], "{engine:?}");
    }
}

#[test]
fn replicas_share_stored_attributes_through_postgres() {
    let staff = Staff::on(Engine::Postgres);
    let state = Engine::Postgres.database("");
    let tenant = staff.tenant_where_users_have("unmapped: keep").uncached();
    let [one, other] = [(); 2].map(|()| tenant.serve_with(&["--state", &state.url]));
    let ada = one.user_with("ada", json!({ "nickName": "Addy" }));
    assert_eq!(other.read(&ada)["nickName"], "Addy");
    assert_eq!(other.find("/Users", r#"nickName eq "addy""#), ids(&[&ada]));
}
