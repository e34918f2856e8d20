//! Writes that find out late which locks they need still take them in order.

use super::*;

impl Harness {
    /// Checks the order of each session's locks since the last call, and returns the kinds of lock
    /// that the last session held.
    fn last_locks(&self) -> Vec<&'static str> {
        let history = self.store.edit(|it| std::mem::take(&mut it.lock_history));
        for keys in &history {
            assert!(keys.is_sorted(), "{keys:?}");
        }
        let kind = |key: &LockKey| match key {
            LockKey::Links => "links",
            LockKey::Record(_) => "record",
            LockKey::Value(..) => "value",
        };
        history.last().unwrap().iter().map(kind).collect()
    }
}

#[tokio::test]
async fn a_revival_locks_the_record_before_the_name() {
    let harness = Harness::new(&[SOFT_DELETE]);
    let ada = harness.user("ada").await;
    harness.delete(&ada).await.unwrap();

    harness.user("ada").await;

    assert_eq!(harness.last_locks(), ["record", "value"]);
    assert_eq!(harness.count_users(), 1);
}

#[tokio::test]
async fn a_rename_locks_the_links_and_the_referrers_before_the_name() {
    let harness = Harness::on(&like_an_api(), &[LOGIN_AS_KEY]);
    let ada = harness.user("ada").await;
    harness.group("Payroll", &ada).await;

    let rename = replace("userName", "augusta");
    harness.patch(&ada, &[&rename]).await.unwrap();

    let locks = harness.last_locks();
    assert_eq!(locks, ["links", "record", "record", "value"]);
    assert_eq!(harness.members("Payroll").unwrap(), "User/augusta");
}

#[tokio::test]
async fn a_delete_locks_an_earlier_record_that_refers_to_it_first() {
    let harness = Harness::on(&like_an_api(), &[]);
    let clerk = harness.user("clerk").await;
    let boss = harness.user("boss").await;
    let manager = replace("ENT:manager", &boss);
    harness.patch(&clerk, &[&manager]).await.unwrap();

    harness.delete(&boss).await.unwrap();

    assert_eq!(harness.last_locks(), ["links", "record", "record"]);
    assert_eq!(harness.field("clerk", "manager"), None);
}

#[tokio::test]
async fn an_ordinary_patch_needs_one_attempt() {
    let harness = Harness::on(&like_an_api(), &[]);
    let ada = harness.user("ada").await;
    harness.last_locks();

    let rename = replace("userName", "augusta");
    harness.patch(&ada, &[&rename]).await.unwrap();

    assert_eq!(harness.store.edit(|data| data.lock_history.len()), 1);
}
