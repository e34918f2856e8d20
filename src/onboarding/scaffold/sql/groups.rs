//! Drafts the `Group` resource type.

use super::detect::{GroupTables, Memberships};
use super::draft::TypeDraft;
use super::drafter::Drafter;
use super::entity::Field;
use crate::drivers::sql::Error;
use crate::onboarding::scaffold::Line;
use crate::onboarding::scaffold::vocabulary::EXTERNAL_ID;
use crate::text::yaml_scalar;

impl Drafter<'_> {
    pub async fn draft_groups(mut self, groups: &GroupTables<'_>) -> Result<TypeDraft, Error> {
        let entity = &groups.entity;
        self.begin("Group", entity);
        self.add_rule("displayName", &entity.name, "", "by its name");

        let mut fields = Vec::new();
        if groups.is_distinct {
            self.draft
                .sql
                .push(Line::guess("distinct: true", "no table lists the groups"));
        } else {
            fields = entity.fields();
            self.draft_timestamps(entity);
            if let Some(column) = entity.table.find_text(EXTERNAL_ID) {
                self.add_rule(
                    "externalId",
                    &Field::in_main(entity.table, column),
                    "",
                    "by its name",
                );
            }
        }

        match groups.memberships {
            Some(memberships) => fields.extend(self.draft_members(memberships)),
            None => self.remarks.undecided.push(format!(
                "Where the members of `{}` are. Groups have none until the mapping has a rule for `members`.",
                entity.table.table.name
            )),
        }
        self.draft_remaining(&fields).await?;
        Ok(self.draft)
    }

    /// Returns the fields of a new membership.
    fn draft_members<'t>(&mut self, memberships: Memberships<'t>) -> Vec<Field<'t>> {
        let Memberships { to_group, to_user } = memberships;
        self.add_related(&to_group, "it links users to groups");

        let mut options = "refers_to: User".to_owned();
        if !to_user.main.is_key(to_user.references) {
            options += &format!(", by: {}", yaml_scalar(&to_user.references.name));
        }
        self.add_rule(
            "members",
            &to_group.field(to_user.key),
            &options,
            "it refers to the users",
        );

        let is_users_table = to_user.table.is(to_user.main);
        if is_users_table {
            Vec::new()
        } else {
            to_group.fields()
        }
    }
}
