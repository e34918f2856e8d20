//! Drafts the `Group` resource type.

use super::detect::{GroupTables, Memberships};
use super::draft::TypeDraft;
use super::drafter::Drafter;
use super::entity::Field;
use super::referrers::Referrers;
use super::schema::is_flag;
use crate::drivers::sql::Error;
use crate::onboarding::scaffold::question::choose;
use crate::onboarding::scaffold::values::Domain;
use crate::onboarding::scaffold::vocabulary::EXTERNAL_ID;
use crate::onboarding::scaffold::{Ask, Line, status};
use crate::text::yaml_scalar;

/// Why the link table's rows cannot be taken for members, unless the operator says that they can.
/// A revoked row would read as a member, and granting it again would write nothing.
pub fn doubt_about_members(groups: &GroupTables<'_>, ask: Ask) -> Option<String> {
    let memberships = groups.memberships?;
    let columns = memberships.unclear_columns();
    if columns.is_empty() {
        return None;
    }

    let columns = columns.join("`, `");
    let table = &memberships.to_user.table.table.name;
    let question =
        format!("Is every row of `{table}` a membership, whatever it has in `{columns}`?");
    let options = ["Yes.", "No, some are revoked, expired or pending."].map(str::to_owned);
    (choose(ask, &question, &options) != Some(0)).then(|| {
        format!(
            "Which rows of `{table}` count as members: `{columns}` may decide it. No groups are served until you \
             uncomment `Group`, and give that table a `where` or `match` if some rows do not count."
        )
    })
}

impl Drafter<'_> {
    pub async fn draft_groups(mut self, groups: &GroupTables<'_>) -> Result<TypeDraft, Error> {
        let entity = &groups.entity;
        self.begin("Group", entity);
        let cleared = groups.memberships.map(|it| it.to_group);
        let referrers = if groups.is_distinct {
            Referrers::default()
        } else {
            self.find_referrers(entity, cleared.as_slice(), &[]).await?
        };
        self.draft_name("displayName", entity, &referrers);

        let mut fields = Vec::new();
        if groups.is_distinct {
            self.draft
                .sql
                .push(Line::guess("distinct: true", "no table lists the groups"));
        } else {
            fields = entity.fields();
            self.draft_timestamps(entity);
            self.draft_group_status(&fields).await?;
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
        if !groups.is_distinct {
            self.guard_create(entity, &referrers);
            self.draft_delete(entity, cleared.as_slice(), &referrers);
            self.guard_unmapped_data(&entity.fields());
        }
        Ok(self.draft)
    }

    /// A column's default may leave a new group switched off, so that its members get nothing.
    async fn draft_group_status(&mut self, fields: &[Field<'_>]) -> Result<(), Error> {
        let is_status =
            |field: &&Field<'_>| field.join.is_none() && status::is_candidate(field.short_name());
        for field in fields.iter().filter(is_status) {
            if is_flag(field.column) && status::is_positive(field.short_name()) {
                let is_boolean = self.sampler.domain(field.column).await? == Domain::Boolean;
                let yes = if is_boolean { "true" } else { "1" };
                let line = format!("{}: {{ constant: {yes} }}", yaml_scalar(&field.column.name));
                self.draft
                    .new_row
                    .push(Line::guess(line, "a new group is to be in use"));
                self.take(field);
            } else if !field.column.is_required() {
                self.remarks.undecided.push(format!(
                    "Whether a group counts whatever it has in `{}`. A new one gets the column's default, unless `new_row` says otherwise.",
                    field.full_name()
                ));
            }
        }
        Ok(())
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
