//! Managers and members, as clients name them.

use super::*;

#[tokio::test]
async fn an_unknown_manager_ends_the_old_one() {
    let harness = Harness::new(&[]);
    let boss = harness.user("boss").await;
    let ada = harness.user("ada").await;
    let set_manager = async |id: &str| harness.patch(&ada, &[&replace("ENT:manager", id)]).await;
    set_manager(&boss).await.unwrap();

    set_manager("404").await.unwrap();

    assert_eq!(harness.field("ada", "manager"), None);
}

#[tokio::test]
async fn a_manager_may_be_given_by_user_name() {
    let harness = Harness::new(&[]);
    harness.user("boss").await;
    let ada = harness.user("ada").await;

    // The second request names the manager that is already set.
    for name in ["boss", "BOSS"] {
        let manager = replace("ENT:manager", name);
        harness.patch(&ada, &[&manager]).await.unwrap();
        assert_eq!(harness.field("ada", "manager").unwrap(), "User/1");
    }
}
