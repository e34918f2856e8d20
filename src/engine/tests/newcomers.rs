//! A newcomer inherits nothing.

use super::*;

impl Harness {
    /// As another program would, leaving the links to the user behind.
    fn delete_directly(&self, key: &str) {
        self.store
            .edit(|data| data.tables.get_mut("User").unwrap().remove(key).unwrap());
    }
}

#[tokio::test]
async fn only_the_same_external_id_revives_a_deleted_account() {
    let harness = Harness::new(&[SOFT_DELETE]);
    let ada = harness.user("ada").await;
    harness.delete(&ada).await.unwrap();

    for json in [
        "{'userName':'ada'}",
        "{'userName':'ada','externalId':'other'}",
    ] {
        let error = harness.post(json).await.unwrap_err();
        assert_eq!(error.kind, ErrorKind::Uniqueness);
        assert!(error.detail.contains("deleted account"), "{error:?}");
        assert_eq!(harness.field("ada", "enabled").unwrap(), "false");
    }

    let again = harness
        .post("{'userName':'ada','externalId':'x-ada'}")
        .await;
    let again = again.unwrap().id;
    assert_ne!(again, ada);
    assert_eq!(harness.get(&again).await.unwrap()["externalId"], "x-ada");
    assert_eq!(harness.field("ada", "enabled").unwrap(), "true");
}

#[tokio::test]
async fn two_missing_external_ids_are_no_match() {
    let harness = Harness::new(&[SOFT_DELETE]);
    let ada = harness.post("{'userName':'ada'}").await.unwrap().id;
    harness.delete(&ada).await.unwrap();

    assert_eq!(status(&harness.post("{'userName':'ada'}").await), 409);
}

#[tokio::test]
async fn a_reused_key_brings_no_group_and_no_reports() {
    let harness = Harness::on(&like_an_api(), &[]);
    let clerk = harness.user("clerk").await;
    let boss = harness.user("boss").await;
    harness.group("Admins", &boss).await;
    let manager = replace("ENT:manager", &boss);
    harness.patch(&clerk, &[&manager]).await.unwrap();
    harness.delete_directly("2");

    let newcomer = harness.post("{'userName':'eve'}").await.unwrap();

    assert_eq!(harness.field("eve", "key").unwrap(), "2");
    assert_eq!(harness.members("Admins"), None);
    assert_eq!(harness.field("clerk", "manager"), None);
    assert_eq!(newcomer.response.unwrap().json()["groups"], Json::Null);
}

#[tokio::test]
async fn a_rename_onto_a_reused_key_brings_no_group_and_keeps_its_own() {
    let harness = Harness::on(&like_an_api(), &[LOGIN_AS_KEY]);
    let boss = harness.user("boss").await;
    let eve = harness.user("eve").await;
    harness.group("Admins", &boss).await;
    harness.group("Staff", &eve).await;
    harness.delete_directly("boss");

    let rename = replace("userName", "boss");
    harness.patch(&eve, &[&rename]).await.unwrap();

    assert_eq!(harness.members("Admins"), None);
    assert_eq!(harness.members("Staff").unwrap(), "User/boss");
}

#[tokio::test]
async fn a_newcomer_is_refused_if_the_old_membership_cannot_be_removed() {
    for failure in [Failure::Refused, Failure::Ignored] {
        let harness = Harness::on(&like_an_api(), &[]);
        let boss = harness.user("boss").await;
        harness.group("Admins", &boss).await;
        harness.delete_directly("1");
        harness.fail(update_of("members"), failure, ALWAYS);

        assert!(status(&harness.post("{'userName':'eve'}").await) >= 400);
        assert_eq!(harness.count_users(), 0);
    }
}

#[tokio::test]
async fn a_create_whose_answer_is_lost_inherits_no_group() {
    let harness = Harness::on(&like_an_api(), &[]);
    let boss = harness.user("boss").await;
    harness.group("Admins", &boss).await;
    harness.delete_directly("1");
    harness.fail(Call::Create, Failure::LostAnswer, 1);

    assert_eq!(status(&harness.post("{'userName':'eve'}").await), 201);

    assert_eq!(harness.members("Admins"), None);
}

#[tokio::test]
async fn a_rename_is_undone_if_the_old_membership_cannot_be_removed() {
    let harness = Harness::on(&like_an_api(), &[LOGIN_AS_KEY]);
    let boss = harness.user("boss").await;
    let eve = harness.user("eve").await;
    harness.group("Admins", &boss).await;
    harness.delete_directly("boss");
    harness.fail(update_of("members"), Failure::Ignored, ALWAYS);

    let rename = replace("userName", "boss");
    assert_eq!(status(&harness.patch(&eve, &[&rename]).await), 503);

    assert_eq!(harness.field("boss", "login"), None);
}
