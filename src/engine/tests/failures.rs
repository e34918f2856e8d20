//! What the write pipeline does when a backend refuses, ignores or loses a call.

use super::*;

#[tokio::test]
async fn a_refused_field_undoes_the_fields_before_it() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    harness.fail(update_of("title"), Failure::Refused, 1);

    let operations = [&replace("userName", "augusta"), &replace("title", "Chief")];
    let result = harness.patch(&ada, &operations.map(String::as_str)).await;

    assert!(result.unwrap_err().detail.contains("`title`"));
    assert_eq!(harness.field("ada", "title").unwrap(), "Clerk");
}

#[tokio::test]
async fn a_disable_that_the_backend_ignores_fails_and_undoes_the_rest() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    harness.fail(update_of("enabled"), Failure::Ignored, ALWAYS);

    let title = replace("title", "Left");
    let result = harness.patch(&ada, &[&title, DISABLE]).await;

    assert_eq!(status(&result), 503);
    assert_eq!(harness.field("ada", "title").unwrap(), "Clerk");
}

#[tokio::test]
async fn a_disable_that_may_only_be_slow_to_show_fails_and_is_not_undone() {
    let harness = Harness::on(&like_an_api(), &[]);
    let ada = harness.user("ada").await;
    harness.fail(update_of("enabled"), Failure::Ignored, ALWAYS);

    let title = replace("title", "Left");
    let result = harness.patch(&ada, &[&title, DISABLE]).await;

    assert_eq!(status(&result), 503);
    assert_eq!(harness.field("ada", "title").unwrap(), "Left");
}

#[tokio::test]
async fn a_soft_delete_that_the_backend_ignores_fails_and_hides_nothing() {
    let harness = Harness::new(&[SOFT_DELETE]);
    let ada = harness.user("ada").await;
    harness.fail(update_of("enabled"), Failure::Ignored, ALWAYS);

    assert_eq!(status(&harness.delete(&ada).await), 503);
    assert_eq!(harness.get(&ada).await.unwrap()["active"], true);

    harness.heal();
    assert_eq!(status(&harness.delete(&ada).await), 204);
    assert_eq!(harness.field("ada", "enabled").unwrap(), "false");
    assert_eq!(harness.get(&ada).await, None);
}

#[tokio::test]
async fn a_lost_race_is_tried_again_but_not_for_ever() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;

    harness.fail(update_of("title"), Failure::Contended, 3);
    let result = harness.patch(&ada, &[&replace("title", "Chief")]).await;
    assert_eq!(status(&result), 200);

    harness.fail(update_of("title"), Failure::Contended, ALWAYS);
    let result = harness.patch(&ada, &[&replace("title", "Cook")]).await;
    assert_eq!(status(&result), 503);
    assert_eq!(harness.field("ada", "title").unwrap(), "Chief");
}

#[tokio::test]
async fn a_create_whose_answer_is_lost_is_found_and_finished() {
    let harness = Harness::new(&[]);
    harness.fail(Call::Create, Failure::LostAnswer, 1);

    let ada = harness.user("ada").await;

    assert_eq!(harness.count_users(), 1);
    assert_eq!(harness.get(&ada).await.unwrap()["nickName"], "Old");
}

#[tokio::test]
async fn a_create_that_is_lost_is_not_sent_again() {
    let harness = Harness::new(&[]);
    harness.fail(Call::Create, Failure::LostRequest, 1);

    assert_eq!(status(&harness.post("{'userName':'ada'}").await), 503);
    assert_eq!(harness.count_users(), 0);
}

#[tokio::test]
async fn a_delete_without_an_answer_succeeds_only_if_the_record_is_gone() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;

    harness.fail(Call::Delete, Failure::LostRequest, 1);
    assert_eq!(status(&harness.delete(&ada).await), 503);

    harness.fail(Call::Delete, Failure::LostAnswer, 1);
    assert_eq!(status(&harness.delete(&ada).await), 204);
    assert_eq!(harness.count_users(), 0);
}

#[tokio::test]
async fn a_write_whose_answer_is_lost_invalidates_the_cache() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    assert_eq!(harness.get(&ada).await.unwrap()["title"], "Clerk");
    harness.fail(update_of("title"), Failure::LostAnswer, 1);

    let result = harness.patch(&ada, &[&replace("title", "Chief")]).await;

    assert_eq!(status(&result), 503);
    assert_eq!(harness.get(&ada).await.unwrap()["title"], "Chief");
}

#[tokio::test]
async fn a_failed_delete_puts_the_user_back_in_its_groups() {
    let harness = Harness::on(&like_an_api(), &[]);
    let ada = harness.user("ada").await;
    harness.group("Payroll", &ada).await;
    harness.fail(Call::Delete, Failure::Unavailable, 1);

    assert_eq!(status(&harness.delete(&ada).await), 503);
    assert_eq!(harness.members("Payroll").unwrap(), "User/1");

    assert_eq!(status(&harness.delete(&ada).await), 204);
    assert_eq!(harness.members("Payroll"), None);
}

#[tokio::test]
async fn a_dry_run_describes_every_write_and_makes_none() {
    let harness = Harness::on(&like_an_api(), &[LOGIN_AS_KEY]);
    let ada = harness.user("ada").await;
    harness.group("Payroll", &ada).await;
    let tables = || harness.store.edit(|data| data.tables.clone());
    let before = tables();

    let cases = [
        (Method::Post, "", "{'userName':'bob'}", "create User"),
        (Method::Put, &ada, "{'userName':'eve'}", "update Group/1"),
        (Method::Delete, &ada, "{}", "delete User/ada"),
    ];
    for (method, id, json, wanted) in cases {
        let caller = Caller::dry_run("test");
        let write = Write::new(method, USER, id, body(json));
        harness.engine.write(&caller, &write).await.unwrap();

        let calls = caller.recorder.transcript();
        let is_shown = calls.iter().any(|call| call.starts_with(wanted));
        assert!(is_shown, "{calls:#?}");
        assert_eq!(tables(), before);
    }
    assert_eq!(harness.get(&ada).await.unwrap()["nickName"], "Old");
}

#[tokio::test]
async fn a_refused_write_keeps_the_cache_unless_readers_could_see_part_of_it() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    harness.get(&ada).await;
    harness.set_field("ada", "family", "Byron");
    harness.fail(update_of("title"), Failure::Refused, ALWAYS);
    let title = replace("title", "Chief");

    assert_eq!(status(&harness.post("{'userName':'ada'}").await), 409);
    assert_eq!(status(&harness.patch("404", &[&title]).await), 404);
    assert_eq!(status(&harness.patch(&ada, &[&title]).await), 400);
    assert_eq!(harness.get(&ada).await.unwrap()["name"], Json::Null);

    let rename = replace("userName", "augusta");
    assert_eq!(status(&harness.patch(&ada, &[&rename, &title]).await), 400);
    let user = harness.get(&ada).await.unwrap();
    assert_eq!(user["name"]["familyName"], "Byron");
}

#[tokio::test]
async fn a_write_that_finds_the_resource_gone_drops_its_cached_response() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    harness.get(&ada).await;
    harness.store.edit(|data| data.tables.clear());

    assert_eq!(status(&harness.patch(&ada, &[DISABLE]).await), 404);
    assert_eq!(harness.get(&ada).await, None);
}
