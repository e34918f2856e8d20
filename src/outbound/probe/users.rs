//! The checks on users: create, look up, update, disable and delete.

use serde_json::json;
use uuid::Uuid;

use super::requests::{ensure_error_message, ensure_status};
use super::{
    CheckError, DELETE_RULE, ENTERPRISE_URN, ENTRA_CAPITALS_RULE, Probe, Profile, Step,
    TestResource, USER_URN, ensure, eq_filter, prerequisite,
};
use crate::outbound::client::{Request, resource_id};
use crate::outbound::untyped;
use crate::scim::Json;

const FAMILY_NAME: &str = "name.familyName";
const WORK_EMAIL: &str = r#"emails[type eq "work"].value"#;
const WORK_PHONE: &str = r#"phoneNumbers[type eq "work"].value"#;

const PATCH_RULE: &str = "RFC 7644 §3.5.2: a PATCH changes what its paths name.";

/// A check that sends one PATCH operation, after which the attribute at `path` must read back as `expected`.
struct PatchCheck<'a> {
    name: &'a str,
    rule: &'a str,
    operation: Json,
    path: &'a str,
    expected: Json,
}

impl Probe {
    /// Returns the user if it was created, even if the check failed for another reason.
    pub(super) async fn check_create_user(
        &mut self,
        name: &str,
        number: usize,
    ) -> Option<TestResource> {
        let mut created = None;
        let rule = "RFC 7644 §3.3: a create answers 201 with the resource and its `Location`.";
        self.check(name, rule, async |probe| {
            let endpoint = probe.users_endpoint()?;
            let body = probe.user_body(number);
            let (response, user) = probe.create(&endpoint, "userName", &body).await?;
            created = Some(user);

            if probe.profile == Profile::Rfc {
                ensure(
                    response.headers.contains_key("location"),
                    "there is no `Location`",
                )?;
            }
            Ok(())
        })
        .await;
        created
    }

    fn user_body(&self, number: usize) -> Json {
        let mut body = match self.profile {
            Profile::Rfc => json!({ "schemas": [USER_URN] }),
            Profile::Entra => json!({
                "schemas": [USER_URN, ENTERPRISE_URN],
                "meta": { "resourceType": "User" },
                "roles": [],
            }),
            // Okta sends a password even with password sync off.
            Profile::Okta => json!({
                "schemas": [USER_URN],
                "groups": [],
                "password": format!("Pw-1{}", Uuid::new_v4()),
            }),
        };
        body["externalId"] = format!("{}{number}", self.tag).into();
        for (path, value) in self.user_values(number) {
            untyped::set(&mut body, path, Some(value));
        }
        body
    }

    /// A test user's values by path, limited to those that the server's schema has.
    fn user_values(&self, number: usize) -> Vec<(&'static str, Json)> {
        let name = format!("{}{number}@example.com", self.tag);
        let email = json!({ "value": name, "type": "work", "primary": true });
        let optional = [
            ("active", json!(true)),
            ("displayName", json!("Zoë Probe")),
            ("name.givenName", json!("Zoë")),
            (FAMILY_NAME, json!("O'Probe")),
            ("emails", json!([email])),
        ];

        let mut values = vec![("userName", json!(name))];
        for (path, value) in optional {
            if self.is_writable(path) {
                values.push((path, self.discovery.strip_unwritable(USER_URN, path, value)));
            }
        }
        values
    }

    pub(super) async fn check_lookups(&mut self, user: Option<&TestResource>) {
        let rule = "RFC 7644 §3.4.1: a client compares what it reads with what it sent.";
        self.check("Read it back", rule, async |probe| {
            let values = probe.user_values(0);
            probe.expect_values(prerequisite(user)?, &values).await
        })
        .await;

        let rule = "RFC 7644 §3.4.2.2: `eq` finds the resources with that value, and no others.";
        self.check("Find it by userName", rule, async |probe| {
            let user = prerequisite(user)?;
            probe.find_by_name(user, &user_name(user)).await
        })
        .await;

        let rule = "RFC 7643 §4.1.1: letter case does not count in `userName`.";
        self.check("Find it in capitals", rule, async |probe| {
            let user = prerequisite(user)?;
            probe
                .find_by_name(user, &user_name(user).to_uppercase())
                .await
        })
        .await;

        let rule = "RFC 7644 §3.3: a name that is in use gets 409.";
        self.check("Create it again", rule, async |probe| {
            let endpoint = probe.users_endpoint()?;
            let body = &prerequisite(user)?.sent;
            let (response, _) = probe.post(&endpoint, "userName", body).await?;
            ensure_status(&response, &[409])?;
            ensure_error_message(&response)
        })
        .await;

        let rule = "RFC 7644 §3.4.2.4: `count` bounds a page, and `startIndex` counts from 1.";
        self.check("Page through users", rule, async |probe| {
            prerequisite(user)?;
            let first = probe.read_page_of_one(1).await?;
            let second = probe.read_page_of_one(2).await?;
            ensure(first != second, "both pages have the same user")
        })
        .await;
    }

