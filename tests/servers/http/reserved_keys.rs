//! An API that never gives out a deleted record's name again.

use super::{Relayed, items};
use crate::support::http_relay::respond;
use crate::support::{json, user};

#[test]
fn a_create_that_fails_halfway_is_left_as_far_as_it_came() {
    for (reserves, records_left) in [(false, 0), (true, 1)] {
        let api = Relayed::new();
        let site = api.serve(json!({
            "reserves_deleted_keys": reserves,
            "set": {
                "enabled": { "request": "PATCH /users/{id}", "body": r#"{"enabled": {value}}"# },
                "password": "POST /users/{id}/password",
            },
        }));
        api.relay
            .intercept_next(1, "/password", respond(400, "", "{}"));

        let ada = user("ada", json!({ "active": false, "password": "weak" }));
        site.post("/Users", &ada).error(400);
        let users = items(&api.users());
        assert_eq!(users.len(), records_left);
        assert!(users.iter().all(|user| user["enabled"] == false));
    }
}
