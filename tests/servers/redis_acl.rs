//! Redis with an ACL. The rules under test are those that the manual gives.

use std::collections::HashMap;

use crate::support::openldap::OpenLdap;
use crate::support::process::free_port;
use crate::support::redis::Redis;
use crate::support::{Config, Site, Staff, add, assert_mentions, wait_until};

const MANUAL: &str = include_str!("../../docs/replicas.md");
const CLUSTER_RULES: &str = "+ping +cluster|slots +asking";

fn documented_rules() -> &'static str {
    let mut lines = MANUAL.lines();
    lines
        .find_map(|line| line.strip_prefix("ACL SETUSER scimgate on >PASSWORD "))
        .unwrap()
}

/// Gives the user `scimgate` exactly these rules, and returns its URL.
fn set_user(redis: &Redis, rules: &str) -> String {
    let command = format!("ACL SETUSER scimgate reset on >secret {rules}");
    redis.command::<()>(&Vec::from_iter(command.split(' ')));
    format!("redis://scimgate:secret@127.0.0.1:{}", redis.port)
}

/// Whether any command was refused, other than the `INFO` for which the gateway has a fallback.
fn has_refusals(redis: &Redis) -> bool {
    let entries: Vec<HashMap<String, redis::Value>> = redis.command(&["ACL", "LOG"]);
    let info = redis::Value::BulkString(b"info".to_vec());
    entries.iter().any(|entry| entry["object"] != info)
}

fn assert_shares_the_cache(url: &str) {
    let staff = Staff::sqlite();
    let flags = ["--redis", url, "--public-url", "https://scim.example"];
    let [one, other] = [(); 2].map(|()| staff.tenant().serve_with(&flags));
    let ada = one.user("ada");
    let mut titles = 0..;
    wait_until("one replica to serve what the other cached", || {
        let title = titles.next().unwrap().to_string();
        let cached = one.read(&one.change(&ada, &[add("title", title)]));
        staff.execute("UPDATE person SET title = 'Unseen'");
        other.read(&ada) == cached
    });
    other.change(&ada, &[add("title", "Chief")]);
    assert_eq!(one.read(&ada)["title"], "Chief");
}

#[test]
fn the_documented_acl_serves_the_cache_the_rate_limit_and_leases() {
    let redis = Redis::private();
    let url = set_user(&redis, documented_rules());
    assert_shares_the_cache(&url);

    // Without a state store, a write to a directory needs a lease from Redis.
    let directory = OpenLdap::private();
    let mapping = OpenLdap::MAPPING.replace("    unmapped: keep\n", "");
    let site = directory
        .tenant(&mapping)
        .serve_with(&["--redis", &url, "--state", "none"]);
    site.destroy(&site.user("ada"));
    assert!(!has_refusals(&redis));

    let url = set_user(&redis, &format!("{} +select", documented_rules()));
    assert_shares_the_cache(&format!("{url}/3"));
}

#[test]
fn a_cluster_is_recognised_without_info() {
    assert_mentions(MANUAL, &[CLUSTER_RULES]);
    let nodes = Redis::cluster();
    let rules = format!("{} {CLUSTER_RULES}", documented_rules());
    // Most nodes hold neither the heartbeat's key nor the tenant's.
    for url in nodes.each_ref().map(|node| set_user(node, &rules)) {
        assert_shares_the_cache(&url);
    }
    assert!(!nodes.iter().any(has_refusals));

    let config = Config::default().tenant("acme", &Staff::sqlite().tenant());
    for missing in ["+ping", "+cluster|slots"] {
        let rules = rules.replace(&format!(" {missing}"), "");
        let [url, ..] = nodes.each_ref().map(|node| set_user(node, &rules));
        assert_mentions(
            &config.expect(1, &["check", "--redis", &url]),
            &[CLUSTER_RULES],
        );
    }
}

#[test]
fn check_names_the_acl_if_any_rule_of_it_is_missing() {
    let redis = Redis::private();
    let staff = Staff::sqlite();
    let config = Config::default().tenant("acme", &staff.tenant());
    let rules = documented_rules();
    config.expect(0, &["check", "--redis", &set_user(&redis, rules)]);

    for missing in rules.split(' ') {
        let others = Vec::from_iter(rules.split(' ').filter(|rule| *rule != missing));
        let url = set_user(&redis, &others.join(" "));
        assert_mentions(&config.expect(1, &["check", "--redis", &url]), &[rules]);
        assert_mentions(
            &config.expect(0, &["check", "--lenient", "--redis", &url]),
            &["warning", rules],
        );
    }

    let wrong_password = set_user(&redis, rules).replace("secret", "wrong");
    assert_mentions(
        &config.expect(1, &["check", "--redis", &wrong_password]),
        &["password"],
    );
    let without_scripts = Redis::with("--rename-command EVAL hidden");
    assert_mentions(
        &config.expect(1, &["check", "--redis", &without_scripts.url()]),
        &["EVAL"],
    );
    let down = format!("redis://127.0.0.1:{}", free_port());
    config.expect(0, &["check", "--redis", &down]);
}

#[test]
fn without_scripting_redis_counts_as_down_until_the_acl_is_fixed() {
    let redis = Redis::private();
    let url = set_user(&redis, "~scimgate:* +@read +@write +@connection +eval");
    let staff = Staff::sqlite();
    let site = staff.tenant().serve_with(&["--redis", &url]);
    let times_logged = |site: &Site, message: &str| {
        let log = site.gateway.log();
        log.iter().filter(|line| line["message"] == message).count()
    };
    site.gateway.logged(&["ERROR", "+eval +time"]);

    let ada = site.user("ada");
    site.change(&ada, &[add("title", "Chief")]);
    assert_eq!(site.read(&ada)["title"], "Chief");
    assert_eq!(site.gateway.metric("redis_up"), Some(0));
    assert_eq!(times_logged(&site, "Redis is back"), 0);

    redis.command::<()>(&["ACL", "SETUSER", "scimgate", "+time"]);
    wait_until("Redis to be used", || {
        site.gateway.metric("redis_up") == Some(1)
    });
    assert_eq!(times_logged(&site, "Redis is set up wrongly"), 1);
}
