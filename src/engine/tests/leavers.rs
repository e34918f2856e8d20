//! A leaver always loses access, and a success is true.

use super::*;

const NO_ACTIVE_RULE: (&str, &str) = (
    "      - { scim: active, backend: enabled, default: true }\n",
    "",
);
const WITHOUT_STATE: (&str, &str) = ("unmapped: keep", "unmapped: ignore");

impl Harness {
    async fn put(&self, id: &str, json: &str) -> Result<Written, Error> {
        self.write(Method::Put, USER, id, json).await
    }

    fn is_enabled(&self, login: &str) -> bool {
        self.field(login, "enabled").unwrap() != "false"
    }
}

#[tokio::test]
async fn a_disable_succeeds_without_the_values_that_the_backend_refuses() {
    for failure in [Failure::Refused, Failure::Duplicate, Failure::InUse] {
        let harness = Harness::new(&[]);
        let ada = harness.user("ada").await;
        harness.fail(update_of("given"), failure, ALWAYS);
        let name = "{'op':'replace','value':{'name':{'givenName':'A','familyName':'King'}}}";
        let title = replace("title", "Left");
        assert!(status(&harness.patch(&ada, &[name, &title]).await) >= 400);

        let result = harness.patch(&ada, &[name, DISABLE, &title]).await;

        let user = result.unwrap().response.unwrap().json();
        assert_eq!(user["active"], false);
        assert_eq!(user["name"], serde_json::json!({ "familyName": "King" }));
        assert!(!harness.is_enabled("ada"));
        assert_eq!(harness.field("ada", "title").unwrap(), "Left");
    }
}

#[tokio::test]
async fn a_disable_succeeds_without_the_values_that_the_gateway_refuses() {
    let operations = [
        "{'op':'replace','path':'userName','value':'BOB'}",
        "{'op':'remove','path':'userName'}",
        "{'op':'replace','path':'nickName','value':{'a':[1]}}",
        "{'op':'replace','path':'emails','value':[{'value':'a','primary':true},{'value':'b','primary':true}]}",
    ];
    for operation in operations {
        let harness = Harness::new(&[]);
        let ada = harness.user("ada").await;
        harness.user("bob").await;
        assert!(status(&harness.patch(&ada, &[operation]).await) >= 400);

        let title = replace("title", "Left");
        let result = harness.patch(&ada, &[operation, DISABLE, &title]).await;

        assert_eq!(status(&result), 200, "{operation}");
        assert!(!harness.is_enabled("ada") && harness.is_enabled("bob"));
        assert_eq!(harness.field("ada", "title").unwrap(), "Left");
        assert_eq!(harness.get(&ada).await.unwrap()["nickName"], "Old");
    }
}

#[tokio::test]
async fn a_put_that_disables_keeps_the_old_value_of_what_does_not_fit() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    harness.user("bob").await;

    let json = "{'userName':'bob','active':false,'nickName':[[1]],'name':{'givenName':'A'}}";
    assert_eq!(status(&harness.put(&ada, json).await), 200);

    assert!(!harness.is_enabled("ada"));
    assert_eq!(harness.field("ada", "given").unwrap(), "A");
    assert_eq!(harness.field("ada", "title"), None);
    assert_eq!(harness.get(&ada).await.unwrap()["nickName"], "Old");
}

#[tokio::test]
async fn a_malformed_disable_changes_nothing() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;

    for operation in [
        "{'op':'rename'}",
        "{'op':'add','path':'title'}",
        &replace("id", "x"),
    ] {
        let result = harness.patch(&ada, &[DISABLE, operation]).await;
        assert_eq!(status(&result), 400, "{operation}");
    }
    assert_eq!(status(&harness.put(&ada, "{'active':false}").await), 400);

    assert!(harness.is_enabled("ada"));
    assert_eq!(harness.field("ada", "title").unwrap(), "Clerk");
}

