//! A user's life.

use serde_json::json;

use super::connection::is_error;
use super::dialect::operation;
use super::{ENTERPRISE, Made, Probe, Profile, Step, Stop, USER, ensure, equality, needing};
use crate::outbound::client::{Request, id_of};
use crate::outbound::tree;
use crate::scim::Json;

const FAMILY_NAME: &str = "name.familyName";
const WORK_MAIL: &str = r#"emails[type eq "work"].value"#;

impl Probe {
    /// Gives two users, for the groups.
    pub(super) async fn users(&mut self) -> [Option<Made>; 2] {
        let rule = "RFC 7644 §3.3: a create answers 201 with the resource and its `Location`.";
        let mut users = [None, None];
        for (number, (user, name)) in users
            .iter_mut()
            .zip(["Create a user", "Create a second user"])
            .enumerate()
        {
            let create = async |probe: &mut Self| {
                let (endpoint, body) = (probe.endpoint("User", USER)?, probe.user(number));
                let (reply, made) = probe.create(&endpoint, "userName", &body).await?;
                *user = Some(made);
                ensure(
                    probe.profile != Profile::Rfc || reply.headers.contains_key("location"),
                    || "there is no `Location`".to_owned(),
                )
            };
            self.check(name, rule, create).await;
        }
        let [first, second] = users.each_ref().map(Option::as_ref);
        self.lookups(first).await;
        self.changes(first, second).await;
        self.locks(first).await;
        users
    }

    /// With what the server's schema has.
    fn values(&self, number: usize) -> Vec<(String, Json)> {
        let name = format!("{}{number}@example.com", self.tag);
        let optional = [
            ("active", json!(true)),
            ("displayName", json!("Zoë Probe")),
            ("name.givenName", json!("Zoë")),
            (FAMILY_NAME, json!("O'Probe")),
            (
                "emails",
                json!([{ "value": name, "type": "work", "primary": true }]),
            ),
        ];
        let taken = optional
            .into_iter()
            .filter(|(path, _)| self.takes(USER, path));
        let taken =
            taken.map(|(path, value)| (path.to_owned(), self.peer.narrow(USER, path, value)));
        std::iter::once(("userName".to_owned(), json!(name)))
            .chain(taken)
            .collect()
    }

    fn user(&self, number: usize) -> Json {
        let mut user = match self.profile {
            Profile::Rfc => json!({ "schemas": [USER] }),
            Profile::Entra => {
                json!({ "schemas": [USER, ENTERPRISE], "meta": { "resourceType": "User" }, "roles": [] })
            }
            // Okta sends a password even with password sync off.
            Profile::Okta => {
                json!({ "schemas": [USER], "groups": [], "password": format!("Pw-1{}", uuid::Uuid::new_v4()) })
            }
        };
        user["externalId"] = format!("{}{number}", self.tag).into();
        self.values(number)
            .into_iter()
            .for_each(|(path, value)| tree::set(&mut user, &path, Some(value)));
        user
    }

    async fn finds_user(&mut self, made: &Made, spell: fn(&str) -> String) -> Step {
        let name = spell(&tree::text(&made.sent, "userName").unwrap_or_default());
        let request =
            Request::get(&self.endpoint("User", USER)?).with("filter", equality("userName", &name));
        self.finds(request, Some(made)).await.map(drop)
    }

    async fn lookups(&mut self, user: Option<&Made>) {
        self.check(
            "Read it back",
            "RFC 7644 §3.4.1: a client compares what it reads with what it sent.",
            async |probe| {
                let values = probe.values(0);
                probe
                    .verify(
                        needing(user)?,
                        &Vec::from_iter(
                            values
                                .iter()
                                .map(|(path, value)| (path.as_str(), value.clone())),
                        ),
                    )
                    .await
            },
        )
        .await;
        let rule = "RFC 7644 §3.4.2.2: `eq` finds the resources with that value, and no others.";
        self.check("Find it by userName", rule, async |probe| {
            probe.finds_user(needing(user)?, str::to_owned).await
        })
        .await;
        let rule = "RFC 7643 §4.1.1: letter case does not count in `userName`.";
        self.check("Find it in capitals", rule, async |probe| {
            probe.finds_user(needing(user)?, str::to_uppercase).await
        })
        .await;
        self.check(
            "Create it again",
            "RFC 7644 §3.3: a name that is in use gets 409.",
            async |probe| {
                let (reply, _) = probe
                    .post(
                        &probe.endpoint("User", USER)?,
                        "userName",
                        &needing(user)?.sent,
                    )
                    .await?;
                ensure(reply.status == 409, || {
                    format!("the status is {}, not 409", reply.status)
                })?;
                is_error(&reply)
            },
        )
        .await;
        self.check(
            "Page through users",
            "RFC 7644 §3.4.2.4: `count` bounds a page, and `startIndex` counts from 1.",
            async |probe| {
                let (endpoint, mut ids) =
                    (needing(user).and(probe.endpoint("User", USER))?, Vec::new());
                for start in [1, 2] {
                    let page = probe
                        .expect(
                            Request::get(&endpoint)
                                .with("startIndex", start)
                                .with("count", 1),
                            &[200],
                        )
                        .await?;
                    // They are other people's.
                    probe
                        .exchanges
                        .iter_mut()
                        .for_each(|exchange| exchange.response = "200 (not shown)".to_owned());
                    ensure(page.resources().len() == 1, || {
                        format!("page {start} has {} resources", page.resources().len())
                    })?;
                    ensure(page.total() > Some(1), || {
                        "`totalResults` does not count all users".to_owned()
                    })?;
                    ensure(
                        tree::get(&page.body, "startIndex") == Some(&start.into()),
                        || format!("`startIndex` is not {start}"),
                    )?;
                    ids.extend(page.resources().iter().map(id_of));
                }
                ensure(ids.first() != ids.last(), || {
                    "both pages have the same user".to_owned()
                })
            },
        )
        .await;
    }

