//! Requests that fail after they have written something.

use super::{Fixture, INJECTED_FAILURE, Person};
use crate::support::{remove, replace};

/// The patch takes at least two writes on every backend: two tables, a rename and a modify, or two
/// API calls.
pub fn a_failed_patch_changes_nothing(backend: &dyn Fixture) {
    // The patch enables, because one that disables is applied even if a part of it fails.
    let before = Person {
        active: false,
        ..Person::named("ada")
    };
    backend.seed(&before);
    let site = backend.tenant_whose_second_write_fails().uncached().serve();
    let ada = site.user_named("ada");

    let operations = [
        replace("userName", "augusta"),
        replace("title", "Chief"),
        remove("phoneNumbers"),
        replace("active", true),
    ];
    let reply = site.patch(&ada.path(), &operations);
    assert!(reply.status >= 400, "{reply:?}");
    site.gateway.logged(&[INJECTED_FAILURE]);

    // Not a snapshot, because a backend that is repaired by further writes has newer timestamps.
    assert_eq!(backend.person("ada"), Some(before));
    assert_eq!(backend.person("augusta"), None);
    assert_eq!(site.read(&ada)["userName"], "ada");
}
