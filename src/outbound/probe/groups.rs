//! The checks on a group: create, add members, look up, rename, remove members and delete.

use std::collections::BTreeSet;

use serde_json::json;

use super::profile::operation;
use super::{
    DELETE_RULE, ENTRA_CAPITALS_RULE, GROUP_URN, Probe, Profile, Step, TestResource, ensure,
    eq_filter, prerequisite,
};
use crate::outbound::client::Request;
use crate::outbound::untyped;
use crate::scim::Json;

const MEMBERS: &str = "members";

/// The ids of the two test users.
type MemberIds<'a> = [&'a str; 2];

impl Probe {
    pub(super) async fn check_groups(
        &mut self,
        first_user: Option<&TestResource>,
        second_user: Option<&TestResource>,
    ) {
        let name = format!("{}g", self.tag);
        let Some(group) = self.check_create_group(&name).await else {
            return;
        };
        let user_ids = first_user
            .zip(second_user)
            .map(|(first, second)| [first.id.as_str(), second.id.as_str()]);

        let members = self.check_add_members(&group, user_ids).await;
        self.check_find_group(&group, &name).await;
        self.check_add_member_again(&group, members).await;
        self.check_rename_group(&group).await;
        self.check_remove_members(&group, members).await;

        let test = async |probe: &mut Self| probe.delete(&group).await;
        self.check("Delete the group", DELETE_RULE, test).await;
    }

    async fn check_create_group(&mut self, name: &str) -> Option<TestResource> {
        let mut body = json!({ "schemas": [GROUP_URN], "displayName": name });
        if self.profile == Profile::Okta {
            body[MEMBERS] = json!([]);
        }

        let rule = "RFC 7644 §3.3: a create answers 201 with the resource.";
        self.check("Create a group", rule, async |probe| {
            let endpoint = probe.groups_endpoint()?;
            let (_, group) = probe.create(&endpoint, "displayName", &body).await?;
            Ok(group)
        })
        .await
    }

    /// Returns the members, if both were added.
    async fn check_add_members<'a>(
        &mut self,
        group: &TestResource,
        user_ids: Option<MemberIds<'a>>,
    ) -> Option<MemberIds<'a>> {
        let profile = self.profile;
        let rule = "RFC 7644 §3.5.2.1: `add` appends to a list.";
        self.check("Add two members", rule, async |probe| {
            let ids = prerequisite(user_ids)?;
            let add = profile.add(MEMBERS, ids.map(|id| profile.member(id)));
            probe.patch_members(group, add, &ids).await?;
            Ok(ids)
        })
        .await
    }

    async fn check_find_group(&mut self, group: &TestResource, name: &str) {
        let rule = "RFC 7644 §3.4.2.5: `excludedAttributes` leaves an attribute out.";
        self.check("Find it by name, without members", rule, async |probe| {
            let search = Request::get(&probe.groups_endpoint()?)
                .param("filter", eq_filter("displayName", name))
                .param("excludedAttributes", MEMBERS);
            let response = probe.expect_match(search, Some(group)).await?;

            let lacks_members = |found: &Json| untyped::list(found, MEMBERS).is_empty();
            ensure(
                response.resources().iter().all(lacks_members),
                "it has `members`",
            )
        })
        .await;
    }

    async fn check_add_member_again(
        &mut self,
        group: &TestResource,
        members: Option<MemberIds<'_>>,
    ) {
        let profile = self.profile;
        let rule = "RFC 7644 §3.5.2.1: adding a value that is there changes nothing.";
        self.check("Add a member again", rule, async |probe| {
            let ids = prerequisite(members)?;
            let add = profile.add(MEMBERS, [profile.member(ids[0])]);
            probe.patch_members(group, add, &ids).await
        })
        .await;
    }

    async fn check_rename_group(&mut self, group: &TestResource) {
        let name = json!(format!("{}h", self.tag));
        let mut rename = self.profile.replace("displayName", name.clone());
        if self.profile == Profile::Okta {
            rename["value"]["id"] = group.id.as_str().into();
        }

        let rule = match self.profile {
            Profile::Rfc => "RFC 7644 §3.5.2.3: `replace` changes what its path names.",
            Profile::Entra => ENTRA_CAPITALS_RULE,
            Profile::Okta => "Okta renames a group without a path, and repeats its `id`.",
        };
        self.check("Rename it", rule, async |probe| {
            probe.patch(group, rename).await?;
            probe.expect_values(group, &[("displayName", name)]).await
        })
        .await;
    }

    async fn check_remove_members(&mut self, group: &TestResource, members: Option<MemberIds<'_>>) {
        let rule = "RFC 7644 §3.5.2.2: a filter in the path removes just what it selects.";
        self.check("Remove one member", rule, async |probe| {
            let [removed, kept] = prerequisite(members)?;
            let path = format!("{MEMBERS}[{}]", eq_filter("value", removed));
            let remove = json!({ "op": "remove", "path": path });
            probe.patch_members(group, remove, &[kept]).await
        })
        .await;

        let rule = "RFC 7644 §3.5.2.3: `replace` sets the whole list.";
        let replace_members = async |probe: &mut Self| {
            let ids = prerequisite(members)?;
            let replace = operation("replace", MEMBERS, ids.map(|id| json!({ "value": id })));
            probe.patch_members(group, replace, &ids).await?;
            Ok(ids)
        };
        let members = self
            .check("Replace the members", rule, replace_members)
            .await;

        if self.profile == Profile::Entra {
            let rule = "Without its flag, Entra names the members to remove in `value`. The others must stay.";
            self.check("Remove one member by value", rule, async |probe| {
                let [removed, kept] = prerequisite(members)?;
                let remove = operation("Remove", MEMBERS, [Profile::Entra.member(removed)]);
                probe.patch_members(group, remove, &[kept]).await
            })
            .await;
        }
    }

    /// Sends a PATCH, after which the group must have exactly the `expected` members.
    async fn patch_members(
        &mut self,
        group: &TestResource,
        operation: Json,
        expected: &[&str],
    ) -> Step {
        self.patch(group, operation).await?;
        let body = self.read(group).await?;
        let members = untyped::get(&body, MEMBERS).unwrap_or(&Json::Null);
        let actual: Vec<String> = untyped::referenced_ids(members).collect();

        let actual_set: BTreeSet<&str> = actual.iter().map(String::as_str).collect();
        let expected_set: BTreeSet<&str> = expected.iter().copied().collect();
        // Comparing the lengths too catches a member that is listed twice.
        let is_correct = actual_set == expected_set && actual.len() == expected.len();
        ensure(
            is_correct,
            format!("the members are {actual:?}, not {expected:?}"),
        )
    }
}