#[tokio::test]
async fn a_disable_beside_a_value_that_breaks_the_backend_fails_but_takes_effect() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    harness.fail(update_of("title"), Failure::LostRequest, ALWAYS);

    let title = replace("title", "Left");
    let result = harness.patch(&ada, &[&title, DISABLE]).await;

    assert_eq!(status(&result), 503);
    assert!(!harness.is_enabled("ada"));
}

#[tokio::test]
async fn only_an_explicit_true_enables() {
    let operations = [
        "{'op':'replace','path':'active','value':null}",
        "{'op':'replace','path':'active','value':''}",
        "{'op':'add','value':{'active':null}}",
    ];
    for edits in [&[][..], &[WITHOUT_STATE]] {
        let harness = Harness::new(edits);
        let ada = harness.user("ada").await;
        harness.patch(&ada, &[DISABLE]).await.unwrap();

        for operation in operations {
            harness.patch(&ada, &[operation]).await.unwrap();
            assert_eq!(harness.get(&ada).await.unwrap()["active"], false);
        }
        let json = "{'userName':'ada','active':null}";
        harness.put(&ada, json).await.unwrap();
        assert!(!harness.is_enabled("ada"));
    }
}

#[tokio::test]
async fn a_removed_active_reads_as_absent_while_the_account_stays_disabled() {
    let remove = "{'op':'remove','path':'active'}";
    for edits in [&[][..], &[WITHOUT_STATE]] {
        let harness = Harness::new(edits);
        let ada = harness.user("ada").await;
        harness.patch(&ada, &[DISABLE]).await.unwrap();

        for _ in 0..2 {
            let written = harness.patch(&ada, &[remove]).await.unwrap();
            assert_eq!(written.response.unwrap().json()["active"], Json::Null);
            assert_eq!(harness.get(&ada).await.unwrap()["active"], Json::Null);
            assert!(!harness.is_enabled("ada"));
        }
        // What the gateway's targets are sent.
        let engine = &harness.engine;
        let own_view = engine.get_uncached(&Harness::caller(), USER, &ada).await;
        assert!(engine.mapping.resources[USER].is_disabled(&own_view.unwrap().unwrap()));

        harness.patch(&ada, &[DISABLE]).await.unwrap();
        assert_eq!(harness.get(&ada).await.unwrap()["active"], false);
    }
}

#[tokio::test]
async fn an_account_that_a_new_password_unlocks_is_disabled_again() {
    let harness = Harness::new(&[]);
    let ada = harness.user("ada").await;
    harness.patch(&ada, &[DISABLE]).await.unwrap();
    harness.store.edit(|data| {
        data.triggers = vec![("password".into(), "enabled".into(), "true".into())];
    });

    let password = replace("password", "new");
    harness.patch(&ada, &[&password]).await.unwrap();

    assert_eq!(harness.field("ada", "password").unwrap(), "new");
    assert!(!harness.is_enabled("ada"));
}

#[tokio::test]
async fn a_delete_that_fails_leaves_the_account_disabled() {
    let cases = [
        (Call::Delete, Failure::InUse, 409),
        (Call::Delete, Failure::Refused, 409),
        (Call::Commit, Failure::InUse, 409),
        (Call::Delete, Failure::Ignored, 503),
        (Call::Delete, Failure::LostRequest, 503),
    ];
    for (call, failure, wanted) in cases {
        let harness = Harness::new(&[]);
        let ada = harness.user("ada").await;
        assert_eq!(harness.get(&ada).await.unwrap()["active"], true);
        harness.fail(call, failure, 1);

        assert_eq!(status(&harness.delete(&ada).await), wanted, "{failure:?}");

        assert!(!harness.is_enabled("ada"));
        let user = harness.get(&ada).await.unwrap();
        assert_eq!(
            (&user["active"], &user["nickName"]),
            (&false.into(), &"Old".into())
        );
    }
}

