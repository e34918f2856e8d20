//! Drafts the `Group` resource type.

use super::detect::GroupTables;
use super::drafter::{Drafter, Field, RelatedEntry};
use super::schema::DiscoveredTable;
use crate::drivers::sql::Error;
use crate::onboarding::scaffold::vocabulary::EXTERNAL_ID;

impl Drafter {
    pub async fn draft_groups(
        &mut self,
        users: &DiscoveredTable,
        tables: &GroupTables<'_>,
    ) -> Result<(), Error> {
        let GroupTables {
            groups,
            memberships,
            group_key,
            user_key,
        } = *tables;
        let related = RelatedEntry {
            table: memberships,
            key: group_key,
        };
        self.scaffold.line(0, "");
        self.begin_resource_type("Group", groups, &[related]);

        self.scaffold.line(2, "attributes:");
        let attributes = [
            ("displayName", groups.group_name()),
            ("externalId", groups.find_text(EXTERNAL_ID)),
        ];
        for (attribute, column) in attributes {
            if let Some(column) = column {
                self.scaffold
                    .rule(attribute, &column.name, "", "by its name");
                self.mapped.push(column.name.clone());
            }
        }

        let members = Field::in_related(memberships, user_key).name;
        self.scaffold.rule(
            "members",
            &members,
            "refers_to: User",
            "it links the two tables",
        );
        self.mapped.push(members);

        let mut fields = Field::all_in_main(groups);
        if memberships.name() != users.name() {
            fields.extend(Field::all_in_related(memberships, group_key));
        }
        self.draft_remaining(groups, &fields).await
    }
}
