//! The trait through which the backend suite reads and writes a backend without the gateway.

use crate::support::{Json, Tenant, json, user};

/// The error message with which a fixture refuses a write.
pub const INJECTED_FAILURE: &str = "injected failure";

/// A backend that holds no users or groups at first. Records are named by login or group name,
/// never by key.
pub trait Fixture {
    fn capabilities(&self) -> Capabilities;

    /// Returns a tenant whose mapping covers every field of `Person` except `note`.
    fn tenant(&self) -> Tenant;

    /// Adds a user directly, as another program would. It ignores `manager`.
    fn seed(&self, person: &Person);

    /// Reads a user directly, by the exact spelling of the login.
    fn person(&self, login: &str) -> Option<Person>;

    /// Returns everything in the backend, timestamps included, in a stable order.
    fn snapshot(&self) -> Vec<String>;

    /// Whether a backend call, as `scimgate explain` prints it, is a write.
    fn is_write(&self, call: &str) -> bool;

    /// Returns a tenant whose backend accepts the first write of a patch to the user `ada`, and
    /// refuses the next with `INJECTED_FAILURE`. The part `rollback` needs it.
    fn tenant_whose_second_write_fails(&self) -> Tenant {
        panic!("this fixture cannot make a write fail")
    }

    /// Adds a user outside the tenant's scope, and returns the id that it would have. The part
    /// `scope` needs it.
    fn seed_outsider(&self, login: &str) -> String {
        panic!("this fixture cannot add the outsider {login}")
    }

    /// Adds a group directly. The parts `explain`, `groups` and `scope` need it.
    fn seed_group(&self, name: &str, _logins: &[&str]) {
        panic!("this fixture cannot add the group {name}")
    }

    /// Returns the sorted logins and group names in a group, or `None` if there is no such group.
    /// The parts `groups` and `scope` need it.
    fn members(&self, group: &str) -> Option<Vec<String>> {
        panic!("this fixture cannot read the group {group}")
    }
}

/// What a backend can store, so that generated data stays within it.
#[derive(Debug, Clone, Copy)]
pub struct Capabilities {
    pub trailing_spaces: bool,
    pub empty_text: bool,
    pub external_ids: bool,
    pub several_phones: bool,
}

/// A user as the backend holds it.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Person {
    pub login: String,
    pub external_id: Option<String>,
    pub given: Option<String>,
    pub family: Option<String>,
    pub title: Option<String>,
    pub email: Option<String>,
    /// Numbers of the type `work`, sorted.
    pub phones: Vec<String>,
    pub active: bool,
    /// The manager's login.
    pub manager: Option<String>,
    /// A field that the mapping does not name.
    pub note: Option<String>,
}

impl Person {
    /// Returns a user that every backend can store. The gateway must never change its `note`.
    pub fn named(login: &str) -> Self {
        Self {
            login: login.to_owned(),
            given: Some("Ada".into()),
            family: Some("King".into()),
            title: Some("Clerk".into()),
            email: Some("ada@example.com".into()),
            phones: vec!["555 0100".into()],
            active: true,
            note: Some("not yours".into()),
            ..Self::default()
        }
    }

    pub fn to_scim(&self) -> Json {
        let work = |value| json!({ "type": "work", "value": value });
        let attributes = json!({
            "externalId": self.external_id,
            "name": { "givenName": self.given, "familyName": self.family },
            "title": self.title,
            "emails": self.email.iter().map(work).collect::<Json>(),
            "phoneNumbers": self.phones.iter().map(work).collect::<Json>(),
            "active": self.active,
        });
        user(&self.login, attributes)
    }
}