    /// A PATCH of an attribute that the server has, which must then read so.
    async fn change(
        &mut self,
        name: &str,
        rule: &str,
        user: Option<&Made>,
        operation: Json,
        (path, value): (&str, Json),
    ) {
        self.check(name, rule, async |probe| {
            probe.needs(USER, path)?;
            probe.patch(needing(user)?, vec![operation]).await?;
            probe.verify(needing(user)?, &[(path, value)]).await
        })
        .await;
    }

    async fn changes(&mut self, user: Option<&Made>, boss: Option<&Made>) {
        let profile = self.profile;
        if profile != Profile::Entra {
            let rule = "RFC 7644 §3.5.1: a PUT replaces the values, and ignores read-only ones such as `id` and `meta`.";
            self.check("Put it back, changed", rule, async |probe| {
                probe.needs(USER, FAMILY_NAME)?;
                let (user, name) = (needing(user)?, json!("Put"));
                let mut body = probe.read(user).await?;
                tree::set(&mut body, FAMILY_NAME, Some(name.clone()));
                probe.expect(Request::put(&user.path, body), &[200]).await?;
                probe.verify(user, &[(FAMILY_NAME, name)]).await
            })
            .await;
        }
        if profile == Profile::Okta {
            return;
        }
        let rule = profile.rule(
            "RFC 7644 §3.5.2: a PATCH changes what its paths name.",
            "Entra spells `op` with a capital.",
            "",
        );
        self.change(
            "Replace a sub-attribute",
            rule,
            user,
            profile.replace(FAMILY_NAME, "Patched"),
            (FAMILY_NAME, json!("Patched")),
        )
        .await;
        self.change(
            "Add an attribute",
            rule,
            user,
            profile.add("title", "Tester"),
            ("title", json!("Tester")),
        )
        .await;
        let mail = format!("{}@example.org", self.tag);
        self.change(
            "Replace one e-mail address",
            rule,
            user,
            profile.replace(WORK_MAIL, mail.as_str()),
            ("emails", json!([{ "value": mail }])),
        )
        .await;
        let (manager, id) = (
            format!("{ENTERPRISE}:manager"),
            boss.map(|boss| boss.id.as_str()),
        );
        let (managed, linked) = (
            user.filter(|_| boss.is_some()),
            (manager.as_str(), json!({ "value": id })),
        );
        if profile == Profile::Rfc {
            self.change(
                "Remove an attribute",
                rule,
                user,
                json!({ "op": "remove", "path": "title" }),
                ("title", Json::Null),
            )
            .await;
            return self
                .change(
                    "Set the manager",
                    rule,
                    managed,
                    operation("add", &manager, linked.1.clone()),
                    linked,
                )
                .await;
        }
        let rule =
            "With its flag, Entra sends several changes without a path, and each key is a path.";
        self.change(
            "Replace without a path",
            rule,
            user,
            json!({ "op": "replace", "value": { FAMILY_NAME: "Keyed" } }),
            (FAMILY_NAME, json!("Keyed")),
        )
        .await;
        let (rule, phone) = (
            "Entra replaces a typed element that is not there yet, and expects it to be made.",
            "+1 202 555 0100",
        );
        let replacement = profile.replace(r#"phoneNumbers[type eq "work"].value"#, phone);
        self.change(
            "Replace a missing phone number",
            rule,
            user,
            replacement,
            ("phoneNumbers", json!([{ "value": phone }])),
        )
        .await;
        let rule = "Entra sends a manager as a bare id, and needs it back as an object.";
        self.change(
            "Set the manager",
            rule,
            managed,
            profile.add(&manager, id),
            linked,
        )
        .await;
        self.check(
            "Find it by e-mail address",
            "Entra can match on a typed element, in a form that the RFC lacks.",
            async |probe| {
                probe.needs(USER, "emails")?;
                let mail = tree::list(&needing(boss)?.sent, "emails")
                    .iter()
                    .find_map(|it| tree::text(it, "value"));
                probe
                    .finds(
                        Request::get("Users").with("filter", equality(WORK_MAIL, &needing(mail)?)),
                        boss,
                    )
                    .await
            },
        )
        .await;
    }

    async fn locks(&mut self, user: Option<&Made>) {
        let rule = self.profile.rule(
            "RFC 7643 §4.1.1: `active` is a boolean that a client may change.",
            "Without its flag, Entra disables a leaver with the string \"False\".",
            "Okta disables a leaver with a PATCH that has no path.",
        );
        for (name, is_on) in [("Disable it", false), ("Enable it again", true)] {
            self.check(name, rule, async |probe| {
                // No client could do without it, whatever the schema says.
                if probe.profile == Profile::Rfc {
                    probe.needs(USER, "active")?;
                }
                let user = needing(user)?;
                probe.patch(user, vec![probe.profile.switch(is_on)]).await?;
                probe.verify(user, &[("active", is_on.into())]).await?;
                match probe.finds_user(user, str::to_owned).await {
                    Err(Stop::Skipped(_)) => Ok(()),
                    found => found,
                }
            })
            .await;
        }
    }

    /// Okta never deletes a user.
    pub(super) async fn departure(&mut self, user: Option<&Made>) {
        if self.profile != Profile::Okta {
            let rule = "RFC 7644 §3.6: a DELETE answers 204, and the resource is 404 from then on.";
            self.check("Delete the user", rule, async |probe| {
                probe.delete(needing(user)?).await
            })
            .await;
        }
    }
}