    async fn find_by_name(&mut self, user: &TestResource, name: &str) -> Step {
        let filter = eq_filter("userName", name);
        let search = Request::get(&self.users_endpoint()?).param("filter", filter);
        self.expect_match(search, Some(user)).await?;
        Ok(())
    }

    /// Lists the one user at `start`, and returns its id.
    async fn read_page_of_one(&mut self, start: u64) -> Step<Option<String>> {
        let request = Request::get(&self.users_endpoint()?)
            .param("startIndex", start)
            .param("count", 1);
        let page = self.expect(request, &[200]).await?;
        // The page holds a real person's data, which must stay out of the report.
        for exchange in &mut self.exchanges {
            exchange.response = "200 (not shown)".to_owned();
        }

        let count = page.resources().len();
        ensure(count == 1, format!("page {start} has {count} resources"))?;
        let counts_all = page.total_results().is_some_and(|total| total > 1);
        ensure(counts_all, "`totalResults` does not count all users")?;
        let repeats_start = untyped::get(&page.body, "startIndex") == Some(&start.into());
        ensure(repeats_start, format!("`startIndex` is not {start}"))?;

        Ok(page.resources().first().and_then(resource_id))
    }

    /// Updates a user in the ways that the profile's client does. `other_user` becomes its manager.
    pub(super) async fn check_updates(
        &mut self,
        user: Option<&TestResource>,
        other_user: Option<&TestResource>,
    ) {
        match self.profile {
            Profile::Rfc => {
                self.check_put(user).await;
                self.check_common_patches(user, PATCH_RULE).await;
                self.check_remove_attribute(user).await;
                self.check_set_manager(user, other_user).await;
            }
            Profile::Entra => {
                self.check_common_patches(user, ENTRA_CAPITALS_RULE).await;
                self.check_entra_patches(user).await;
                self.check_set_manager(user, other_user).await;
                self.check_find_by_email(other_user).await;
            }
            Profile::Okta => self.check_put(user).await,
        }
    }

    async fn check_put(&mut self, user: Option<&TestResource>) {
        let rule = "RFC 7644 §3.5.1: a PUT replaces the values, and ignores read-only ones such as `id` and `meta`.";
        self.check("Put it back, changed", rule, async |probe| {
            probe.skip_unless_writable(FAMILY_NAME)?;
            let user = prerequisite(user)?;

            let mut body = probe.read(user).await?;
            untyped::set(&mut body, FAMILY_NAME, Some(json!("Put")));
            probe.expect(Request::put(&user.path, body), &[200]).await?;
            probe
                .expect_values(user, &[(FAMILY_NAME, json!("Put"))])
                .await
        })
        .await;
    }

    async fn check_patch(&mut self, user: Option<&TestResource>, check: PatchCheck<'_>) {
        self.check(check.name, check.rule, async |probe| {
            probe.skip_unless_writable(check.path)?;
            let user = prerequisite(user)?;
            probe.patch(user, check.operation).await?;
            probe
                .expect_values(user, &[(check.path, check.expected)])
                .await
        })
        .await;
    }

    async fn check_common_patches(&mut self, user: Option<&TestResource>, rule: &str) {
        let email = format!("{}@example.org", self.tag);
        let checks = [
            PatchCheck {
                name: "Replace a sub-attribute",
                rule,
                operation: self.profile.replace(FAMILY_NAME, "Patched"),
                path: FAMILY_NAME,
                expected: json!("Patched"),
            },
            PatchCheck {
                name: "Add an attribute",
                rule,
                operation: self.profile.add("title", "Tester"),
                path: "title",
                expected: json!("Tester"),
            },
            PatchCheck {
                name: "Replace one e-mail address",
                rule,
                operation: self.profile.replace(WORK_EMAIL, email.as_str()),
                path: "emails",
                expected: json!([{ "value": email }]),
            },
        ];
        for check in checks {
            self.check_patch(user, check).await;
        }
    }

