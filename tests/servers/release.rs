//! The part of the release tests that needs a server. The rest is in `standalone/release`.

use crate::suite::release::assert_store_opens_without_loss;
use crate::support::redis::Redis;
use crate::support::{Engine, Staff};

#[test]
fn a_postgres_store_of_format_3_opens_without_loss() {
    assert_store_opens_without_loss(Engine::Postgres, "postgres");
}

#[test]
fn the_redis_metric_keeps_its_name() {
    let redis = Redis::private();
    let staff = Staff::sqlite();
    let site = staff.tenant().serve_with(&["--redis", &redis.url()]);
    let text = site.gateway.admin_page("/metrics");
    assert!(text.contains("\nscimgate_redis_up"), "{text}");
}
