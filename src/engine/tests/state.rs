//! The state store stays in step with the backend: ids, and stored attributes.

use super::*;

#[tokio::test]
async fn a_failed_commit_restores_the_stored_attributes() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    harness.fail(Call::Commit, Failure::Unavailable, 1);

    let result = harness.patch(&ada, &[&replace("nickName", "New")]).await;

    assert_eq!(status(&result), 503);
    assert_eq!(harness.get(&ada).await.unwrap()["nickName"], "Old");
}

#[tokio::test]
async fn a_rename_keeps_the_id_whether_or_not_it_happens() {
    let cases = [
        (Failure::Unavailable, "ada"),
        (Failure::LostRequest, "ada"),
        (Failure::LostAnswer, "augusta"),
    ];
    for (failure, name) in cases {
        let harness = Harness::new(&[LOGIN_AS_KEY]);
        let ada = harness.user("ada").await;
        harness.fail(update_of("login"), failure, 1);

        let rename = replace("userName", "augusta");
        assert_eq!(status(&harness.patch(&ada, &[&rename]).await), 503);

        let user = harness.get(&ada).await.unwrap();
        assert_eq!(user["userName"], name, "{failure:?}");
        assert_eq!(user["nickName"], "Old", "{failure:?}");
    }
}

#[tokio::test]
async fn a_reused_key_gets_a_new_id_and_none_of_the_old_state() {
    let harness = Harness::on(&like_an_api(), &[]);
    let ada = harness.user("ada").await;
    harness.delete(&ada).await.unwrap();

    let bob = harness.post("{'userName':'bob'}").await.unwrap().id;

    assert_eq!(harness.field("bob", "key").unwrap(), "1");
    assert_eq!(harness.get(&ada).await, None);
    assert_eq!(harness.get(&bob).await.unwrap()["nickName"], Json::Null);
}

#[tokio::test]
async fn a_read_gives_a_new_id_to_a_record_that_another_program_replaced() {
    let harness = Harness::on(&like_an_api(), &[]);
    let ada = harness.user("ada").await;
    harness.set_field("ada", "created", "2031-01-01T00:00:00Z");

    let listed = harness.list().await.remove(0);

    assert_eq!(listed["nickName"], Json::Null);
    assert_eq!(harness.get(&ada).await, None);
    let new_id = listed["id"].as_str().unwrap();
    assert_eq!(harness.get(new_id).await.unwrap()["userName"], "ada");
}

#[tokio::test]
async fn deleting_a_record_that_is_gone_answers_404_and_drops_its_state() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    let tables = harness.store.edit(|data| std::mem::take(&mut data.tables));

    assert_eq!(status(&harness.delete(&ada).await), 404);

    harness.store.edit(|data| data.tables = tables);
    assert_eq!(harness.get(&ada).await.unwrap()["nickName"], Json::Null);
}

#[tokio::test]
async fn only_the_same_request_finishes_an_interrupted_create() {
    let harness = Harness::new(&[]);
    let request = "{'userName':'ada','nickName':'Old'}";
    // The answer is lost, and the record does not show yet when the engine looks for it.
    harness.fail(Call::Create, Failure::LostAnswer, 1);
    harness.fail(Call::Search, Failure::Ignored, 2);
    assert_eq!(status(&harness.post(request).await), 503);

    assert_eq!(status(&harness.post("{'userName':'ada'}").await), 409);
    assert_eq!(status(&harness.post(request).await), 201);
    assert_eq!(status(&harness.post(request).await), 409);
    assert_eq!(harness.count_users(), 1);
}

#[tokio::test]
async fn a_created_time_that_shifts_and_comes_back_loses_nothing() {
    let harness = Harness::on(&like_an_api(), &[]);
    let ada = harness.user("ada").await;
    let created = harness.field("ada", "created").unwrap();

    for _ in 0..2 {
        harness.set_field("ada", "created", "2031-01-01T00:00:00Z");
        assert_ne!(harness.list().await[0]["id"], ada);

        harness.set_field("ada", "created", &created);
        harness.engine.cache.invalidate(true).await;
        assert_eq!(harness.get(&ada).await.unwrap()["externalId"], "x-ada");
    }
}

#[tokio::test]
async fn a_change_of_time_zone_keeps_the_id() {
    let harness = Harness::on(&like_an_api(), &[]);
    let ada = harness.user("ada").await;
    let created: jiff::Timestamp = harness.field("ada", "created").unwrap().parse().unwrap();
    let shifted = created + jiff::SignedDuration::from_hours(1);
    harness.set_field("ada", "created", &shifted.to_string());

    assert_eq!(harness.list().await[0]["externalId"], "x-ada");
    assert_eq!(status(&harness.patch(&ada, &[DISABLE]).await), 200);
}