    async fn check_remove_attribute(&mut self, user: Option<&TestResource>) {
        let check = PatchCheck {
            name: "Remove an attribute",
            rule: PATCH_RULE,
            operation: json!({ "op": "remove", "path": "title" }),
            path: "title",
            expected: Json::Null,
        };
        self.check_patch(user, check).await;
    }

    async fn check_entra_patches(&mut self, user: Option<&TestResource>) {
        let phone = "+1 202 555 0100";
        let checks = [
            PatchCheck {
                name: "Replace without a path",
                rule: "With its flag, Entra sends several changes without a path, and each key is a path.",
                operation: json!({ "op": "replace", "value": { FAMILY_NAME: "Keyed" } }),
                path: FAMILY_NAME,
                expected: json!("Keyed"),
            },
            PatchCheck {
                name: "Replace a missing phone number",
                rule: "Entra replaces a typed element that is not there yet, and expects it to be made.",
                operation: self.profile.replace(WORK_PHONE, phone),
                path: "phoneNumbers",
                expected: json!([{ "value": phone }]),
            },
        ];
        for check in checks {
            self.check_patch(user, check).await;
        }
    }

    async fn check_set_manager(
        &mut self,
        user: Option<&TestResource>,
        manager: Option<&TestResource>,
    ) {
        let path = format!("{ENTERPRISE_URN}:manager");
        let id = manager.map(|manager| manager.id.as_str());
        let (rule, value) = match self.profile {
            Profile::Entra => (
                "Entra sends a manager as a bare id, and needs it back as an object.",
                json!(id),
            ),
            Profile::Rfc | Profile::Okta => (PATCH_RULE, json!({ "value": id })),
        };

        let check = PatchCheck {
            name: "Set the manager",
            rule,
            operation: self.profile.add(&path, value),
            path: &path,
            expected: json!({ "value": id }),
        };
        // The check is skipped unless both users exist.
        self.check_patch(manager.and(user), check).await;
    }

    async fn check_find_by_email(&mut self, user: Option<&TestResource>) {
        let rule = "Entra can match on a typed element, in a form that the RFC lacks.";
        self.check("Find it by e-mail address", rule, async |probe| {
            probe.skip_unless_writable("emails")?;
            let emails = untyped::list(&prerequisite(user)?.sent, "emails");
            let email = emails
                .iter()
                .find_map(|email| untyped::text(email, "value"));

            let filter = eq_filter(WORK_EMAIL, &prerequisite(email)?);
            let search = Request::get("Users").param("filter", filter);
            probe.expect_match(search, user).await
        })
        .await;
    }

    pub(super) async fn check_disabling(&mut self, user: Option<&TestResource>) {
        let rule = match self.profile {
            Profile::Rfc => "RFC 7643 §4.1.1: `active` is a boolean that a client may change.",
            Profile::Entra => {
                "Without its flag, Entra disables a leaver with the string \"False\"."
            }
            Profile::Okta => "Okta disables a leaver with a PATCH that has no path.",
        };
        for (name, is_active) in [("Disable it", false), ("Enable it again", true)] {
            self.check(name, rule, async |probe| {
                probe.set_active(user, is_active).await
            })
            .await;
        }
    }

    async fn set_active(&mut self, user: Option<&TestResource>, is_active: bool) -> Step {
        // Entra and Okta need `active` whatever the schema says.
        if self.profile == Profile::Rfc {
            self.skip_unless_writable("active")?;
        }
        let user = prerequisite(user)?;
        self.patch(user, self.profile.set_active(is_active)).await?;
        self.expect_values(user, &[("active", is_active.into())])
            .await?;

        // A server that has filters must still find the user while it is disabled.
        match self.find_by_name(user, &user_name(user)).await {
            Err(CheckError::Skipped(_)) => Ok(()),
            result => result,
        }
    }

    pub(super) async fn check_delete_user(&mut self, user: Option<&TestResource>) {
        // Okta never deletes a user.
        if self.profile == Profile::Okta {
            return;
        }
        let test = async |probe: &mut Self| probe.delete(prerequisite(user)?).await;
        self.check("Delete the user", DELETE_RULE, test).await;
    }
}

fn user_name(user: &TestResource) -> String {
    untyped::text(&user.sent, "userName").unwrap_or_default()
}
