//! A group's life.

use std::collections::BTreeSet;

use serde_json::json;

use super::dialect::operation;
use super::{GROUP, Made, Probe, Profile, Step, ensure, equality, needing};
use crate::outbound::client::Request;
use crate::outbound::tree;
use crate::scim::Json;

const MEMBERS: &str = "members";

impl Probe {
    pub(super) async fn groups(&mut self, users: &[Option<Made>; 2]) {
        let (profile, name) = (self.profile, format!("{}g", self.tag));
        let create = async |probe: &mut Self| {
            let mut body = json!({ "schemas": [GROUP], "displayName": name });
            tree::set(
                &mut body,
                MEMBERS,
                (profile == Profile::Okta).then(|| json!([])),
            );
            Ok(probe
                .create(&probe.endpoint("Group", GROUP)?, "displayName", &body)
                .await?
                .1)
        };
        let Some(group) = self
            .check(
                "Create a group",
                "RFC 7644 §3.3: a create answers 201 with the resource.",
                create,
            )
            .await
        else {
            return;
        };
        let ids = users[0]
            .as_ref()
            .zip(users[1].as_ref())
            .map(|(first, second)| [first.id.as_str(), second.id.as_str()]);
        let add_both = async |probe: &mut Self| {
            let ids = needing(ids)?;
            probe
                .alter(
                    &group,
                    profile.add(MEMBERS, ids.map(|id| profile.member(id)).to_vec()),
                    &ids,
                )
                .await
                .map(|()| ids)
        };
        let filled = self
            .check(
                "Add two members",
                "RFC 7644 §3.5.2.1: `add` appends to a list.",
                add_both,
            )
            .await;
        let rule = "RFC 7644 §3.4.2.5: `excludedAttributes` leaves an attribute out.";
        self.check("Find it by name, without members", rule, async |probe| {
            let request = Request::get(&probe.endpoint("Group", GROUP)?)
                .with("filter", equality("displayName", &name));
            let found = probe
                .finds(request.with("excludedAttributes", MEMBERS), Some(&group))
                .await?;
            ensure(
                found
                    .resources()
                    .iter()
                    .all(|it| tree::list(it, MEMBERS).is_empty()),
                || "it has `members`".to_owned(),
            )
        })
        .await;
        self.check(
            "Add a member again",
            "RFC 7644 §3.5.2.1: adding a value that is there changes nothing.",
            async |probe| {
                let ids = needing(filled)?;
                probe
                    .alter(&group, profile.add(MEMBERS, [profile.member(ids[0])]), &ids)
                    .await
            },
        )
        .await;
        let rule = profile.rule(
            "RFC 7644 §3.5.2.3: `replace` changes what its path names.",
            "Entra spells `op` with a capital.",
            "Okta renames a group without a path, and repeats its `id`.",
        );
        self.check("Rename it", rule, async |probe| {
            let name = json!(format!("{}h", probe.tag));
            let mut rename = profile.replace("displayName", name.clone());
            if profile == Profile::Okta {
                rename["value"]["id"] = group.id.as_str().into();
            }
            probe.patch(&group, vec![rename]).await?;
            probe.verify(&group, &[("displayName", name)]).await
        })
        .await;
        self.removals(&group, filled).await;
        let rule = "RFC 7644 §3.6: a DELETE answers 204, and the resource is 404 from then on.";
        self.check("Delete the group", rule, async |probe| {
            probe.delete(&group).await
        })
        .await;
    }

    async fn removals(&mut self, group: &Made, ids: Option<[&str; 2]>) {
        let profile = self.profile;
        self.check(
            "Remove one member",
            "RFC 7644 §3.5.2.2: a filter in the path removes just what it selects.",
            async |probe| {
                let [gone, stays] = needing(ids)?;
                probe
                    .alter(
                        group,
                        json!({ "op": "remove", "path": format!("members[{}]", equality("value", gone)) }),
                        &[stays],
                    )
                    .await
            },
        )
        .await;
        let replace = async |probe: &mut Self| {
            let ids = needing(ids)?;
            probe
                .alter(
                    group,
                    operation(
                        "replace",
                        MEMBERS,
                        ids.map(|id| json!({ "value": id })).to_vec(),
                    ),
                    &ids,
                )
                .await
                .map(|()| ids)
        };
        let ids = self
            .check(
                "Replace the members",
                "RFC 7644 §3.5.2.3: `replace` sets the whole list.",
                replace,
            )
            .await;
        if profile == Profile::Entra {
            let rule = "Without its flag, Entra names the members to remove in `value`. The others must stay.";
            self.check("Remove one member by value", rule, async |probe| {
                let [gone, stays] = needing(ids)?;
                probe
                    .alter(
                        group,
                        operation("Remove", MEMBERS, [profile.member(gone)]),
                        &[stays],
                    )
                    .await
            })
            .await;
        }
    }

    /// A PATCH after which the group has just these members.
    async fn alter(&mut self, group: &Made, operation: Json, wanted: &[&str]) -> Step {
        self.patch(group, vec![operation]).await?;
        let held = self.read(group).await?;
        let held: Vec<String> = tree::get(&held, MEMBERS)
            .into_iter()
            .flat_map(tree::referents)
            .collect();
        let is_right = held.len() == wanted.len()
            && BTreeSet::from_iter(held.iter().map(String::as_str))
                == wanted.iter().copied().collect();
        ensure(is_right, || {
            format!("the members are {held:?}, not {wanted:?}")
        })
    }
}