#[tokio::test]
async fn a_member_removal_that_the_backend_ignores_fails() {
    let harness = Harness::new(&[SOFT_DELETE]);
    let ada = harness.user("ada").await;
    let payroll = harness.group("Payroll", &ada).await;
    harness.fail(update_of("members"), Failure::Ignored, ALWAYS);

    let by_id = format!("{{'Operations':[{{'op':'remove','path':'members[value eq `{ada}`]'}}]}}");
    let requests = [
        (Method::Patch, by_id.as_str()),
        (
            Method::Patch,
            "{'Operations':[{'op':'remove','path':'members'}]}",
        ),
        (Method::Put, "{'displayName':'Other','members':[]}"),
    ];
    for (method, json) in requests {
        let result = harness.write(method, GROUP, &payroll, json).await;
        assert_eq!(status(&result), 503, "{json}");
    }
    assert_eq!(status(&harness.delete(&ada).await), 503);

    assert_eq!(harness.members("Payroll").unwrap(), "User/1");
    assert!(!harness.is_enabled("ada"));
}

#[tokio::test]
async fn without_a_rule_for_active_a_disable_is_refused() {
    let harness = Harness::new(&[NO_ACTIVE_RULE]);
    let ada = harness.user("ada").await;

    let error = harness.patch(&ada, &[DISABLE]).await.unwrap_err();
    assert!(error.detail.contains("on_disable"), "{error:?}");

    let inactive = "{'userName':'bob','active':false}";
    assert_eq!(status(&harness.post(inactive).await), 400);
    assert_eq!(harness.count_users(), 1);
}

#[tokio::test]
async fn on_disable_delete_deletes_the_record() {
    let harness = Harness::new(&[NO_ACTIVE_RULE, ("on_delete: delete", "on_disable: delete")]);
    let ada = harness.user("ada").await;

    let written = harness.patch(&ada, &[DISABLE]).await.unwrap();

    assert_eq!(written.response.unwrap().json()["active"], false);
    assert_eq!(harness.count_users(), 0);
}

#[tokio::test]
async fn on_disable_ignore_never_shows_the_account_as_disabled() {
    let harness = Harness::new(&[NO_ACTIVE_RULE, ("on_delete: delete", "on_disable: ignore")]);
    let ada = harness.user("ada").await;

    harness.patch(&ada, &[DISABLE]).await.unwrap();

    assert_eq!(harness.get(&ada).await.unwrap()["active"], Json::Null);
}

#[tokio::test]
async fn a_disable_that_cannot_be_read_back_is_sent_every_time() {
    let write_only = "      - { backend: enabled, write: 'IIF([active], \"true\", \"false\")' }\n";
    let harness = Harness::new(&[(NO_ACTIVE_RULE.0, write_only)]);
    let ada = harness.user("ada").await;
    harness.patch(&ada, &[DISABLE]).await.unwrap();
    harness.set_field("ada", "enabled", "true");

    harness.patch(&ada, &[DISABLE]).await.unwrap();

    assert!(!harness.is_enabled("ada"));
}

#[tokio::test]
async fn a_disable_writes_every_field_of_active() {
    let two_rules = format!(
        "{}      - {{ scim: active, backend: may_log_in }}\n",
        NO_ACTIVE_RULE.0
    );
    let harness = Harness::new(&[(NO_ACTIVE_RULE.0, &two_rules)]);
    let ada = harness.user("ada").await;
    harness.set_field("ada", "enabled", "false");

    harness.patch(&ada, &[DISABLE]).await.unwrap();

    assert_eq!(harness.field("ada", "may_log_in").unwrap(), "false");
}

#[tokio::test]
async fn a_removal_of_roles_that_the_backend_ignores_fails() {
    let harness = Harness::new(&[(
        "{ scim: title, backend: title }",
        "{ scim: roles, backend: roles }",
    )]);
    let json = "{'userName':'ada','roles':[{'value':'admin'}]}";
    let ada = harness.post(json).await.unwrap().id;
    harness.fail(update_of("roles"), Failure::Ignored, ALWAYS);

    let result = harness
        .patch(&ada, &["{'op':'remove','path':'roles'}"])
        .await;

    assert_eq!(status(&result), 503);
}
